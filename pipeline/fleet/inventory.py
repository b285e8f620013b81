"""Which assets the exports have, of which class, and up to when each plant is known."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, groupby
from typing import Any

import numpy as np
import pandas as pd

from ...connectors.errors import UserError, printable
from ...connectors.exchange.reading import Export, Wanted, survey
from ...connectors.store.corrections import Corrections
from ...connectors.times import DAY, format_time
from ...models.numerics.arrays import Array
from ...models.numerics.workers import Workers
from ..settings.asset_class import AssetClass, matches
from ..text import counted
from .slips import screened

# A smaller group spends its time on being sent about, and a larger one may not fit in a worker.
_LEAST_ROWS, _MOST_ROWS = 20_000, 1_000_000
_ROWS_THAT_AN_ASSET_WEIGHS = 100
_READINGS_THAT_WEIGH_A_ROW = 50


def meaning(asset_class: AssetClass) -> dict[str, Any]:
    """Pick the settings under whose other values the same events would tell another story."""
    kernel, off = asset_class.kernel, asset_class.off
    return {
        "states": sorted(kernel.states),
        "down": sorted(kernel.down),
        "announced": sorted(asset_class.announced),
        "off": off and f"{off.signal} {'below' if off.below else 'above'} {off.level:.12g}",
    }


@dataclass(frozen=True, eq=False)
class PlantExports:
    """One plant's exports, and the assets in them."""

    name: str
    exports: list[Export]
    end: int
    """Up to this time all its exports are complete."""
    assets: pd.DataFrame
    """By name, in order: the `class`, the `first` time, `events`, `readings`, and the exports that are `owners`."""
    corrections: dict[str, Corrections]
    """By class."""

    def wanted(self, name: str, assets: list[str], time: int) -> Wanted:
        return Wanted(self.name, assets, self.exports, min(time, self.end), self.corrections[name])


@dataclass(frozen=True, eq=False)
class Inventory:
    """What the exports of a fleet hold, plant by plant."""

    plants: list[PlantExports]
    notes: list[str]
    groups_wanted: int

    @classmethod
    def take(
        cls, exports: Sequence[Export], classes: Mapping[str, AssetClass], workers: Workers, groups: int
    ) -> Inventory:
        for export in exports:
            _check_meanings(export, classes)
        notes: list[str] = []
        # In this order the names PLANT/ASSET are sorted, as those of one store would be.
        pairs = sorted(zip(exports, workers(survey, exports), strict=True), key=lambda pair: _plant_of(pair) + "/")
        found = (_plant(name, list(own), classes, workers, notes) for name, own in groupby(pairs, _plant_of))
        if not (plants := [plant for plant in found if plant]):
            raise UserError(" ".join(["The exports have no events of the classes in the settings.", *notes]))
        return cls(plants, notes, groups)

    @cached_property
    def end(self) -> int:
        return max(plant.end for plant in self.plants)

    def remarks(self, at: int | None) -> list[str]:
        """The notes, and one for each plant whose record ends well before the time that is asked for."""
        return self.notes + [_lag(plant) for plant in self.plants if plant.end < (self.end if at is None else at) - DAY]

    def assets(
        self, name: str, time: int, only: Container[str] | None = None
    ) -> list[tuple[PlantExports, pd.DataFrame]]:
        """List a class's assets that have events by then. `only` has names of the form PLANT/ASSET."""
        found = []
        for plant in self.plants:
            own = plant.assets.loc[(plant.assets["class"] == name) & (plant.assets["first"] <= min(time, plant.end))]
            own = own if only is None else own.loc[[f"{plant.name}/{asset}" in only for asset in own.index]]
            if len(own):
                found.append((plant, own))
        return found

    def groups(self, name: str, time: int, step: int | None = None, only: Container[str] | None = None) -> list[Wanted]:
        """Runs of assets that are about as much work each. None spans two plants, whose times may differ."""
        plants = self.assets(name, time, only)
        weights = [_weights(own, min(time, plant.end), step) for plant, own in plants]
        size = min(max(sum(weight.sum() for weight in weights) / self.groups_wanted, _LEAST_ROWS), _MOST_ROWS)
        groups = []
        for (plant, own), weight in zip(plants, weights, strict=True):
            place = (np.cumsum(weight) - weight / 2) * max(round(weight.sum() / size), 1) // weight.sum()
            runs = np.split(own.index.to_numpy(), np.flatnonzero(np.diff(place)) + 1)
            groups += [plant.wanted(name, run.tolist(), time) for run in runs]
        return groups

    def sample(self, name: str, time: int, most_events: int) -> list[Wanted]:
        """All assets of a class, or every so many."""
        plants, skipped, found = self.assets(name, time), 0, []
        stride = math.ceil(sum(own["events"].to_numpy().sum() for _, own in plants) / most_events)
        for plant, own in plants:
            if assets := own.index[-skipped % stride :: stride].tolist():
                found.append(plant.wanted(name, assets, time))
            skipped += len(own)
        return found


def _weights(assets: pd.DataFrame, until: int, step: int | None) -> Array:
    """Estimate each asset's work, in rows. With a step, the readings are pooled into rows too."""
    first, events, readings = (assets[name].to_numpy() for name in ("first", "events", "readings"))
    pooled = np.minimum(readings, (until - first) // step + 1) if step else 0
    return _ROWS_THAT_AN_ASSET_WEIGHS + events - readings + pooled + readings / _READINGS_THAT_WEIGH_A_ROW


def _plant_of(pair: tuple[Export, pd.DataFrame]) -> str:
    return pair[0].manifest.origin.plant


def _check_meanings(export: Export, classes: Mapping[str, AssetClass]) -> None:
    for name, theirs in export.manifest.origin.meanings.items():
        for key, ours in meaning(classes[name]).items() if name in classes else ():
            if theirs.get(key) != ours:
                raise UserError(
                    f"classes.{name}.{key} is {ours!r} here, but {theirs.get(key)!r} in the export in "
                    f"{export.location}, so its events mean something else. Make them agree and export again, "
                    "or give that plant's class another name."
                )


def _plant(
    name: str,
    surveys: list[tuple[Export, pd.DataFrame]],
    classes: Mapping[str, AssetClass],
    workers: Workers,
    notes: list[str],
) -> PlantExports | None:
    exports = [export for export, _ in surveys]
    origins = [export.manifest.origin for export in exports]
    if not (tables := [table.assign(export=k) for k, (_, table) in enumerate(surveys) if len(table)]):
        return None
    rows = pd.concat(tables, ignore_index=True)
    patterns = max(exports, key=lambda export: export.manifest.written).manifest.origin.patterns
    class_of = {
        asset: next((c for c, own in patterns.items() if matches(asset, own)), "") for asset in rows["asset"].unique()
    }
    rows, corrections, slips = screened(rows, exports, class_of, classes, workers)
    notes += [f"{name}: {note}" for note in slips]
    rows["events"] = rows["states"] + rows["readings"]
    totals = rows.groupby("asset").agg(first=("first", "min"), events=("events", "sum"), readings=("readings", "sum"))
    assets = pd.DataFrame(totals).loc[sorted(totals.index)]
    owners: dict[str, tuple[int, ...]] = dict.fromkeys(assets.index, ())
    for asset, k in zip(rows["asset"].tolist(), rows["export"].tolist(), strict=True):
        owners[asset] += (k,) * origins[k].share.owns(asset)
    assets["owners"] = list(owners.values())

    assets["class"] = [class_of[asset] for asset in assets.index]
    # Without the service that owns it, an asset would seem to have run on in silence.
    heard = np.array([bool(own) or any(o.share.owns(asset) for o in origins) for asset, own in owners.items()])
    classed = np.array([own in classes for own in assets["class"]])
    notes += _left_out(name, assets.index[~classed], "no class of the settings is theirs")
    notes += _left_out(name, assets.index[classed & ~heard], "the export of their share is missing")
    notes += _missing_shares(name, exports) + _twins(name, surveys)

    known = [origin.known_until for origin in origins if origin.known_until is not None]
    end = min(known, default=int(rows["last"].to_numpy().max()))
    plant = PlantExports(name, exports, end, assets.loc[classed & heard], corrections)
    return plant if len(plant.assets) else None


def _left_out(plant: str, assets: Iterable[str], why: str) -> list[str]:
    names = list(assets)
    return [f"Left out {counted(len(names), 'asset')}, such as {plant}/{printable(n)}: {why}." for n in names[:1]]


def _missing_shares(plant: str, exports: list[Export]) -> list[str]:
    shares = {export.manifest.origin.share[:2] for export in exports}
    of = max(of for _, of in shares)
    missing = [number for number in range(1, of + 1) if (number, of) not in shares]
    return [f"There is no export of share {number} of {of} of {plant}." for number in missing[:3]]


def _twins(plant: str, surveys: list[tuple[Export, pd.DataFrame]]) -> list[str]:
    """Look for the signs of a settings file that was copied to another plant, name and all."""
    return [
        f"{a.location} and {b.location} are both of {plant}, with {counted(both, 'asset')} in common. Each counts as "
        "one asset. If they are of two plants, give each its own name under [fleet]."
        for (a, ours), (b, theirs) in combinations([(export, set(table["asset"])) for export, table in surveys], 2)
        if a.manifest.origin.share == b.manifest.origin.share and (both := len(ours & theirs))
    ]


def _lag(plant: PlantExports) -> str:
    last = (export for export in plant.exports if export.manifest.origin.known_until == plant.end)
    where = next((f", where the export in {export.location} ends" for export in last), "")
    return f"{plant.name} is known only up to {format_time(plant.end)}{where}. No forecast of it is for a later time."
