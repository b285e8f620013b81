"""The report's plots, as SVG. They hold figures and fixed words, and none of the user's text."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from ....models.evaluation.results import CalibrationBand
from ..results import ScoredStep

_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 400, 26, 226
_QUARTERS = np.linspace(0, 1, 5)


def calibration_plot(bands: Sequence[CalibrationBand]) -> str:
    top = _round_up(max(max(band.predicted, band.observed) for band in bands))
    most = max(band.forecasts for band in bands)
    marks = [_line([(0, 0), (1, 1)], "aim")]
    for band in bands:
        radius = 3 + 6 * (band.forecasts / most) ** 0.5
        marks.append(_dot(band.predicted / top, band.observed / top, radius, "predicted"))
    labels = [(x, _percent(x * top), "middle") for x in _QUARTERS]
    return _frame("Share that failed, by forecast risk", top, labels, marks)


def history_plot(steps: Sequence[ScoredStep], zone: tzinfo) -> str:
    top = _round_up(max(max(step.predicted, step.observed) for step in steps))
    times = [datetime.fromisoformat(step.time).astimezone(zone) for step in steps]
    span = times[-1] - times[0]
    places = [(time - times[0]) / span if span else 0.5 for time in times]
    predicted = [(x, step.predicted / top) for x, step in zip(places, steps, strict=True)]
    marks = [_line(predicted, "predicted") if span else _dot(*predicted[0], 5, "predicted")]
    marks += [_dot(x, step.observed / top, 3, "observed") for x, step in zip(places, steps, strict=True)]
    form = "%Y-%m-%d" if span.days > 3 else "%Y-%m-%d %H:%M"
    ends = [(0.0, f"{times[0]:{form}}", "start"), (1.0, f"{times[-1]:{form}}", "end")]
    return _frame("Mean risk (line) and share that failed (dots)", top, ends, marks)


def _round_up(p: float) -> float:
    return next((top for top in (0.004, 0.01, 0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8) if p <= top), 1.0)


def _percent(p: float) -> str:
    return f"{100 * p:.3g}%"


def _place(x: float, y: float) -> tuple[float, float]:
    return round(_LEFT + x * (_RIGHT - _LEFT), 1), round(_BOTTOM - y * (_BOTTOM - _TOP), 1)


def _line(points: Sequence[tuple[float, float]], kind: str) -> str:
    path = " ".join("{},{}".format(*_place(*point)) for point in points)
    return f'<polyline class="{kind}" points="{path}"/>'


def _dot(x: float, y: float, radius: float, kind: str) -> str:
    return '<circle class="{}" cx="{}" cy="{}" r="{:.1f}"/>'.format(kind, *_place(x, y), radius)


def _frame(title: str, top: float, labels: Sequence[tuple[float, str, str]], marks: Sequence[str]) -> str:
    parts = [f'<text x="{_LEFT}" y="12">{title}</text>']
    for y in _QUARTERS:
        parts.append(_line([(0, y), (1, y)], "rule"))
        parts.append(f'<text x="{_LEFT - 8}" y="{_place(0, y)[1] + 4}" text-anchor="end">{_percent(y * top)}</text>')
    for x, text, anchor in labels:
        parts.append(f'<text x="{_place(x, 0)[0]}" y="{_BOTTOM + 20}" text-anchor="{anchor}">{text}</text>')
    return f'<svg viewBox="0 0 420 252" role="img" aria-label="{title}">{"".join([*parts, *marks])}</svg>'
