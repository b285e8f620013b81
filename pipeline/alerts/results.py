"""The report of a replay of alert rules, under the keys of `alerts replay --json`. Times are ISO 8601 text."""

from __future__ import annotations

from msgspec import Struct, field


class ReplayedFailure(Struct, frozen=True):
    """A failure, and for how long an alert had been open before it, if one was."""

    asset: str
    time: str
    warning: float | None


class RuleScores(Struct, frozen=True, kw_only=True):
    """How one rule would have done in one class. Lengths of time are in `unit`."""

    name: str
    asset_class: str = field(name="class")
    rule: str
    unit: str
    fired: int
    assets: int
    followed_by_failure: int
    resolved_without_failure: int
    still_open: int
    warned: int
    median_warning: float | None
    failures: list[ReplayedFailure]


class ReplayReport(Struct, frozen=True, kw_only=True):
    """How each rule would have done over the stored history."""

    first: str = field(name="from")
    last: str = field(name="to")
    step_seconds: float
    rules: list[RuleScores]
    notes: list[str]
