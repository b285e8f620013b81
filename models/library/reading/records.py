"""A user's DataFrame as checked events, stays or readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...data.history import CHANGE, NEW, REMOVAL
from ...kernel import unknown_state
from ...numerics.arrays import Array
from ..caution import caution
from ..frames import distinct
from .columns import KINDS, ROLES, find_column, spare_labels
from .spelling import folded, merged, places

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "y": 365.25 * 86_400}


@dataclass(frozen=True)
class Reader:
    """Reads a user's frame of events.

    `columns` maps a role to the column that has it, or to None. Dates and spans of time are counted in `unit`.
    """

    columns: Mapping[str, Any] = field(default_factory=dict)
    unit: str = "d"
    ageless: str | None = None
    """Why ages are of no use to the caller, if they are not."""

    def __post_init__(self) -> None:
        if self.unit not in _SECONDS:
            raise ValueError(f"unit must be one of {', '.join(_SECONDS)}, not {self.unit!r}")
        if unknown := [role for role in self.columns if role not in ROLES]:
            raise ValueError(f"columns maps roles to your columns. {unknown[0]!r} is not one of {', '.join(ROLES)}")

    def has(self, data: pd.DataFrame, role: str) -> bool:
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"the data must be a pandas DataFrame, not a {type(data).__name__}")
        return find_column(data, role, self.columns) is not None

    def holds_stays(self, data: pd.DataFrame) -> bool:
        """Events may have a column such as `Duration` too, for the length of a repair."""
        if not self.has(data, "duration"):
            return self.columns.get("duration") is not None
        named = "duration" in self.columns or "duration" in data.columns
        return named or self.has(data, "next") or not self.has(data, "time")

    def column(self, data: pd.DataFrame, role: str, default: Any = ...) -> Any:
        if self.has(data, role):
            return data[find_column(data, role, self.columns)]
        name = self.columns.get(role, role)
        if default is ... or self.columns.get(role) is not None:
            found = ", ".join(map(repr, data.columns))
            raise ValueError(f"there is no column {name!r}, only {found}. Name it with columns={{{role!r}: …}}")
        return pd.Series(default, data.index)

    def numbers(self, values: Any, role: str, *, optional: bool = False) -> Array:
        """Times, as numbers in the unit."""
        if not optional:
            refuse(values, values.isna(), f"the {role} is missing")
        if values.dtype.kind not in "iufmM":
            plain = pd.to_numeric(values, errors="coerce")
            dates = pd.to_datetime(values.astype("string"), errors="coerce", utc=True, format="ISO8601")
            read: Any = dates if dates.notna().sum() > pd.Series(plain).notna().sum() else plain
            refuse(values, read.isna() & values.notna(), f"the {role} {{}} is neither a number nor an ISO 8601 date")
            values = read
        if values.dtype.kind == "M":
            values = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
        if values.dtype.kind == "m":
            values = values.dt.total_seconds() / _SECONDS[self.unit]
        found = values.to_numpy(float, na_value=np.nan)
        refuse(values, np.isinf(found), f"the {role} is infinite")
        return found

    def ages(self, data: pd.DataFrame) -> Array:
        """NaN where there is none. Ages that the caller cannot use are pointed out."""
        given = self.column(data, "age", np.nan)
        if self.ageless is None:
            ages = self.numbers(given, "age", optional=True)
            refuse(given, ages < 0, "the age is negative")
            return ages
        if not (given.isna() | (given == 0)).all():
            caution(f"The column {given.name!r} is not used: {self.ageless}. Or leave it out: columns={{'age': None}}.")
        return np.full(len(given), np.nan)

    def states(self, data: pd.DataFrame, named: Sequence[Any] = ()) -> list[Any]:
        """A categorical's own, or else those that occur. Of two spellings, one that the user has `named` is kept."""
        own = self.column(data, "state")
        known = own.cat.categories.tolist() if isinstance(own.dtype, pd.CategoricalDtype) else []
        found = [*_blank_as_missing(own).dropna().unique().tolist()]
        found += _blank_as_missing(self.column(data, "next", np.nan)).dropna().unique().tolist()
        found = [int(s) if isinstance(s, float) and s.is_integer() else s for s in found]
        return merged(known + distinct(found), named)

    def codes(self, values: Any, states: Sequence[Any]) -> Array:
        """The number of each state, or -1 where it is missing. The state "1" may be written as 1."""
        codes, seen = pd.factorize(_blank_as_missing(values))
        found = places(seen.tolist(), states)
        for k, state in enumerate(seen.tolist()):
            if found[k] is None:
                refuse(values, codes == k, str(unknown_state(state, states)).replace("{}", "{ }"))
        return np.array([*found, -1], np.int64)[codes]

    def assets(self, data: pd.DataFrame) -> Any:
        assets = self.column(data, "asset", 0)
        refuse(assets, assets.isna(), "the asset is missing")
        return assets.to_numpy()

    def events(self, data: pd.DataFrame, states: Sequence[Any], kind: str = "change") -> pd.DataFrame:
        """Return the events with their states and kinds as numbers. `kind` stands in where a row has none."""
        if kind not in ("change", "inspection"):
            raise ValueError(f"kind must be 'change' or 'inspection', not {kind!r}")
        named = _blank_as_missing(self.column(data, "kind", np.nan)).astype(object)
        spelt = named.where(named.notna(), kind)
        kinds = spelt.map({name: KINDS.get(folded(name), np.nan) for name in spelt.unique()})
        refuse(named, kinds.isna(), f"the kind {{}} is not one of {', '.join(KINDS)}")
        codes = self.codes(self.column(data, "state"), states)
        refuse(named, (codes < 0) & (kinds != REMOVAL), "the state is missing")
        time = self.numbers(self.column(data, "time"), "time")
        installed = self.numbers(self.column(data, "installed", np.nan), "installed", optional=True)
        self._check_one_asset(data, time, codes)
        return pd.DataFrame(
            {
                "asset": self.assets(data),
                "time": time,
                "state": np.where(kinds == REMOVAL, -1, codes),
                "kind": kinds.to_numpy(np.int64),
                "stated": named.notna().to_numpy(),
                "installed": np.where(np.isnan(installed), time - self.ages(data), installed),
            }
        )

    def _check_one_asset(self, data: pd.DataFrame, time: Array, codes: Array) -> None:
        """One asset's changes follow each other in time, and each names another state."""
        if "asset" in self.columns or self.has(data, "asset") or ((np.diff(time) > 0) & (np.diff(codes) != 0)).all():
            return
        if labels := spare_labels(data, self.columns):
            caution(
                f"No column is 'asset', so all rows are taken as one asset's. If {' or '.join(map(repr, labels))} "
                f"tells the assets apart, give columns={{'asset': {labels[0]!r}}}, and otherwise {{'asset': None}}."
            )

    def readings(self, data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """From a long or a wide table: the asset, the time, and each named indicator under its number."""
        found: dict[Any, Any] = {"asset": self.assets(data), "time": self.numbers(self.column(data, "time"), "time")}
        for k, name in enumerate(names):
            if self.has(data, "indicator"):
                codes, seen = pd.factorize(self.column(data, "indicator"))
                own = [code for code, place in enumerate(places(seen.tolist(), names)) if place == k]
                values = self.column(data, "value").where(np.isin(codes, own))
            else:
                alike = (c for c, place in zip(data.columns, places(data.columns, names), strict=True) if place == k)
                values: Any = data.get(name, data.get(next(alike, None), pd.Series(np.nan, data.index)))
            found[k] = pd.Series(pd.to_numeric(values, errors="coerce")).to_numpy(float, na_value=np.nan)
            refuse(values, np.isnan(found[k]) & values.notna(), f"the reading {{}} of {name!r} is not a number")
            if np.isnan(found[k]).all():
                raise ValueError(f"there are no readings of {name!r}")
        return pd.DataFrame(found)

    def closed(self, events: pd.DataFrame, until: Any, open_ended: Array) -> pd.DataFrame:
        """In order, with a removal at `until` for each asset that is still watched then.

        `open_ended` marks the states whose last stay would be lost without it.
        """
        if events.empty:
            raise ValueError("there are no rows")
        events = in_order(events)
        if until is None or (isinstance(until, str) and until == "last"):
            last = events.drop_duplicates("asset", keep="last")
            lost = int((np.isin(last["kind"], [CHANGE, NEW]) & open_ended[last["state"]]).sum())
            if until is None and lost:
                text = f"{lost} of {len(last)} assets end on entering a state, so that stay is left out and stays seem"
                caution(f'{text} shorter. Give until=, when watching ended, or until="last".')
            return events
        end = self.numbers(pd.Series([until], ["until"]), "time")[0]
        events = events.loc[events["time"] <= end]
        if events.empty:
            raise ValueError(f"no row lies before until={until!r}")
        last = events.drop_duplicates("asset", keep="last")
        return in_order(pd.concat([events, last.loc[last["kind"] != REMOVAL].assign(time=end, state=-1, kind=REMOVAL)]))


def in_order(events: pd.DataFrame) -> pd.DataFrame:
    """By asset and time. Rows with the same time keep their order."""
    return events.iloc[np.lexsort((events["time"], pd.factorize(events["asset"])[0]))].reset_index(drop=True)


def refuse(values: Any, bad: Any, cause: str) -> None:
    if (rows := np.flatnonzero(bad)).size:
        label, value = values.index[rows[:1]].tolist()[0], values.iloc[rows[:1]].tolist()[0]
        more = f" ({len(rows) - 1} more like it)" * (len(rows) > 1)
        raise ValueError(f"row {label!r}: {cause.replace('{}', repr(value))}{more}")


def _blank_as_missing(values: Any) -> Any:
    if values.dtype.kind in "iufb":
        return values
    return values.mask(values.isin([text for text in values.unique() if isinstance(text, str) and not text.strip()]))
