"""From a Sparkplug message's metrics to names and values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..limits import DEEPEST_NESTING
from .conversions import short_float, wrapped
from .message import Harvest, Message
from .sparkplug_births import Device

_HOUSEKEEPING = ("Node Control/", "Device Control/", "Node Info/", "Device Info/", "Properties/")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_DATE_TIME = 13
_GOOD = 192
_EARLY_METRICS_NAMED = 20
AWAITED = "awaiting a birth"


@dataclass
class MetricReader:
    """One message's metrics, as far as the device's birth explains them."""

    device: Device
    harvest: Harvest
    sent: int
    aliases_hold: bool
    used_aliases: bool = False
    awaits_a_birth: bool = False
    too_early: list[str] = field(default_factory=list)

    def items(self, metrics: Any, folder: str, sent: int, depth: int = 0) -> Iterator[dict[str, Any]]:
        _check_depth(depth)
        for metric in metrics:
            name = folder + metric.name.decode(errors="replace") if metric.name else self._name_of(metric)
            if name is None:
                continue
            time = metric.timestamp or sent
            datatype = metric.datatype or (self.device.types.get(name) if self.device.born else None)
            if name == "bdSeq" or name.startswith(_HOUSEKEEPING) or metric.template_value.is_definition:
                continue
            if metric.is_transient or datatype == _DATE_TIME:
                self.harvest.leave("not asked for", name)
            elif not _is_good(metric.properties):
                self.harvest.leave("bad quality", name)
            elif metric.HasField("template_value"):
                yield from self.items(metric.template_value.metrics, f"{name}/", time, depth + 1)
            elif not datatype and (metric.HasField("int_value") or metric.HasField("long_value")):
                # Without its type, 233 cannot be told from -23.
                self._await(name)
            else:
                value = None if metric.is_null else _value(metric, datatype)
                yield {"name": name, "value": value, "time": time or None}

    def _name_of(self, metric: Any) -> str | None:
        since = self.device.since.get(metric.alias) if metric.HasField("alias") else None
        # The message's own date counts. History that is sent after a birth has old metrics under the new aliases.
        sent = self.sent or metric.timestamp
        if self.aliases_hold and since is not None and not 0 < sent < since:
            self.used_aliases = True
            return self.device.names[metric.alias]
        if self.aliases_hold and 0 < sent < (since or max(self.device.since.values(), default=0)):
            self.too_early.append(f"alias {metric.alias} = {_value(metric, None)!r}")
        else:
            self._await(f"alias {metric.alias}")
        return None

    def _await(self, what: str) -> None:
        self.awaits_a_birth = True
        self.harvest.leave(AWAITED, what)

    def conclude(self, message: Message, is_in_turn: bool) -> None:
        """Note in the device what could not be read."""
        device = self.device
        if self.used_aliases and device.unchecked and device.trusted_from is None:
            device.trusted_from = message.received
        if self.awaits_a_birth and not device.lacking:
            device.lacking = "its data use aliases or whole numbers that only a new birth can explain"
        device.fault = ""
        if self.too_early:
            reason = "it is dated before the birth that gave its aliases their meaning, so these are not read: "
            self.harvest.reject(message, reason + ", ".join(self.too_early[:_EARLY_METRICS_NAMED]))
            # A straggler is no lasting trouble, but a clock that was set back is.
            if is_in_turn:
                device.fault = "its messages are dated before its birth"


def declared(metrics: Any, folder: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A birth's metrics, with their full names."""
    _check_depth(depth)
    for metric in metrics:
        if metric.name:
            name = folder + metric.name.decode(errors="replace")
            yield name, metric
            if metric.HasField("template_value"):
                yield from declared(metric.template_value.metrics, f"{name}/", depth + 1)


def _check_depth(depth: int) -> None:
    if depth > DEEPEST_NESTING:
        raise ValueError(f"its templates are nested more than {DEEPEST_NESTING} deep")


def _is_good(properties: Any) -> bool:
    found = (value for key, value in zip(properties.keys, properties.values, strict=False) if key == b"Quality")
    return all(value.is_null or (value.int_value or value.long_value) == _GOOD for value in found)


def _value(metric: Any, datatype: int | None) -> Any:
    if metric.HasField("int_value") or metric.HasField("long_value"):
        whole = metric.int_value or metric.long_value
        # Some encoders wrap a negative number at its own width, and others extend its sign.
        return wrapped(whole, _SIGNED_BITS[datatype], signed=True) if datatype in _SIGNED_BITS else whole
    if metric.HasField("float_value"):
        return short_float(metric.float_value)
    if metric.HasField("string_value"):
        return metric.string_value.decode(errors="replace")
    return next((getattr(metric, key) for key in ("double_value", "boolean_value") if metric.HasField(key)), None)
