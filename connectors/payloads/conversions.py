"""From what a device sends to what it means: process data, scales and status codes."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..events import has_no_value, measurement

_CODES = {"int8": "b", "int16": "h", "int32": "i", "int64": "q"}
_CODES |= {f"u{name}": code.upper() for name, code in _CODES.items()} | {"float32": "f", "float64": "d"}
_ORDERS = ("big", "little", "swapped")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?(?![1-9]\d{0,2},\d{3}\s*$)\d*,\d+\s*")
_RANGE = re.compile(r"(-?\d+)\.\.(-?\d+)")


def number(value: object, indicator: str) -> float:
    """A comma marks decimals, unless it could as well group thousands."""
    is_comma = isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value)
    return measurement(str(value).replace(",", ".") if is_comma else value, indicator)


def short_float(value: float) -> float:
    """A 32-bit 2.8 as 2.8, and not as 2.7999999523, which lies in another band."""
    return float(str(np.float32(value)))


def code(value: object) -> str:
    """The same text for 1, 1.0 and "1", and for true and "TRUE"."""
    text = str(value).strip().casefold()
    return text.removesuffix(".0") if text.removeprefix("-")[:-2].isdigit() else text


@dataclass(frozen=True)
class Field:
    """A number inside process data, which come as hexadecimal text or as a list of bytes."""

    type: str
    byte: int
    order: str
    shift: int
    bits: int | None

    def __post_init__(self) -> None:
        if self.type not in _CODES:
            raise ValueError(f"type must be one of {', '.join(_CODES)}")
        if self.order not in _ORDERS:
            raise ValueError(f"order must be one of {', '.join(_ORDERS)}")
        room = 0 if "float" in self.type else 8 * struct.calcsize(_CODES[self.type])
        if min(self.byte, self.shift) < 0 or (self.bits is not None and self.bits < 1):
            raise ValueError("byte and shift count from 0, and bits from 1")
        if self.shift + (self.bits or 0) > room:
            raise ValueError(f"shift and bits need a whole number that has room for them, not a {self.type}")

    def read(self, data: object, indicator: str) -> float:
        try:
            raw = bytes(data) if isinstance(data, list) else bytes.fromhex(data.lower().removeprefix("0x"))  # pyright: ignore[reportAttributeAccessIssue]
        except (ValueError, TypeError, AttributeError):
            raise ValueError(f"the data of {indicator}, {str(data)[:60]!r}, are not hexadecimal text") from None
        size = struct.calcsize(_CODES[self.type])
        if len(own := raw[self.byte : self.byte + size]) < size:
            raise ValueError(f"{indicator} needs {self.byte + size} bytes, but the data have {len(raw)}")
        if self.order == "swapped":
            own = b"".join(own[k : k + 2] for k in reversed(range(0, size, 2)))
        (value,) = struct.unpack(("<" if self.order == "little" else ">") + _CODES[self.type], own)
        if isinstance(value, float):
            return short_float(value) if size == 4 else value
        value >>= self.shift
        return value if self.bits is None else wrapped(value, self.bits, signed=self.type[0] == "i")


def wrapped(value: int, bits: int, *, signed: bool) -> int:
    """The lowest bits, in two's complement if signed."""
    value &= (1 << bits) - 1
    return value - (1 << bits) if signed and value >> (bits - 1) else value


@dataclass(frozen=True)
class Channel:
    """How one indicator is made from a value that arrives."""

    indicator: str
    scale: float = 1.0
    offset: float = 0.0
    missing: Sequence[float] = ()
    field: Field | None = None

    def read(self, value: object) -> float:
        """NaN where there is no value."""
        if has_no_value(value):
            return math.nan
        raw = number(self.field.read(value, self.indicator) if self.field else value, self.indicator)
        if raw in self.missing:
            return math.nan
        if (self.scale, self.offset) == (1, 0):
            return raw
        # So that 28 times 0.1 is 2.8, and lies on an edge of 2.8.
        return measurement(f"{raw * self.scale + self.offset:.15g}", self.indicator)


class StateTable:
    """From status codes to states. A key may be a range such as "100..199", or "*" for all the rest."""

    def __init__(self, table: Mapping[str, str]) -> None:
        self._states = {code(key): state for key, state in table.items()}
        ranges = ((_RANGE.fullmatch(key), state) for key, state in self._states.items())
        self._ranges = [(int(found[1]), int(found[2]), state) for found, state in ranges if found]

    def __getitem__(self, status: object) -> str:
        """Empty for a status that says nothing."""
        if isinstance(status, list | dict):
            raise ValueError(f"the status {str(status)[:60]} is not a single code")
        if (key := code(status)) in self._states:
            return self._states[key]
        if re.fullmatch(r"-?[0-9]{1,20}", key):
            for low, high, state in self._ranges:
                if low <= int(key) <= high:
                    return state
        if "*" not in self._states:
            raise ValueError(f"the status {key[:60]!r} is not under states: add it there")
        return self._states["*"]
