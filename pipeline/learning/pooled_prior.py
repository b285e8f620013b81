"""The pooled model as a plant's prior. It holds each service's statistics apart, so that none counts its own twice."""

from __future__ import annotations

import base64
import hashlib
import json
import tempfile
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...connectors.errors import UserError
from ...connectors.exchange.location import Location
from ...models.estimation.fit import EmResult
from ...models.estimation.pooled import fit_beside
from ...models.statistics import Statistics
from ..settings.asset_class import AssetClass
from .learner import Learner
from .plain import decode, encode
from .structure import Corpus, Learned, Staging, prepared

# Unlike saved state, it cannot be rebuilt where it is used. Each format has a sample in tests/fleet/stored.
NAME, _FORMAT = "pooled.json", 1
# These change what is forecast or advised, and not what is counted.
_FREE_KEYS = {"assets", "horizons", "costs", "stale_after"}
_SIGNALS: tuple[str, ...] = ("signals", "inputs", "index", "effect")


class Contribution(NamedTuple):
    """The statistics of the assets that the same stores of one plant have."""

    plant: str
    stores: list[str]
    assets: str
    """One name a line."""
    statistics: Statistics


@dataclass(frozen=True, eq=False)
class Pooled:
    time: int
    step: int
    signals: dict[str, Any]
    fit: EmResult
    staging: Staging | None
    scores: tuple[float, float] | None
    contributions: list[Contribution]
    plant: str = ""
    """Of whoever takes it."""

    @classmethod
    def of(cls, learner: Learner, contributions: list[Contribution]) -> Pooled:
        signals, version = {name: getattr(learner.asset_class, name) for name in _SIGNALS}, learner.version
        return cls(version.time, version.step, signals, learner.fit, version.staging, version.scores, contributions)

    def reading(self, asset_class: AssetClass) -> AssetClass:
        return replace(asset_class, **self.signals)

    def learn(
        self, chosen: AssetClass, corpus: Corpus, store: str, assets: Set[str], now: int
    ) -> tuple[Learned, Statistics]:
        """From a store's histories of these `assets`, and the statistics of the others, which are returned too."""
        model, others = self.fit.model, self.fit.model.layout.zeros()
        if self.staging:
            # Stages are read off whole lives, and not from statistics.
            return Learned(chosen, self.fit, self.staging, self.scores), others
        for part in self.contributions:
            if not (part.plant == self.plant or store in part.stores) or assets.isdisjoint(part.assets.split("\n")):
                others += part.statistics
        others.oddities[:] = 0
        if chosen.half_life:
            others = others.faded(2.0 ** (min(self.time - now, 0) / chosen.half_life))
            model = replace(model, fading=(chosen.half_life / chosen.unit, now / chosen.unit))
        parts = corpus.workers.keep(partial(prepared, chosen, chosen, model), corpus.parts)
        found = fit_beside(replace(self.fit, model=model), others, chosen.priors, parts, corpus.workers)
        return Learned(chosen, found, scores=self.scores), others


def write_prior(location: Location, pooled: Mapping[str, Pooled], tables: Mapping[str, Any]) -> Location:
    classes = {}
    for name, own in pooled.items():
        arrays: dict[str, Any] = {}
        signals, parts = [own.signals[key] for key in _SIGNALS], [tuple(part) for part in own.contributions]
        model = encode([own.time, own.step, signals, own.fit, own.staging, own.scores, parts], arrays)
        numbers = {key: base64.b64encode(np.asarray(array, "<f8").tobytes()).decode() for key, array in arrays.items()}
        classes[name] = {"settings": tables[name], "model": model, "arrays": numbers}
    with tempfile.TemporaryDirectory(prefix="wearline-") as folder:
        (draft := Path(folder, NAME)).write_text(
            json.dumps({"format": _FORMAT, "digest": _digest(classes), "classes": classes})
        )
        location.put(NAME, draft)
    return location / NAME


def with_prior(
    classes: Mapping[str, AssetClass], tables: Mapping[str, Any], location: Location, plant: str
) -> dict[str, AssetClass]:
    """The classes, with what was pooled of those of the same names. Raises ValueError."""
    try:
        text = location.read(NAME)
    except UserError as error:
        raise ValueError(str(error)) from None
    if text is None:
        raise ValueError(f"there is no {NAME} in {location}. `wearline fleet model --out` writes it.")
    try:
        content = json.loads(text)
        if content["format"] != _FORMAT or content["digest"] != _digest(content["classes"]):
            raise ValueError
        found = {name: own for name, own in content["classes"].items() if name in classes and classes[name].learn}
        pooled = {name: (dict(own["settings"]), _pooled(own, plant)) for name, own in found.items()}
    except (KeyError, ValueError, TypeError, IndexError, AttributeError):
        raise ValueError(
            f"{location / NAME} is damaged, or of another version of wearline. Run `wearline fleet model --out` again."
        ) from None
    if not pooled:
        raise ValueError(f"{location / NAME} has none of the classes that learn here. Name them as the fleet does.")
    changed, digest = dict(classes), _digest([plant, content["digest"]])
    for name, (theirs, own) in pooled.items():
        if differing := [key for key in {**theirs, **tables[name]} if _differs(key, theirs, tables[name])]:
            raise ValueError(
                f"classes.{name}.{differing[0]} is not as it was for `wearline fleet`, so the statistics do not add. "
                "Give both the same settings."
            )
        changed[name] = replace(classes[name], pooled=own, fingerprint=f"{classes[name].fingerprint} {digest}")
    return changed


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _differs(key: str, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> bool:
    return key not in _FREE_KEYS and theirs.get(key) != ours.get(key)


def _pooled(saved: Mapping[str, Any], plant: str) -> Pooled:
    arrays = {key: np.frombuffer(base64.b64decode(text), "<f8") for key, text in saved["arrays"].items()}
    time, step, signals, found, staging, scores, parts = decode(saved["model"], arrays)
    signals, parts = dict(zip(_SIGNALS, signals, strict=True)), [Contribution(*part) for part in parts]
    return Pooled(time, step, signals, found, staging, scores, parts, plant)
