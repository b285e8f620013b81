"""Sparkplug B 3.0, as a consumer that follows births, aliases and deaths."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from ..events import Contact
from ..limits import DEEPEST_NESTING, Limits
from ..times import SECOND
from .conversions import short_float, wrapped
from .message import Harvest, Message
from .sparkplug_schema import Payload

_OF_A_NODE, _OF_A_DEVICE = ("NBIRTH", "NDATA", "NDEATH"), ("DBIRTH", "DDATA", "DDEATH")
_HOUSEKEEPING = ("Node Control/", "Device Control/", "Node Info/", "Device Info/", "Properties/")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN, _DATE_TIME = 11, 13
_GOOD = 192
_BETWEEN_REBIRTHS = 60 * SECOND
AWAITED = "awaiting a birth"


@dataclass
class _Device:
    """Or the node itself."""

    names: dict[int, str] = field(default_factory=dict)
    types: dict[str, int] = field(default_factory=dict)
    heard: dict[str, int] = field(default_factory=dict)
    """Its assets, and the time of the latest event of each."""


@dataclass
class _Node:
    devices: dict[str | None, _Device] = field(default_factory=dict)
    birth: int | None = None
    seq: int | None = None
    asked: int = 0


class Report(NamedTuple):
    items: list[dict[str, Any]]
    device: _Device
    is_birth: bool


class Consumer:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._nodes: dict[tuple[str, str], _Node] = {}
        self._devices = 0
        self.requests: list[tuple[str, bytes]] = []
        """Rebirth requests to publish, as topic and payload."""

    def forget(self) -> None:
        """After any time away, since a birth may have given the aliases other meanings."""
        for node in self._nodes.values():
            _forget(node)

    def read(self, message: Message, rebirth: bool, harvest: Harvest) -> Report | None:
        _, group, kind, name, device_name, *rest = *message.topic.split("/"), None, None, None, None
        if group == "STATE" or kind in ("NCMD", "DCMD"):
            return harvest.leave("not asked for", kind if group != "STATE" else group)
        if not (group and name and kind in (_OF_A_DEVICE if device_name else _OF_A_NODE)) or any(rest):
            raise ValueError("the topic must be spBv1.0/GROUP/TYPE/NODE, followed by /DEVICE for a device's message")
        node, device = self._find(group, name, device_name)
        if kind == "NBIRTH":
            _forget(node)
        elif kind == "DBIRTH":
            device.names, device.types = {}, {}
        payload = self._payload(message.payload)
        birth = next((m.long_value or m.int_value for m in payload.metrics if m.name == b"bdSeq"), None)
        if kind == "NDEATH":
            if birth is None or node.birth is None or birth == node.birth:
                _lose(list(node.devices.values()), message.received, harvest)
                _forget(node)
            return None
        self._count(node, payload, message, harvest)
        if kind == "DDEATH":
            sent = payload.timestamp * 1000
            return _lose([device], sent if 0 < sent <= message.received else message.received, harvest)
        node.birth = birth if kind == "NBIRTH" else node.birth
        origin, is_birth = {"group": group, "node": name, "device": device_name}, kind.endswith("BIRTH")
        items = [origin | item for item in _items(payload.metrics, "", payload.timestamp, device, is_birth, harvest)]
        is_awaited = any(why == AWAITED for why, _ in harvest.left_out)
        if rebirth and is_awaited and message.received - node.asked >= _BETWEEN_REBIRTHS:
            node.asked = message.received
            self.requests.append((f"spBv1.0/{group}/NCMD/{name}", _rebirth_request(message.received)))
        return Report(items, device, is_birth)

    def _find(self, group: str, name: str, device: str | None) -> tuple[_Node, _Device]:
        node = self._nodes.get((group, name)) or _Node()
        if device not in node.devices:
            if self._devices >= self._limits.assets:
                raise ValueError(f"there are already {self._devices:,} devices: raise assets under [limits]")
            self._nodes[group, name], node.devices[device], self._devices = node, _Device(), self._devices + 1
        return node, node.devices[device]

    def _payload(self, raw: bytes) -> Any:
        try:
            payload = Payload.FromString(raw)
            if payload.uuid != b"SPBV1.0_COMPRESSED":
                return payload
            # This takes the header of gzip as well as that of zlib.
            unpacker, most = zlib.decompressobj(zlib.MAX_WBITS | 32), self._limits.message_bytes
            if len(raw := unpacker.decompress(payload.body, most + 1)) > most:
                raise ValueError(f"it unpacks to more than {most:,} bytes: raise message_bytes under [limits]")
            if not unpacker.eof:
                raise zlib.error("it is cut short")
            return Payload.FromString(raw)
        except (DecodeError, zlib.error) as error:
            raise ValueError(f"the payload is not Sparkplug B ({error})") from None

    def _count(self, node: _Node, payload: Any, message: Message, harvest: Harvest) -> None:
        if payload.HasField("seq"):
            if node.seq is not None and payload.seq not in (node.seq, (node.seq + 1) % 256):
                gap = f"seq went from {node.seq} to {payload.seq}: messages were lost or reordered. This one is kept"
                harvest.reject(message, gap, "")
            node.seq = payload.seq


def note_contact(report: Report, events: list[Any], received: int, harvest: Harvest) -> None:
    """Remember which assets a device stands for, so that its death can mark them."""
    heard = report.device.heard
    for event in events:
        heard[event.asset] = max(heard.get(event.asset, 0), event.time)
    if report.is_birth:
        harvest.contacts += [Contact(received, asset, True) for asset in heard]


def _lose(devices: list[_Device], time: int, harvest: Harvest) -> None:
    # A device's clock may be ahead of ours, and its last event must not look like a return.
    harvest.contacts += [Contact(max(time, last), asset, False) for d in devices for asset, last in d.heard.items()]


def _forget(node: _Node) -> None:
    node.birth = node.seq = None
    for device in node.devices.values():
        device.names, device.types = {}, {}


def _items(
    metrics: Any, folder: str, sent: int, device: _Device, is_birth: bool, harvest: Harvest, depth: int = 0
) -> Iterator[dict[str, Any]]:
    if depth > DEEPEST_NESTING:
        raise ValueError(f"its templates are nested more than {DEEPEST_NESTING} deep")
    for metric in metrics:
        name = folder + metric.name.decode(errors="replace") if metric.name else None
        if name is None and metric.HasField("alias"):
            name = device.names.get(metric.alias)
        if name is None:
            harvest.leave(AWAITED, f"alias {metric.alias}")
            continue
        if is_birth:
            device.types[name] = metric.datatype
            if metric.HasField("alias"):
                device.names[metric.alias] = name
        time, datatype = metric.timestamp or sent, metric.datatype or device.types.get(name)
        if name == "bdSeq" or name.startswith(_HOUSEKEEPING) or metric.template_value.is_definition:
            continue
        if metric.is_transient or datatype == _DATE_TIME:
            harvest.leave("not asked for", name)
        elif not _is_good(metric.properties):
            harvest.leave("bad quality", name)
        elif metric.HasField("template_value"):
            yield from _items(metric.template_value.metrics, f"{name}/", time, device, is_birth, harvest, depth + 1)
        elif not datatype and (metric.HasField("int_value") or metric.HasField("long_value")):
            # Without its type, 233 cannot be told from -23.
            harvest.leave(AWAITED, name)
        else:
            yield {"name": name, "value": None if metric.is_null else _value(metric, datatype), "time": time or None}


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


def _rebirth_request(time: int) -> bytes:
    metric = {"name": b"Node Control/Rebirth", "timestamp": time // 1000, "datatype": _BOOLEAN, "boolean_value": True}
    return Payload(timestamp=time // 1000, metrics=[metric]).SerializeToString()
