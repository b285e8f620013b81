"""The pooled model as a plant's prior. It holds each service's statistics apart, so that none counts its own twice."""

from __future__ import annotations

import base64
import hashlib
import json
import tempfile
from collections.abc import Mapping, Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...connectors.errors import UserError
from ...connectors.exchange.location import Location
from ...models.data.dataset import Dataset
from ...models.life import format_1
from ...models.life.class_model import ClassModel
from ...models.life.fitting import refit_class
from ...models.numerics.serialization import decode, encode
from ...models.statistics import Statistics
from ..settings.asset_class import AssetClass
from ..settings.plant import Settings
from ..settings.toml_files import at, mistake_in_file
from .loading import Sampling

# Unlike saved state, it cannot be rebuilt where it is used. Each format has a sample in tests/fleet/stored.
NAME, _FORMAT = "pooled.json", 2
# These change what is forecast or advised, and not what is counted.
_FREE_KEYS = {"assets", "horizons", "costs", "stale_after"}


class Contribution(NamedTuple):
    """The statistics of the assets that the same stores of one plant have."""

    plant: str
    stores: list[str]
    assets: str
    """One name a line."""
    statistics: Statistics


@dataclass(frozen=True, eq=False)
class PooledPrior:
    """What `wearline fleet` learned of one class."""

    time: int
    sampling: Sampling
    model: ClassModel
    contributions: list[Contribution]
    plant: str = ""
    """The plant that takes it."""
    digest: str = ""
    """Changes with the file, and with the plant that takes it."""


@dataclass(frozen=True)
class Borrower:
    """A store that takes a prior for these `assets`."""

    prior: PooledPrior
    store: str
    assets: Set[str]

    def refit(self, data: Dataset, time: int) -> tuple[ClassModel, Statistics]:
        """Learn from the store's own data beside the statistics of all the others, which are returned too."""
        core = self.prior.model.core
        others = core.statistics.layout.zeros()
        for part in self.prior.contributions:
            is_ours = part.plant == self.prior.plant or self.store in part.stores
            if not is_ours or self.assets.isdisjoint(part.assets.split("\n")):
                others += part.statistics
        others.unexplained[:] = 0
        if core.spec.half_life:
            others = others.faded(2.0 ** (min(self.prior.time - time, 0) / core.spec.half_life))
        return refit_class(self.prior.model, data, others), others


def write_prior(location: Location, pooled: Mapping[str, PooledPrior], tables: Mapping[str, Any]) -> Location:
    classes = {}
    for name, own in pooled.items():
        arrays: dict[str, Any] = {}
        model = encode([own.time, own.sampling, own.model, own.contributions], arrays, own.model.core.spec)
        numbers = {key: base64.b64encode(np.asarray(array, "<f8").tobytes()).decode() for key, array in arrays.items()}
        classes[name] = {"settings": tables[name], "model": model, "arrays": numbers}
    with tempfile.TemporaryDirectory(prefix="wearline-") as folder:
        (draft := Path(folder, NAME)).write_text(
            json.dumps({"format": _FORMAT, "digest": _digest(classes), "classes": classes})
        )
        location.put(NAME, draft)
    return location / NAME


def load_priors(settings: Settings) -> dict[str, PooledPrior]:
    """Read what was pooled of the plant's classes, if its settings name a prior."""
    if not (settings.fleet and settings.fleet.prior):
        return {}
    with mistake_in_file(settings.path), at("fleet: prior"):
        return _read(settings.classes, settings.class_tables, settings.fleet.prior, settings.fleet.plant)


def _read(
    classes: Mapping[str, AssetClass], tables: Mapping[str, Any], location: Location, plant: str
) -> dict[str, PooledPrior]:
    try:
        text = location.read(NAME)
    except UserError as error:
        raise ValueError(str(error)) from None
    if text is None:
        raise ValueError(f"there is no {NAME} in {location}. `wearline fleet model --out` writes it.")
    try:
        content = json.loads(text)
        if content["format"] not in range(1, _FORMAT + 1) or content["digest"] != _digest(content["classes"]):
            raise ValueError
        found = {name: own for name, own in content["classes"].items() if name in classes and classes[name].learn}
        digest, pooled = _digest([plant, content["digest"]]), {}
        for name, own in found.items():
            parts = _decoded(own, content["format"], classes[name])
            pooled[name] = dict(own["settings"]), PooledPrior(*parts, plant, digest)
    except (KeyError, ValueError, TypeError, IndexError, AttributeError):
        raise ValueError(
            f"{location / NAME} is damaged, or of another version of wearline. Run `wearline fleet model --out` again."
        ) from None
    if not pooled:
        raise ValueError(f"{location / NAME} has none of the classes that learn here. Name them as the fleet does.")
    for name, (theirs, _) in pooled.items():
        if differing := [key for key in {**theirs, **tables[name]} if _differs(key, theirs, tables[name])]:
            raise ValueError(
                f"classes.{name}.{differing[0]} is not as it was for `wearline fleet`, so the statistics do not add. "
                "Give both the same settings."
            )
    return {name: prior for name, (_, prior) in pooled.items()}


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _differs(key: str, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> bool:
    return key not in _FREE_KEYS and theirs.get(key) != ours.get(key)


def _decoded(
    saved: Mapping[str, Any], form: int, asset_class: AssetClass
) -> tuple[int, Sampling, ClassModel, list[Contribution]]:
    arrays = {key: np.frombuffer(base64.b64decode(text), "<f8") for key, text in saved["arrays"].items()}
    parts = decode(saved["model"], arrays, asset_class)
    if form == 1:
        time, step, (indicators, inputs, index, effect), result, staging, scores, contributions = parts
        model = format_1.model_of(asset_class, indicators, inputs, index, result, staging, scores)
        parts = time, Sampling(step, model.signals, effect), model, contributions
    time, sampling, model, contributions = parts
    return time, sampling, model, [Contribution(*part) for part in contributions]
