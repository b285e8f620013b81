"""Reading and writing TOML, with errors that name the key."""

from __future__ import annotations

import difflib
import json
import math
import re
import secrets
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ...connectors.errors import UserError

_T = TypeVar("_T", bound=msgspec.Struct)
_PLACES_TRIED = 500
_WORDS = {"`str`": "text", "`float`": "a number", "`int`": "a number", "`bool`": "true or false"}
_WORDS |= {"`array`": "a list", "`object`": "a table", " | null": ""}


class UnknownKey(ValueError):
    """A table has a key that its settings do not know."""

    def __init__(self, message: str, key: str, table: dict[str, Any]) -> None:
        super().__init__(message)
        self.key, self.table = key, table


def read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_text(path))
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. `wearline init` writes a settings file.") from None
    except UnicodeError:
        raise UserError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        is_escape = "\\" in str(error) or "hex value" in str(error)
        hint = " Write a path with / or in 'single quotes'." if is_escape else ""
        raise UserError(f"{path} is not valid TOML: {error}.{hint}") from None


def read_secret(path: Path, key: str) -> str:
    try:
        return _text(path).rstrip("\n")
    except OSError as error:
        raise ValueError(f"{key}: cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise ValueError(f"{key}: {path} is not UTF-8 text") from None


def _text(path: Path) -> str:
    raw = path.read_bytes()
    return re.sub(r"\r+\n?", "\n", raw.decode(json.detect_encoding(raw)))


@contextmanager
def mistake_in_file(path: Path) -> Iterator[None]:
    """Turn any ValueError from within into a UserError that names the file, and the line of an unknown key."""
    try:
        yield
    except ValueError as error:
        line = _line_of(error, path) if isinstance(error, UnknownKey) else None
        raise UserError(f"{path}{f', line {line}' if line else ''}: {error}") from None


def _line_of(error: UnknownKey, path: Path) -> int | None:
    """tomllib keeps no lines. So each place that spells the key is renamed in turn, to see which table changes."""
    with suppress(OSError, UnicodeError):
        text, mark = composed(_text(path)), "_" + secrets.token_hex(8)
        wanted = {mark if key == error.key else key for key in error.table}
        for found in islice(re.finditer(re.escape(error.key), text), _PLACES_TRIED):
            with suppress(tomllib.TOMLDecodeError):
                changed = tomllib.loads(text[: found.start()] + mark + text[found.end() :])
                # A table whose name heads several lines is split by the renaming.
                if any(mark in table and table.keys() - {error.key} == wanted for table in _tables(changed)):
                    return text.count("\n", 0, found.start()) + 1
    return None


def _tables(item: Any) -> Iterator[dict[str, Any]]:
    if isinstance(item, dict):
        yield item
    for inner in item.values() if isinstance(item, dict) else item if isinstance(item, list) else ():
        yield from _tables(inner)


def composed(item: Any) -> Any:
    """Return the item with its accents spelt as they are in the names of events."""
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
    except UnknownKey as error:
        raise UnknownKey(f"{place}: {error}", error.key, error.table) from None
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def convert(table: object, shape: type[_T]) -> _T:
    known = [field.encode_name for field in msgspec.structs.fields(shape)]
    for key in (given := table if isinstance(table, dict) else {}):
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."
            raise UnknownKey(f"there is no key {key!r}. {hint}", key, given)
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


# Not tomli-w, which cannot put a table on one line of a file that is otherwise written by hand.
def value(item: object) -> str:
    """Any value on one line. Keys whose value is None are left out."""
    if isinstance(item, Mapping):
        pairs = ", ".join(f"{key(k)} = {value(v)}" for k, v in item.items() if v is not None)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(value, item))}]"
    return str(item) if isinstance(item, float) and not math.isfinite(item) else json.dumps(item, ensure_ascii=False)


def long_list(items: list[Any]) -> str:
    return "[\n" + "".join(f"  {value(item)},\n" for item in items) + "]"
