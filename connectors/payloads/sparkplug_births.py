"""What a Sparkplug device's last birth declared. It is kept as a memo, since its data do not say it again."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from .message import Harvest

_MEMO = "sparkplug "
_WHOLE, _REAL, _TEXT = (*range(1, 9), 13), (9, 10), (12, 14, 15)
# Encoders differ in the width of field that they use, so only the sort of value counts.
_TYPES_IN_FIELD = {
    "int_value": _WHOLE,
    "long_value": _WHOLE,
    "float_value": _REAL,
    "double_value": _REAL,
    "boolean_value": (11,),
    "string_value": _TEXT,
}


class Device(msgspec.Struct):
    """Or the node itself. It is stored as JSON, so a new field needs a default."""

    group: str
    node: str
    name: str | None
    born: bool = False
    """Whether the birth still holds."""
    bd_seq: int | None = None
    names: dict[int, str] = {}
    types: dict[str, int] = {}
    since: dict[int, int] = {}
    """From when each alias has had its meaning, in milliseconds by the device's clock."""
    heard: dict[str, int] = {}
    """Its assets, and the time of the latest event of each."""
    unchecked: bool = False
    """Whether wearline has been away since the birth, and so may have missed another."""
    trusted_from: int | None = None
    """When an alias was first read in spite of that."""
    lacking: str = ""
    """Why it cannot be read until its next birth."""
    fault: str = ""
    """Why its latest message could not be read."""

    @property
    def trouble(self) -> str:
        return self.lacking or self.fault

    def declare(self, metrics: Iterable[tuple[str, Any]], sent: int) -> bool:
        """Take in a birth's metrics, with their full names. Returns whether an alias has changed its meaning."""
        metrics = list(metrics)
        types = {name: metric.datatype for name, metric in metrics}
        names = {metric.alias: name for name, metric in metrics if metric.HasField("alias")}
        same = {a for a, name in names.items() if self.names.get(a) == name and self.types[name] == types[name]}
        has_changed = bool(names.keys() & self.names.keys() - same)
        self.since = {alias: min(self.since[alias], sent) if alias in same else sent for alias in names}
        self.names, self.types = names, types
        self.born, self.unchecked, self.trusted_from, self.lacking, self.fault = True, False, None, "", ""
        return has_changed

    def contradicts(self, metric: Any) -> bool:
        """Whether a metric of a data message shows that there has been another birth."""
        name = metric.name.decode(errors="replace")
        if metric.HasField("alias"):
            if metric.alias not in self.names or name not in ("", self.names[metric.alias]):
                return True
            name = self.names[metric.alias]
        if not (datatype := self.types.get(name)):
            return False
        if metric.datatype:
            return metric.datatype != datatype
        return any(metric.HasField(field) and datatype not in types for field, types in _TYPES_IN_FIELD.items())

    def keep(self, harvest: Harvest) -> None:
        """It is committed with the events of the same messages."""
        path = "/".join(filter(None, (self.group, self.node, self.name)))
        harvest.memos[_MEMO + path] = msgspec.json.encode(self).decode()


def kept_devices(memos: Mapping[str, str]) -> Iterator[Device]:
    return (msgspec.json.decode(text, type=Device) for key, text in memos.items() if key.startswith(_MEMO))
