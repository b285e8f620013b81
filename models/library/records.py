"""A user's DataFrame as checked events, stays or readings."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..hidden.history import CHANGE, INSPECTION, NEW, REMOVAL
from ..kernel import unknown_state
from .frames import distinct

KINDS = {"change": CHANGE, "inspection": INSPECTION, "new": NEW, "removed": REMOVAL}
_ROLES = ("time", "asset", "state", "kind", "installed", "next", "duration", "age", "cut", "indicator", "value")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "y": 365.25 * 86_400}


@dataclass(frozen=True)
class Reader:
    """`columns` maps each role to the column that has it. Dates and spans of time are counted in `unit`."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    unit: str = "d"

    def __post_init__(self) -> None:
        if self.unit not in _SECONDS:
            raise ValueError(f"unit must be one of {', '.join(_SECONDS)}, not {self.unit!r}")
        if unknown := [role for role in self.columns if role not in _ROLES]:
            raise ValueError(f"columns maps roles to your columns. {unknown[0]!r} is not one of {', '.join(_ROLES)}")

    def has(self, data: pd.DataFrame, role: str) -> bool:
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"the data must be a pandas DataFrame, not a {type(data).__name__}")
        return self.columns.get(role, role) in data.columns

    def column(self, data: pd.DataFrame, role: str, default: Any = ...) -> Any:
        name = self.columns.get(role, role)
        if self.has(data, role):
            return data[name]
        if default is ... or role in self.columns:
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

    def states(self, data: pd.DataFrame) -> list[Any]:
        """A categorical's own, or else those that occur."""
        own = self.column(data, "state")
        known = own.cat.categories.tolist() if isinstance(own.dtype, pd.CategoricalDtype) else []
        found = [*_blank_as_missing(own).dropna().unique().tolist()]
        found += _blank_as_missing(self.column(data, "next", np.nan)).dropna().unique().tolist()
        found = [int(s) if isinstance(s, float) and s.is_integer() else s for s in found]
        return list(dict.fromkeys(known + distinct(found)))

    def codes(self, values: Any, states: Sequence[Any]) -> Array:
        """The number of each state, or -1 where it is missing. The state "1" may be written as 1."""
        number = {str(state): k for k, state in enumerate(states)} | {state: k for k, state in enumerate(states)}
        codes, seen = pd.factorize(_blank_as_missing(values))
        found = []
        for state in seen.tolist():
            text = str(int(state) if isinstance(state, float) and state.is_integer() else state)
            if (known := number.get(state, number.get(text))) is None:
                refuse(values, codes == len(found), str(unknown_state(state, states)).replace("{}", "{ }"))
            found.append(known)
        return np.array([*found, -1], np.int64)[codes]

    def assets(self, data: pd.DataFrame) -> Any:
        assets = self.column(data, "asset", 0)
        refuse(assets, assets.isna(), "the asset is missing")
        return assets.to_numpy()

    def events(self, data: pd.DataFrame, states: Sequence[Any], kind: str = "change") -> pd.DataFrame:
        """With the states and kinds as numbers. `kind` stands in where a row has none."""
        if kind not in ("change", "inspection"):
            raise ValueError(f"kind must be 'change' or 'inspection', not {kind!r}")
        named = _blank_as_missing(self.column(data, "kind", np.nan)).astype(object)
        kinds = named.where(named.notna(), kind).map(KINDS)
        refuse(named, kinds.isna(), f"the kind {{}} is not one of {', '.join(KINDS)}")
        codes = self.codes(self.column(data, "state"), states)
        refuse(named, (codes < 0) & (kinds != REMOVAL), "the state is missing")
        return pd.DataFrame(
            {
                "asset": self.assets(data),
                "time": self.numbers(self.column(data, "time"), "time"),
                "state": np.where(kinds == REMOVAL, -1, codes),
                "kind": kinds.to_numpy(np.int64),
                "stated": named.notna().to_numpy(),
                "installed": self.numbers(self.column(data, "installed", np.nan), "installed", optional=True),
            }
        )

    def readings(self, data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """From a long or a wide table: the asset, the time, and each named indicator under its number."""
        found: dict[Any, Any] = {"asset": self.assets(data), "time": self.numbers(self.column(data, "time"), "time")}
        for k, name in enumerate(names):
            if self.has(data, "indicator"):
                values = self.column(data, "value").where(self.column(data, "indicator") == name)
            else:
                values: Any = data.get(name, pd.Series(np.nan, data.index))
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
                warnings.warn(f'{text} shorter. Give until=, when watching ended, or until="last".', stacklevel=4)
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
    if (places := np.flatnonzero(bad)).size:
        label, value = values.index[places[:1]].tolist()[0], values.iloc[places[:1]].tolist()[0]
        more = f" ({len(places) - 1} more like it)" * (len(places) > 1)
        raise ValueError(f"row {label!r}: {cause.replace('{}', repr(value))}{more}")


def _blank_as_missing(values: Any) -> Any:
    return values if values.dtype.kind in "iufb" else values.mask(values.isin([""]))
