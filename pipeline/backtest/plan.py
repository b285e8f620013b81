"""What a backtest is asked to replay."""

from __future__ import annotations

from dataclasses import dataclass

from ...connectors.errors import UserError
from ...connectors.times import SECOND

_USUAL_STEPS, _MOST_STEPS = 40, 2000
_MOST_STEPS_IN_A_HORIZON = 4


@dataclass(frozen=True)
class Plan:
    """When to make forecasts, in microseconds, and for which class. Outcomes come from the whole record."""

    name: str | None = None
    since: int | None = None
    until: int | None = None
    every: int | None = None
    at: tuple[int, ...] = ()

    def times(self, first: int, end: int, horizon: float) -> list[int]:
        """Choose the steps through a history from `first` to `end`, given its shortest horizon."""
        if self.at:
            return sorted({time for time in self.at if first <= time < end})
        start = first if self.since is None else max(self.since, first)
        stop = end - 1 if self.until is None else min(self.until, end - 1)
        usual = max((stop - start) / _USUAL_STEPS, min(horizon / _MOST_STEPS_IN_A_HORIZON, (end - first) / 4))
        step = self.every or (int(usual) // SECOND + 1) * SECOND
        # At the first event there is no past to learn from.
        times = range(start if start == self.since else start + step, stop + 1, step)
        if len(times) > _MOST_STEPS:
            raise UserError(
                f"--every: that makes {len(times):,} steps, and the limit is {_MOST_STEPS:,}. "
                "Lengthen it, or narrow the span with --from and --to."
            )
        return list(times)
