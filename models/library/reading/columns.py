"""Which column of a user's DataFrame has each role."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...data.history import CHANGE, INSPECTION, NEW, REMOVAL
from .spelling import folded

KINDS = {"change": CHANGE, "inspection": INSPECTION, "new": NEW, "removed": REMOVAL}
ROLES = ("time", "asset", "state", "kind", "installed", "next", "duration", "age", "cut", "indicator", "value")
_OF_AN_ASSET = re.compile(r"(asset|machine|equipment|device)[-_.]?(id|name|no|number)?")


def find_column(data: pd.DataFrame, role: str, given: Mapping[str, Any]) -> Any:
    """The name of the column, or None. One that is `given`, or has the role's own name, comes before one like it."""
    if role in given or role in data.columns:
        name = given.get(role, role)
        return name if name is not None and name in data.columns else None
    free = [name for name in data.columns if name not in given.values()]
    alike = [name for name in free if folded(name) == role and _suits(role, data[name])]
    if role == "asset" and not alike:
        alike = [name for name in free if _OF_AN_ASSET.fullmatch(folded(name))]
    # A machine's number and its name tell the same.
    if len(alike) > 1 and not (role == "asset" and _group_alike(data, alike)):
        names = " and ".join(map(repr, alike))
        raise ValueError(f"both {names} could be the {role}. Name one with columns={{{role!r}: …}}")
    return alike[0] if alike else None


def spare_labels(data: pd.DataFrame, given: Mapping[str, Any]) -> list[Any]:
    """The columns without a role that sort the rows into groups, as the names of assets would."""
    used = [find_column(data, role, given) for role in ROLES]
    spare = [(name, values.astype(str)) for name, values in data.items() if name not in used]
    return [name for name, values in spare if 1 < values.nunique() <= len(data) / 2]


def _suits(role: str, values: Any) -> bool:
    """A column `Kind` may as well hold kinds of machine, and `Age` words."""
    if role == "kind":
        return any(folded(value) in KINDS for value in values.dropna().unique())
    if role == "cut":
        return bool(values.isin([True, False]).all())
    if role == "age":
        return values.dtype.kind in "iufm"
    if role == "installed":
        return values.dtype.kind != "b" and bool(values.dropna().astype(str).str.match(r"-?\d").all())
    return True


def _group_alike(data: pd.DataFrame, names: list[Any]) -> bool:
    first, *others = (pd.factorize(data[name])[0] for name in names)
    return all((codes == first).all() for codes in others)
