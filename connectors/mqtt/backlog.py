"""Telling whether a backlog was cut. No broker says that it has dropped messages, so only the length can show it."""

from __future__ import annotations

_LONGEST_LULL_SECONDS = 1.0
_LONGEST_BACKLOG_SECONDS = 30.0
_SPAN_SECONDS = 1.0
# In shares of the queue. A full one comes with the messages that were in flight, and the live rate is only estimated.
_BELOW, _ABOVE = 0.1, 0.15


class BacklogGauge:
    """Watches the count of messages from `began` on, for a backlog of `queue` and `in_flight` messages together.

    Live messages arrive behind the backlog. Their rate is taken in two spans after it, and by both the rest must fit.
    """

    def __init__(self, queue: int, began: float, in_flight: int = 0) -> None:
        self._full, self._began = queue + in_flight, began
        self._least, self._most = self._full - _BELOW * queue, self._full + _ABOVE * queue
        self._count, self._grew = 0, 0.0
        self._samples: list[tuple[float, int]] = []
        self._next_sample: float | None = None
        self.is_cut: bool | None = None
        """None while it is too early to say."""

    def note(self, now: float, count: int) -> None:
        if self.is_cut is not None:
            return
        elapsed = now - self._began
        if count > self._count:
            self._count, self._grew = count, elapsed
        if self._next_sample is None:
            if count >= self._least:
                # By then a backlog that is no longer has ended.
                self._next_sample = 2 * elapsed + _SPAN_SECONDS / 4
            elif elapsed - self._grew > _LONGEST_LULL_SECONDS or elapsed > _LONGEST_BACKLOG_SECONDS:
                self.is_cut = False
        elif elapsed >= self._next_sample:
            self._samples.append((elapsed, count))
            self._next_sample = elapsed + max(_SPAN_SECONDS, self._samples[0][0])
            if len(self._samples) == 3:
                self.is_cut = self._fits()

    def _fits(self) -> bool:
        (t0, n0), (t1, n1), (t2, n2) = self._samples
        rates = (n1 - n0) / (t1 - t0), (n2 - n1) / (t2 - t1)
        return n0 >= self._full and all(self._least <= n0 - rate * t0 <= self._most for rate in rates)
