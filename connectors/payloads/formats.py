"""From the bytes of a payload to lists, tables, text and numbers. Each parser raises ValueError."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

import msgspec

from ..limits import DEEPEST_NESTING
from .influx import parse_lines

_TOO_DEEP = f"the payload is not JSON that can be read: it is nested more than {DEEPEST_NESTING} deep"
# What C's printf and JavaScript make of a missing number. Strings are matched so as to pass over them.
_NO_NUMBER = re.compile(r'("(?:[^"\\]|\\.?)*+"?)|[-+]?\b(?:nan|inf|undefined)\b', re.IGNORECASE | re.DOTALL)


def parse_json(payload: bytes) -> Any:
    try:
        try:
            content = msgspec.json.decode(payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            content = json.loads(_NO_NUMBER.sub(lambda found: found[1] or "null", _text(payload)), strict=False)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except ValueError as error:
        raise ValueError(f"the payload is not JSON ({error})") from None
    if len(payload) > 2 * DEEPEST_NESTING and payload.count(b"[") + payload.count(b"{") > DEEPEST_NESTING:
        _check_depth(content)
    return content


def _check_depth(content: Any) -> None:
    level = [content]
    for _ in range(DEEPEST_NESTING + 1):
        if not (level := [item for item in level if isinstance(item, list | dict)]):
            return
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]
    raise ValueError(_TOO_DEEP)


def _text(payload: bytes) -> str:
    """A PLC may send the whole buffer of a string, with zeros after its end."""
    try:
        return payload.decode(json.detect_encoding(payload.rstrip(b"\0"))).strip("\0 \t\r\n")
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start + 1} is not {error.encoding.upper()} text") from None


def _json_or_word(payload: bytes) -> Any:
    try:
        return parse_json(payload)
    except ValueError:
        if (text := _text(payload)).startswith(("{", "[")):
            raise
        return text


PARSERS: dict[str, Callable[[bytes], Any]] = {
    "json": _json_or_word,
    "text": _text,
    "bytes": bytes.hex,
    "influx": lambda payload: parse_lines(_text(payload)),
}
