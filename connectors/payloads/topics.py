"""Topic patterns with named parts, and the subscriptions that they need."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import combinations, zip_longest

_PART = re.compile(r"\{([A-Za-z_]\w*)(\.\.\.)?\}")
_SHARED = re.compile(r"\$share/[^/+#{}]+/(?=.)")
_RESERVED, _ESCAPED = re.compile("[/+#%]"), re.compile("%(2[FB35])", re.IGNORECASE)


def escape(name: str) -> str:
    """A name as one level of a topic, which is never a wildcard.

    >>> escape("hall/pump #1")
    'hall%2Fpump %231'
    """
    return _RESERVED.sub(lambda found: f"%{ord(found[0]):02X}", name)


def unescape(text: str) -> str:
    """The name that `escape` was given. Any other percent sign is part of the name.

    >>> unescape("hall%2Fpump %231"), unescape("load 50%20"), unescape("%252F")
    ('hall/pump #1', 'load 50%20', '%2F')
    """
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text) if "%" in text else text


def split_shared(text: str) -> tuple[str, str]:
    """The start that makes a filter a shared subscription, if any, and the rest, which topics must match.

    >>> split_shared("$share/wear/plant/#"), split_shared("plant/#")
    (('$share/wear/', 'plant/#'), ('', 'plant/#'))
    """
    found = _SHARED.match(text)
    if not found and text.startswith("$share/"):
        raise ValueError(f'{text!r} is not a shared subscription such as "$share/GROUP/plant/#"')
    return (found[0], text[found.end() :]) if found else ("", text)


class Pattern:
    """A pattern of topics, with named parts.

    `{name}` stands for a level or a part of one, and `{name...}` for several. `+` and `#` are as in MQTT.

    >>> pattern = Pattern("site/{place...}/pump-{number}/+")
    >>> pattern.match("site/north/hall/pump-7/x"), pattern.filter
    ({'place': 'north/hall', 'number': '7'}, 'site/#')
    """

    def __init__(self, text: str) -> None:
        group, own = split_shared(text)
        levels = own.split("/")
        plain = [_PART.sub("", level) for level in levels]
        if not text or "\0" in text or any("{" in level or "}" in level for level in plain):
            raise ValueError(f'{text!r} is not a topic pattern such as "plant/{{asset}}/{{indicator}}"')
        if "#" in levels[:-1] or any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
            raise ValueError(f"in {text!r}, + and # must stand for a whole level, and # must come last")
        parts = _PART.findall(text)
        self.text, self.names = text, [name for name, _ in parts]
        if len(set(self.names)) < len(parts) or sum(bool(many) for _, many in parts) > 1:
            raise ValueError(f"in {text!r}, each name may stand once, and only one may end in ...")
        whole = "/".join(map(_expression, levels)).replace("/#", "(?:/.*)?").replace("#", ".*")
        self._expression = re.compile(whole, re.DOTALL)
        wild = ["#" if "...}" in level else "+" if "{" in level else level for level in levels]
        self.filter = group + "/".join(wild[: wild.index("#") + 1] if "#" in wild else wild)

    def match(self, topic: str) -> dict[str, str] | None:
        found = self._expression.fullmatch(topic)
        if found and "%" in topic:
            return {name: unescape(part) for name, part in found.groupdict().items()}
        return found and found.groupdict()


def _expression(level: str) -> str:
    if level in ("+", "#"):
        return "[^/]*" if level == "+" else level
    pieces = _PART.split(level)
    named = (f"(?P<{name}>{'.+' if many else '[^/]+'})" for name, many in zip(pieces[1::3], pieces[2::3], strict=True))
    return "".join(re.escape(text) + part for text, part in zip_longest(pieces[::3], named, fillvalue=""))


def disjoint(filters: Iterable[str]) -> list[str]:
    """Filters that cover these, and of which no two match one topic. A broker may send a copy for each match.

    >>> disjoint(["a/+/c", "a/b/+", "a/b", "x/#", "x/y"])
    ['a/+/+', 'a/b', 'x/#']
    >>> disjoint(["$share/g/a/+", "$share/g/a/b", "$share/g/x/#", "x/y"])
    ['$share/g/a/+', 'x/#']
    """
    found = {(tuple(own.split("/")), group) for group, own in map(split_shared, filters)}
    while pair := next((pair for pair in combinations(sorted(found), 2) if _cover(pair[0][0], pair[1][0])), None):
        (first, group), (second, other_group) = pair
        found = found - set(pair) | {(_cover(first, second), group if group == other_group else "")}
    return sorted(group + "/".join(levels) for levels, group in found)


def _cover(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    """The narrowest filter that covers both. It is empty if they do not overlap."""
    if first[0].startswith("$") != second[0].startswith("$"):
        return ()  # No wildcard matches the broker's own topics.
    levels = []
    for one, other in zip_longest(first, second):
        if "#" in (one, other):
            return (*levels, "#")
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return ()
        levels.append(one if one == other else "+")
    return tuple(levels)
