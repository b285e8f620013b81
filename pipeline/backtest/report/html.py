"""A report as one HTML file, with no script and nothing to fetch."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import tzinfo
from html import escape

from ...text import moment
from ..results import BacktestReport, ClassScores
from . import plots, tables
from .tables import TextTable

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Backtest · wearline</title><style>
body { max-width: 72rem; margin: auto; padding: 1rem; background: #f3f5f7; color: #1c2733; }
body { font: 15px/1.4 system-ui, sans-serif; }
h1, h2, p { overflow-wrap: anywhere; }
h3 { margin: 0 0 0.5rem; }
section { margin: 1rem 0; padding: 1rem; border: 1px solid #e1e6eb; border-radius: 0.5rem; background: white; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(28rem, 100%), 1fr)); gap: 1rem 2.5rem; }
.table { overflow-x: auto; }
.verdict { font-size: 1.1rem; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
caption { font-weight: 600; text-align: left; }
th, td { padding: 0.3rem 0.4rem; border-bottom: 1px solid #e1e6eb; text-align: right; }
tr > :first-child { padding-left: 0; text-align: left; }
th, small { color: #5a6776; font-size: 0.85rem; font-weight: normal; }
small { white-space: pre-line; }
svg { width: 100%; max-width: 34rem; font-size: 11px; fill: #5a6776; }
polyline { fill: none; }
.rule { stroke: #e1e6eb; }
.aim { stroke: #9aa5b1; stroke-dasharray: 4; }
polyline.predicted { stroke: #2f5d8a; stroke-width: 2; }
circle.predicted { fill: #2f5d8a; opacity: 0.8; }
.observed { fill: #9a5b00; }
</style></head><body>"""


def html_report(report: BacktestReport, plant: str, zone: tzinfo) -> str:
    parts = [_HEAD, _tag("h1", f"Backtest of {plant}"), _tag("p", f"The record ends at {moment(report.end, zone)}.")]
    parts += [_tag("p", f"Note: {note}") for note in report.notes]
    for found in report.classes:
        parts += _class(found, zone)
    return "\n".join([*parts, "</body></html>\n"])


def _class(found: ClassScores, zone: tzinfo) -> Iterator[str]:
    yield _tag("h2", found.asset_class) + _tag("p", tables.overview(found, zone))
    for horizon in found.horizons:
        yield f"<section>{_tag('h3', tables.heading(horizon, found.unit))}"
        yield f'<p class="verdict">{escape(horizon.verdict)}</p><div class="pair">'
        yield from map(_table, tables.horizon_tables(horizon, found.unit))
        if horizon.by_time:
            yield plots.history_plot(horizon.by_time, zone)
        if horizon.calibration:
            yield plots.calibration_plot(horizon.calibration)
        yield "</div></section>"
    yield f"<section>{_table(tables.life_table(found))}</section>"
    if blend := tables.last_life_models(found):
        yield f"<section>{_table(blend)}</section>"
    drift = "".join(_tag("p", line) for line in tables.drift_lines(found.drift, zone))
    yield f"<section><h3>Drift</h3>{drift}</section>"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(table: TextTable) -> str:
    lines = [("th", table.head), *(("td", row) for row in table.rows)]
    rows = "".join(f"<tr>{''.join(_tag(tag, cell) for cell in cells)}</tr>" for tag, cells in lines)
    return f'<div class="table"><table>{_tag("caption", table.title)}{rows}</table>{_tag("small", table.remark)}</div>'
