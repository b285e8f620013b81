"""A learner to the store's cache and back, as plain text and numbers."""

from __future__ import annotations

import logging
from dataclasses import replace

from ...connectors.store import cache
from ...connectors.store.corrections import Corrections
from ...connectors.store.database import Store
from ...connectors.store.log import Position
from ...connectors.strays import Strays
from ...models.numerics.arrays import Array
from ..settings.asset_class import AssetClass
from .cohort import Mark
from .learner import Learner
from .plain import decode, encode
from .unexplained import UnexplainedEvents

# Raise this when what is saved, or what it means, changes. Older state is then rebuilt from the log.
_FORMAT = 7
_OF_THE_CLASS = ("signals", "inputs", "index", "effect")
_OF_THE_LEARNER = ("version", "fit", "extent", "kept", "unknown_states")

log = logging.getLogger(__name__)


def save(store: Store, learner: Learner, fingerprint: str) -> None:
    arrays: dict[str, Array] = {}
    description = {
        "format": _FORMAT,
        "fingerprint": fingerprint,
        "position": learner.position,
        "corrections": learner.asset_class.corrections,
        "oddities": learner.oddities.cases,
        "class": {name: encode(getattr(learner.asset_class, name), arrays) for name in _OF_THE_CLASS},
        "learner": {name: encode(getattr(learner, name), arrays) for name in _OF_THE_LEARNER},
        "cohorts": encode([replace(cohort, head=Mark.blank(0), tip=None) for cohort in learner.cohorts], arrays),
    }
    cache.save(store, learner.asset_class.name, description, arrays)


def restore(store: Store, asset_class: AssetClass, fingerprint: str) -> Learner | None:
    """None if nothing was saved under these settings."""
    try:
        found = cache.load(store, asset_class.name)
        if found is None or (found[0]["format"], found[0]["fingerprint"]) != (_FORMAT, fingerprint):
            return None
        saved, arrays = found
        asset_class = replace(asset_class, **{name: decode(part, arrays) for name, part in saved["class"].items()})
        (events, installs), *spellings = saved["corrections"]
        signals, states = (tuple(map(tuple, pairs)) for pairs in spellings)
        strays = Strays(tuple(map(tuple, events)), tuple(map(tuple, installs)))
        asset_class = replace(asset_class, corrections=Corrections(strays, signals, states))
        learner = Learner(
            asset_class=asset_class,
            position=Position(*saved["position"]),
            oddities=UnexplainedEvents(asset_class, [(time, asset, what) for time, asset, what in saved["oddities"]]),
            cohorts=[replace(cohort, head=cohort.anchor) for cohort in decode(saved["cohorts"], arrays)],
            **{name: decode(part, arrays) for name, part in saved["learner"].items()},
        )
    except (KeyError, ValueError, TypeError, IndexError) as error:
        log.warning("The saved state of %s cannot be read (%r) and will be rebuilt.", asset_class.name, error)
        return None
    return learner if learner.position.arrival <= store.last_arrival else None
