"""What receivers are told."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple
from urllib.parse import quote

import msgspec

from ..settings.alerts import SEVERITIES
from ..text import counted, moment

_LEVELS = {"critical": "failure", "warning": "warning", "info": "info"}


class Notice(msgspec.Struct, rename={"asset_class": "class"}):
    """The payload on MQTT, and the form in which it waits in the outbox."""

    id: str
    name: str
    asset: str | None
    status: str
    time: str
    value: float | None
    threshold: float | None
    severity: str
    asset_class: str | None
    text: str
    link: str
    recovered: bool | None = None
    """Whether there is evidence that the trouble is over. Only a resolution has it."""

    @property
    def headline(self) -> str:
        return f"{about}: {self.name}" if (about := self.asset or self.asset_class) else self.name


class Wording(NamedTuple):
    """A notice as a person reads it."""

    title: str
    body: str
    level: str


def link(site: str, asset: str | None, asset_class: str | None) -> str:
    if asset is not None:
        return f"{site}/asset?name={quote(asset, safe='')}"
    return f"{site}/data" if asset_class is None else f"{site}/track?class={quote(asset_class, safe='')}"


def single(notice: Notice, zone: tzinfo) -> Wording:
    title = f"{_label(notice)}: {notice.headline}"
    about = f"Alert {notice.id}, {notice.status} at {moment(notice.time, zone)} ({zone})"
    body = f"{'' if notice.asset is None else notice.asset + ': '}{notice.text}\n{notice.link}\n{about}"
    return Wording(title, body, _level(notice))


def _label(notice: Notice) -> str:
    if notice.status == "firing":
        return notice.severity.capitalize()
    return "Resolved without recovery" if notice.recovered is False else "Resolved"


def _level(notice: Notice) -> str:
    if notice.status == "firing":
        return _LEVELS[notice.severity]
    return "info" if notice.recovered is False else "success"


def digest(notices: Sequence[Notice], site: str, room: int) -> Wording:
    """Many notices as one, of at most `room` characters. What is still open comes first."""
    resolved = {notice.id for notice in notices if notice.status == "resolved"}
    latest = sorted(
        {notice.id: notice for notice in notices}.values(),
        key=lambda notice: (notice.id in resolved, notice.recovered is not False, SEVERITIES.index(notice.severity)),
    )
    fired = {notice.id for notice in notices if notice.status == "firing"}
    labels = [f"Fired and {_label(n).lower()}" if n.id in resolved and n.id in fired else _label(n) for n in latest]
    tally = Counter(notice.status for notice in latest)
    title = ", ".join(f"{counted(count, 'alert')} {status}" for status, count in tally.items())
    footer, lines = f"{site}/alerts", []
    room -= len(footer) + len(title) + 30
    for label, notice in zip(labels, latest, strict=True):
        line = f"{label}: {notice.headline}. {notice.text} (alert {notice.id})"
        if (room := room - len(line) - 1) < 0:
            left = len(latest) - len(lines)
            lines.append(f"And {left:,} more:" if lines else f"{left:,} in all:")
            break
        lines.append(line)
    return Wording(title, "\n".join([*lines, footer]), _level(latest[0]))
