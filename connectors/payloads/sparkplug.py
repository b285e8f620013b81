"""Sparkplug B 3.0, as a consumer that follows births, aliases and deaths."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, NoReturn

from google.protobuf.message import DecodeError

from ..events import Contact
from ..limits import Limits
from ..times import SECOND, format_time
from .message import Harvest, Message
from .sparkplug_births import Device, kept_devices
from .sparkplug_metrics import MetricReader, declared
from .sparkplug_schema import Payload

_OF_A_NODE, _OF_A_DEVICE = ("NBIRTH", "NDATA", "NDEATH"), ("DBIRTH", "DDATA", "DDEATH")
_BOOLEAN = 11
_BETWEEN_REBIRTHS = 60 * SECOND


@dataclass
class _Node:
    """What is known of one edge node and its devices."""

    devices: dict[str | None, Device] = field(default_factory=dict)
    seq: int | None = None
    asked: int = 0


class Report(NamedTuple):
    """The metrics of one message, and the device that they are of."""

    items: list[dict[str, Any]]
    device: Device
    is_birth: bool


class NodeStanding(NamedTuple):
    """Whether a node can be read."""

    trouble: str
    """Why it cannot, or nothing."""
    dead: bool = False
    """Whether the last word from it was a death, its own or a device's."""


class Consumer:
    """Reads Sparkplug B messages, and keeps track of each node's births and deaths."""

    def __init__(self, limits: Limits, memos: Mapping[str, str] | None = None) -> None:
        self._limits = limits
        self._nodes: dict[tuple[str, str], _Node] = {}
        self._devices = 0
        self.requests: list[tuple[str, bytes]] = []
        """Rebirth requests to publish, as topic and payload."""
        self.standings: dict[str, NodeStanding] = {}
        """By GROUP/NODE. Another thread may read a copy."""
        for device in kept_devices(memos or {}):
            self._nodes.setdefault((device.group, device.node), _Node()).devices[device.name] = device
            self._devices += 1
        for (group, name), node in self._nodes.items():
            self.standings[f"{group}/{name}"] = NodeStanding(_trouble(node))
        self.was_away()

    def was_away(self) -> None:
        """A birth may have been missed, so the known ones hold only while the data fit them."""
        for node in self._nodes.values():
            node.seq = None
            for device in node.devices.values():
                device.unchecked = True

    def skip(self, message: Message, reason: str, harvest: Harvest) -> None:
        """Note a message that is refused unread. If it is a birth, the one before it ends all the same."""

        def refuse(*_: object) -> NoReturn:
            raise ValueError(reason)

        with suppress(ValueError):
            self._follow(message, harvest, refuse)

    def read(self, message: Message, rebirth: bool, harvest: Harvest) -> Report | None:
        return self._follow(message, harvest, partial(self._read, message, rebirth, harvest))

    def _follow(
        self, message: Message, harvest: Harvest, read: Callable[[str, _Node, Device], Report | None]
    ) -> Report | None:
        """Read a message, and keep up with what its outcome says of the node."""
        _, group, kind, name, device_name, *rest = *message.topic.split("/"), None, None, None, None
        if group == "STATE" or kind in ("NCMD", "DCMD"):
            return harvest.leave("not asked for", kind if group != "STATE" else group)
        if not (group and name and kind and kind in (_OF_A_DEVICE if device_name else _OF_A_NODE)) or any(rest):
            raise ValueError("the topic must be spBv1.0/GROUP/TYPE/NODE, followed by /DEVICE for a device's message")
        node, device = self._find(group, name, device_name or None)
        before = device.trouble, device.trusted_from
        if kind == "NBIRTH":
            _end_births(node, harvest)
        elif kind == "DBIRTH":
            device.born = False
        try:
            return read(kind, node, device)
        except ValueError as error:
            if kind.endswith("BIRTH"):
                device.lacking = f"its birth was refused: {error}"
            elif kind.endswith("DATA"):
                device.fault = f"its latest message was refused: {error}"
            raise
        finally:
            if not kind.endswith("DATA") or before != (device.trouble, device.trusted_from):
                device.keep(harvest)
                self.standings[f"{group}/{name}"] = NodeStanding(_trouble(node), kind.endswith("DEATH"))

    def _read(
        self, message: Message, rebirth: bool, harvest: Harvest, kind: str, node: _Node, device: Device
    ) -> Report | None:
        payload = self._payload(message.payload)
        if kind == "NDEATH":
            return _node_dies(node, device, _bd_seq(payload), message.received, harvest)
        is_in_turn = self._count(node, payload, message, harvest)
        if kind == "DDEATH":
            sent, device.lacking, device.fault = payload.timestamp * 1000, "", ""
            return _lose([device], sent if 0 < sent <= message.received else message.received, harvest)
        if is_birth := kind.endswith("BIRTH"):
            device.bd_seq = _bd_seq(payload)
            _take_birth(device, payload, message, harvest)
        elif device.born and device.unchecked and any(map(device.contradicts, payload.metrics)):
            _suspect_missed_births(node, harvest)
            device.lacking = "its data do not fit the last birth that wearline saw"
        # Where a birth can be had for the asking, an old one need not be trusted.
        reader = MetricReader(device, harvest, payload.timestamp, device.born and not (rebirth and device.unchecked))
        origin = {"group": device.group, "node": device.node, "device": device.name}
        items = [origin | item for item in reader.items(payload.metrics, "", payload.timestamp)]
        reader.conclude(message, is_in_turn)
        if rebirth and device.trouble and message.received - node.asked >= _BETWEEN_REBIRTHS:
            node.asked = message.received
            self.requests.append((f"spBv1.0/{device.group}/NCMD/{device.node}", _rebirth_request(message.received)))
        return Report(items, device, is_birth)

    def _find(self, group: str, name: str, device: str | None) -> tuple[_Node, Device]:
        node = self._nodes.get((group, name)) or _Node()
        if device not in node.devices:
            if self._devices >= self._limits.assets:
                raise ValueError(f"there are already {self._devices:,} devices: raise assets under [limits]")
            self._nodes[group, name], node.devices[device] = node, Device(group, name, device)
            self._devices += 1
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

    def _count(self, node: _Node, payload: Any, message: Message, harvest: Harvest) -> bool:
        """Returns whether the message is the next in the node's sequence."""
        if not payload.HasField("seq"):
            return True
        is_in_turn = node.seq is None or payload.seq in (node.seq, (node.seq + 1) % 256)
        if not is_in_turn:
            gap = f"seq went from {node.seq} to {payload.seq}: messages were lost or reordered. This one is kept"
            harvest.reject(message, gap, "")
        node.seq = payload.seq
        return is_in_turn


def note_contact(report: Report, events: list[Any], received: int, harvest: Harvest) -> None:
    """Remember which assets a device stands for, so that its death can mark them."""
    heard, known = report.device.heard, len(report.device.heard)
    for event in events:
        heard[event.asset] = max(heard.get(event.asset, 0), event.time)
    if len(heard) > known:
        report.device.keep(harvest)
    if report.is_birth:
        harvest.contacts += [Contact(received, asset, True) for asset in heard]


def _take_birth(device: Device, payload: Any, message: Message, harvest: Harvest) -> None:
    trusted_from = device.trusted_from
    if device.declare(declared(payload.metrics, ""), payload.timestamp) and trusted_from is not None:
        warning = (
            "this birth is kept, but it changes aliases. If they changed while wearline was away, "
            f"the device's data since {format_time(trusted_from)} are stored under the wrong names"
        )
        harvest.reject(message, warning, "")


def _bd_seq(payload: Any) -> int | None:
    return next((m.long_value or m.int_value for m in payload.metrics if m.name == b"bdSeq"), None)


def _node_dies(node: _Node, itself: Device, bd_seq: int | None, received: int, harvest: Harvest) -> None:
    if bd_seq is not None and bd_seq == itself.bd_seq:
        # It ends the very connection that the known births began.
        for device in node.devices.values():
            device.trusted_from = None
    elif None not in (bd_seq, itself.bd_seq) and itself.born and not itself.unchecked:
        return  # The will of an earlier connection.
    _lose(list(node.devices.values()), received, harvest)
    _end_births(node, harvest)


def _lose(devices: list[Device], time: int, harvest: Harvest) -> None:
    # A device's clock may be ahead of ours, and its last event must not look like a return.
    harvest.contacts += [Contact(max(time, last), asset, False) for d in devices for asset, last in d.heard.items()]


def _end_births(node: _Node, harvest: Harvest) -> None:
    node.seq = None
    for device in node.devices.values():
        if device.born or device.trouble:
            device.born, device.lacking, device.fault = False, "", ""
            device.keep(harvest)


def _suspect_missed_births(node: _Node, harvest: Harvest) -> None:
    """A node numbers the aliases of all its devices together, so one missed birth casts doubt on all."""
    for device in node.devices.values():
        if device.born and device.unchecked:
            device.born = False
            device.keep(harvest)


def _trouble(node: _Node) -> str:
    troubled = [device for device in node.devices.values() if device.trouble]
    if not troubled:
        return ""
    first = troubled[0]
    return first.trouble if first.name is None else f"at the device {first.name}, {first.trouble}"


def _rebirth_request(time: int) -> bytes:
    metric = {"name": b"Node Control/Rebirth", "timestamp": time // 1000, "datatype": _BOOLEAN, "boolean_value": True}
    return Payload(timestamp=time // 1000, metrics=[metric]).SerializeToString()
