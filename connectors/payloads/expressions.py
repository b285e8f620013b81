"""JMESPath, with functions that reach the rest of the message."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Sequence
from typing import Any

import jmespath
from jmespath import exceptions, functions, visitor

from .formats import parse_json

_QUOTING = "Put fixed text in 'single quotes', a number in `backticks`, and a key with other signs in \"double quotes\""


def _takes(*types: str) -> Any:
    """Null is let through, since a key that is absent is no mistake."""
    arguments: list[Any] = [{"types": [kind, "null"] if kind else []} for kind in types]
    return functions.signature(*arguments)


class Scope(functions.Functions):
    """Where an expression stands: in a message's topic, and inside the items that led to its own."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self.path: Sequence[Any] = ()
        """From the payload down to the item."""
        self.visit = visitor.TreeInterpreter(jmespath.Options(custom_functions=self)).visit

    @_takes("string")
    def _func_topic(self, name: str) -> str | None:
        return self.parts.get(name)

    @_takes()
    def _func_root(self) -> Any:
        return self.path[0]

    @_takes()
    def _func_parent(self) -> Any:
        return self.path[-2] if len(self.path) > 1 else None

    @_takes("object")
    def _func_entries(self, table: dict[str, Any] | None) -> Any:
        return [{"key": key, "value": value} for key, value in (table or {}).items()]

    @_takes("object", "array")
    def _func_without(self, table: dict[str, Any] | None, keys: list[Any]) -> Any:
        return table and {key: value for key, value in table.items() if key not in keys}

    @_takes("array", "array")
    def _func_pair(self, keys: list[Any] | None, values: list[Any] | None) -> Any:
        if keys is None or values is None:
            return None
        if len(keys) != len(values):
            raise ValueError(f"there are {len(keys)} names for {len(values)} values")
        return dict(zip(map(str, keys), values, strict=True))

    @_takes("string", "string")
    def _func_split(self, text: str | None, separator: str) -> Any:
        return text and text.split(separator)

    @_takes("string", "string")
    def _func_match(self, text: str | None, pattern: str) -> Any:
        found = None if text is None else re.search(pattern, text)
        return found and found[min(found.re.groups, 1)]

    @_takes("", "number")
    def _func_bit(self, word: Any, place: int) -> bool | None:
        return None if word is None else bool(int(word) >> place & 1)

    @_takes("string")
    def _func_from_base64(self, text: str | None) -> str | None:
        return text and base64.b64decode(text, validate=True).hex()

    @_takes("string")
    def _func_from_json(self, text: str | None) -> Any:
        return text and parse_json(text.encode())


class Expression:
    """It is named after its `key` in the settings. `parts` are the names in the topic pattern."""

    def __init__(self, key: str, text: str, parts: Sequence[str]) -> None:
        self.key, self.text = key, text
        try:
            self._tree = jmespath.compile(text).parsed
        except (exceptions.JMESPathError, RecursionError):
            raise ValueError(f"{key}: {text!r} is not a JMESPath expression. {_QUOTING}.") from None
        for call in _calls(self._tree):
            name, given, known = call["value"], call["children"], Scope.FUNCTION_TABLE  # pyright: ignore[reportAttributeAccessIssue]
            if name not in known:
                raise ValueError(f"{key}: there is no function {name}()")
            wanted = known[name]["signature"]
            if len(given) != len(wanted) and not (wanted and wanted[-1].get("variadic")):
                raise ValueError(f"{key}: {name}() takes {len(wanted)}, not {len(given)}, arguments")
            if name == "topic" and (given[0]["type"] != "literal" or given[0]["value"] not in parts):
                raise ValueError(f"{key}: topic() takes a name from the topic's pattern, in single quotes")

    def __call__(self, scope: Scope) -> Any:
        try:
            return scope.visit(self._tree, scope.path[-1])
        except (ValueError, TypeError, AttributeError, ArithmeticError, re.error) as error:
            raise ValueError(f"{self} failed: {str(error)[:200]}") from None

    def __str__(self) -> str:
        return f'{self.key} = "{self.text}"'


def _calls(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if node["type"] == "function_expression":
            yield node
        for child in node["children"]:
            yield from _calls(child)
