"""Reading and writing TOML, with errors that name the key."""

from __future__ import annotations

import codecs
import difflib
import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ..connectors.errors import UserError

_T = TypeVar("_T", bound=msgspec.Struct)
_WORDS = {"`str`": "text", "`float`": "a number", "`int`": "a number", "`bool`": "true or false"}
_WORDS |= {"`array`": "a list", "`object`": "a table", " | null": ""}


def read(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (codecs.BOM_LE, codecs.BOM_BE) else "utf-8-sig"))
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. `wearline init` writes a settings file.") from None
    except UnicodeError:
        raise UserError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}.") from None


def composed(item: Any) -> Any:
    """With its accents spelt as they are in the names of events."""
    if isinstance(item, dict):
        return {composed(key): composed(entry) for key, entry in item.items()}
    if isinstance(item, list):
        return [composed(entry) for entry in item]
    return unicodedata.normalize("NFC", item) if isinstance(item, str) else item


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` before the message of any ValueError from within."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def convert(table: object, shape: type[_T]) -> _T:
    known = [field.encode_name for field in msgspec.structs.fields(shape)]
    for key in table if isinstance(table, dict) else ():
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."
            raise ValueError(f"there is no key {key!r}. {hint}")
    try:
        return msgspec.convert(table, shape)
    except msgspec.ValidationError as error:
        message = re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", str(error))
        message = re.sub(r"Object missing required field `(.*)`", r"the key '\1' is missing", message)
        message = message.replace(" | null", "").replace("Expected", "expected")
        for word, plain in _WORDS.items():
            message = message.replace(word, plain)
        raise ValueError(message) from None


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(item: object) -> str:
    """Any value on one line. Keys whose value is None are left out."""
    if isinstance(item, Mapping):
        pairs = ", ".join(f"{key(k)} = {value(v)}" for k, v in item.items() if v is not None)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(value, item))}]"
    return json.dumps(item, ensure_ascii=False)


def long_list(items: list[Any]) -> str:
    return "[\n" + "".join(f"  {value(item)},\n" for item in items) + "]"
