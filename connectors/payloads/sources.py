"""Other vendors' messages, read as a `[[sources]]` table describes them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import lru_cache, partial
from typing import Any

from ..alike import meant
from ..events import Reading, Rules, has_no_value, is_blank, name, sequence_number
from .conversions import Channel, StateTable, code, number
from .expressions import Expression, Scope
from .message import Harvest, Message
from .topics import Pattern

# Where .NET and OPC UA have no time, they write the start of their calendars.
_NO_TIME = re.compile(r"\s*(0000|0001|1601)-|-\d")
_NUMERIC = re.compile(r"\s*[-+]?\d+(,\d+)+(\.\d+)?\s*")


@dataclass(frozen=True)
class Source:
    """The keys are described in docs/sources.md."""

    label: str
    topic: Pattern
    format: str
    each: Sequence[Expression]
    expressions: Mapping[str, Expression]
    good: frozenset[str] | None
    assets: Mapping[str, str]
    channels: Mapping[str, Sequence[Channel]]
    """By the name under which their value arrives."""
    keep_others: bool
    state_tag: str | None
    states: StateTable | None
    zone: tzinfo | None
    time_format: str | None
    unset_before: int
    names_topic: Pattern | None
    rebirth: bool


class SourceReader:
    """Turns the messages of one source into events."""

    def __init__(self, source: Source, rules: Rules) -> None:
        self.source, self._scope = source, Scope()
        self._rules = replace(rules, zone=source.zone or rules.zone)
        self._channel_key = lru_cache(1 << 14)(partial(meant, known=source.channels))

    def read(
        self, message: Message, parts: dict[str, str], content: Any, names: Mapping[str, str] | None, harvest: Harvest
    ) -> None:
        """A bad item is rejected alone, and so is a bad value in it."""
        self._scope.parts, found = parts, False
        for path in self._items((content,), self.source.each):
            self._scope.path, found = path, True
            try:
                problems = self._item(message, names, harvest)
            except ValueError as error:
                problems = [str(error)]
            if problems:
                harvest.reject(message, f"{self.source.label}: {'; '.join(problems)}")
        if not found and content != []:
            harvest.leave("no items", self.source.each[-1])

    def names(self, parts: dict[str, str], table: Any) -> dict[str, str]:
        """What each id stands for, by a message on `names_topic`."""
        self._scope.parts, self._scope.path = parts, (table,)
        pairs = self._find("names") or []
        if not (isinstance(pairs, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)):
            raise ValueError(f"{self.source.expressions['names']} must give pairs of an id and a name")
        return {code(key): str(text) for key, text in pairs}

    def _items(self, path: tuple[Any, ...], steps: Sequence[Expression]) -> Iterator[tuple[Any, ...]]:
        if not steps:
            yield path
            return
        self._scope.path = path
        found = steps[0](self._scope)
        for item in found if isinstance(found, list) else [] if found is None else [found]:
            yield from self._items((*path, item), steps[1:])

    def _find(self, key: str) -> Any:
        expression = self.source.expressions.get(key)
        return expression and expression(self._scope)

    def _name(self, key: str) -> str:
        if is_blank(found := self._find(key)):
            raise ValueError(f"{self.source.expressions[key]} finds nothing (a fixed name goes in single quotes)")
        return name(found, key)

    def _item(self, message: Message, names: Mapping[str, str] | None, harvest: Harvest) -> list[str]:
        source, problems = self.source, []
        if isinstance(item := self._scope.path[-1], ValueError):
            raise item
        if "when" in source.expressions and not self._find("when"):
            harvest.leave("not asked for", source.expressions["when"])
            return []
        values, status = self._values(names), self._find("state")
        if source.state_tag is not None:
            status = values.pop(meant(source.state_tag, values) or source.state_tag, status)
        if not values and is_blank(status):
            harvest.leave("no value")
        elif "quality" in source.expressions and not self._is_good():
            harvest.leave("bad quality", ", ".join(values))
        elif (time := self._time(message.received)) is None and message.retained:
            # It comes again with every subscription, and nobody can say how old it is.
            harvest.leave("retained, without a time")
        else:
            time, asset = message.received if time is None else time, self._name("asset")
            asset, seq = source.assets.get(asset, asset), sequence_number(self._find("seq"))
            if values:
                self._rules.check_date(time, asset)
            for key, value in values.items():
                for channel in self._channels(key, values, harvest):
                    try:
                        if math.isnan(read := channel.read(value)):
                            harvest.leave("no value", channel.indicator)
                        else:
                            harvest.readings.append(
                                Reading(time, asset, name(channel.indicator, "indicator"), read, seq)
                            )
                    except ValueError as error:
                        problems.append(str(error))
            if not is_blank(status):
                try:
                    self._state(time, asset, status, seq, harvest)
                except ValueError as error:
                    problems.append(str(error))
        return problems

    def _values(self, names: Mapping[str, str] | None) -> dict[str, Any]:
        values: dict[str, Any] = {}
        if (table := self._find("values")) is not None:
            if not isinstance(table, dict):
                raise ValueError(f"{self.source.expressions['values']} gives {str(table)[:60]}, which is not an object")
            _flatten(table, "", values)
        if "indicator" in self.source.expressions:
            _flatten({self._name("indicator"): self._find("value")}, "", values)
        if names is None:
            return values
        if unknown := next((key for key in values if code(key) not in names), None):
            raise ValueError(f"no message on names_topic has named the id {unknown[:60]!r}")
        return {names[code(key)]: value for key, value in values.items()}

    def _channels(self, key: str, values: Mapping[str, Any], harvest: Harvest) -> Sequence[Channel]:
        value, known = values[key], self._channel_key(key)
        # Under another spelling it must not miss its conversion. Two spellings side by side are two tags.
        if known is not None and (known == key or known not in values):
            return self.source.channels[known]
        if not self.source.keep_others:
            harvest.leave("not asked for", key)
        elif isinstance(value, list) or (isinstance(value, str) and _is_a_word(value)):
            harvest.leave("not a number", key)
        else:
            return [Channel(key)]
        return []

    def _is_good(self) -> bool:
        quality, good = self._find("quality"), self.source.good
        if good is not None and quality is not None:
            return code(quality) in good
        if code(quality) not in ("true", "false"):
            remedy = "nothing" if quality is None else f"{str(quality)[:60]!r}: list the good codes under good"
            raise ValueError(f"{self.source.expressions['quality']} finds {remedy}")
        return code(quality) == "true"

    def _time(self, received: int) -> int | None:
        """Return the item's time, or None if it has none or the device's clock was never set."""
        if is_blank(found := self._find("time")) or _NO_TIME.match(str(found)):
            return None
        if self.source.time_format:
            try:
                found = datetime.strptime(str(found).strip(), self.source.time_format)
            except ValueError:
                raise ValueError(f"the time {str(found)[:60]!r} does not fit time_format") from None
        time = self._rules.time(found, received, live=True)
        return time if time >= self.source.unset_before else None

    def _state(self, time: int, asset: str, status: Any, seq: int | None, harvest: Harvest) -> None:
        state, kind = self.source.states[status] if self.source.states else status, self._find("kind")
        if state == "":
            harvest.leave("not asked for", f"status {status}")
        else:
            harvest.states.append(self._rules.state_event(time, asset, {"state": state, "kind": kind, "seq": seq}))


def _flatten(table: dict[str, Any], prefix: str, values: dict[str, Any]) -> None:
    for key, value in table.items():
        if isinstance(value, dict):
            _flatten(value, f"{prefix}{key}.", values)
        else:
            values[prefix + key] = value


def _is_a_word(text: str) -> bool:
    """Such as the name of a recipe. That is no mistake, unlike a number that cannot be read."""
    try:
        number(text, "")
    except ValueError:
        return not (has_no_value(text) or _NUMERIC.fullmatch(text))
    return False
