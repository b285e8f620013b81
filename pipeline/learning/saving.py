"""A learner to the store's cache and back, as plain text and numbers."""

from __future__ import annotations

import logging

from ...connectors.store import cache
from ...connectors.store.corrections import Corrections
from ...connectors.store.database import Store
from ...connectors.store.log import Position
from ...connectors.strays import Strays
from ...models.numerics.arrays import Array
from ...models.numerics.serialization import decode, encode, saved
from ..settings.asset_class import AssetClass
from .learner import Learner

# Raise this when what is saved, or what it means, changes. Older state is then rebuilt from the log.
_FORMAT = 10
for _kind in (Corrections, Position, Strays):
    saved(_kind.__name__)(_kind)

log = logging.getLogger(__name__)


def save(store: Store, learner: Learner, fingerprint: str) -> None:
    arrays: dict[str, Array] = {}
    content = {"format": _FORMAT, "fingerprint": fingerprint, "learner": encode(learner, arrays, learner.asset_class)}
    cache.save(store, learner.asset_class.name, content, arrays)


def restore(store: Store, asset_class: AssetClass, fingerprint: str) -> Learner | None:
    """Return the learner that was saved under these settings, if there is one."""
    try:
        found = cache.load(store, asset_class.name)
        if found is None or (found[0]["format"], found[0]["fingerprint"]) != (_FORMAT, fingerprint):
            return None
        learner: Learner = decode(found[0]["learner"], found[1], asset_class)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        log.warning("The saved state of %s cannot be read (%r) and will be rebuilt.", asset_class.name, error)
        return None
    return learner if learner.position.arrival <= store.last_arrival else None
