"""Results as tables for people. Every cell is plain text, so a name is never read as markup."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import groupby
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions
from rich.segment import Segment
from rich.style import Style
from rich.text import Text

from ...monitoring.answers import ITS_TREND, AssetForecast
from ...settings.plant import Settings
from ...text import counted, moment, number, percent

if TYPE_CHECKING:
    from ....models.life.description import Move
    from ...backtest.report.tables import TextTable
    from ...learning.summary import ModelSummary

_BOLD = Style(bold=True)
_RISK_WORTH_A_CAUSE = 0.05


def console() -> Console:
    """Into a file or a pipe, lines are never folded."""
    plain = Console(markup=False, highlight=False, emoji=False)
    return plain if plain.is_terminal else Console(markup=False, highlight=False, emoji=False, width=250)


@dataclass
class Table:
    """A table of plain text. Rich's own renders each cell apart, which takes seconds for a thousand assets."""

    title: str
    head: Sequence[str]
    left: int
    """How many columns are set to the left."""
    rows: Sequence[Sequence[str]]
    show_edge: bool = True
    """Whether there is a margin, and a blank line above and below."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Segment]:
        columns, laid_out = list(zip(self.head, *self.rows, strict=True)), []
        widths = [max(_width(line) for cell in set(column) for line in cell.split("\n")) for column in columns]
        while sum(widths) + 2 * len(widths) > options.max_width and max(widths) > 1:
            widths[widths.index(max(widths))] -= 1
        for k, (column, width) in enumerate(zip(columns, widths, strict=True)):
            laid = {cell: _laid_out(console, cell, width, k < self.left) for cell in set(column)}
            laid_out.append([laid[cell] for cell in column])
        blanks = [" " * width for width in widths]
        margin, gap = (" ", "\n") if self.show_edge else ("", "")

        def lines(cells: Sequence[Sequence[str]]) -> Iterator[str]:
            for k in range(max(map(len, cells))):
                parts = [cell[k] if k < len(cell) else blank for cell, blank in zip(cells, blanks, strict=True)]
                yield (margin + "  ".join(parts)).rstrip() + "\n"

        head, *rows = zip(*laid_out, strict=True)
        # Headings stand on the rule.
        heading = reversed(list(lines([cell[::-1] for cell in head])))
        yield Segment("\n".join(_folded(console, self.title, options.max_width)) + "\n" + gap + "".join(heading), _BOLD)
        yield Segment(margin + ("-" if options.ascii_only else "─") * (sum(widths) + 2 * len(widths) - 2) + "\n")
        yield from (Segment(line) for row in rows for line in lines(row))
        yield Segment(gap)


def _width(line: str) -> int:
    return len(line) if line.isascii() else cell_len(line)


def _folded(out: Console, text: str, width: int) -> list[str]:
    if text.isprintable() and _width(text) <= width:
        return [text]
    return [line.plain.rstrip() for line in Text(text).wrap(out, width, overflow="fold")]


def _laid_out(out: Console, cell: str, width: int, left: bool) -> list[str]:
    gaps = ((line, " " * (width - _width(line))) for line in _folded(out, cell, width))
    return [line + gap if left else gap + line for line, gap in gaps]


def table(title: str, left: Sequence[str], right: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    return Table(title, [*left, *right], len(left), list(rows))


def print_text_table(out: Console, found: TextTable) -> None:
    out.print(table(found.title, found.head[:1], found.head[1:], found.rows))
    if found.remark:
        out.print(f"{found.remark}\n")


def _moment(time: datetime, zone: tzinfo) -> str:
    return moment(time.isoformat(), zone)


def likeliest(row: AssetForecast) -> str:
    chance = row.state_probability[row.state]
    return row.state + (f" {math.floor(chance * 100)}%" if chance < 0.995 else "")


def remaining_life(row: AssetForecast) -> str:
    if row.life_p05 is None:
        return "may never fail"
    median, high = ("never" if life is None else number(life) for life in (row.life_p50, row.life_p95))
    return f"{median} ({number(row.life_p05)}–{high})"


def _marked(row: AssetForecast) -> str:
    marks = [mark for mark, holds in (("flagged", row.flags), ("stale", row.stale)) if holds]
    return f"{row.asset} ({', '.join(marks)})" if marks else row.asset


def print_status(rows: Sequence[AssetForecast], settings: Settings, reasons: Mapping[str, str] | None = None) -> None:
    out, zone = console(), settings.zone
    if not rows:
        out.print(
            "No asset is in service at this time. `wearline import` adds history, and `wearline run` listens for it."
        )
        return
    out.print(f"Forecasts at {_moment(rows[0].time, zone)} ({zone})\n")
    down = []
    for name in dict.fromkeys(row.asset_class for row in rows):
        own = [row for row in rows if row.asset_class == name]
        unit, lines = own[0].unit, []
        for asset, group in groupby(own, lambda row: row.asset):
            horizons = list(group)
            first = horizons[0]
            if first.state in settings.class_tables.get(name, {}).get("down", ()):
                back = ", ".join(f"{percent(row.availability)} in {row.horizon:g} {unit}" for row in horizons)
                down.append([asset, name, likeliest(first), _moment(first.last_seen, zone), back])
                continue
            for row in horizons:
                about = [_marked(row), likeliest(row), remaining_life(row)]
                sure = f"{percent(row.reliability_low)[:-1]}–{percent(row.reliability_high)}"
                figures = (
                    percent(row.reliability),
                    sure,
                    percent(row.availability),
                    number(row.operational_time),
                )
                lines.append([*(about if row is first else [""] * 3), f"{row.horizon:g}", *figures])
        if lines:
            left = ["Asset", "State", f"Life left, {unit}\nmedian (5–95%)"]
            right = [f"Horizon\n{unit}", "Reli-\nability", "Its 90%\ninterval", "Avail-\nability", f"Time up\n{unit}"]
            out.print(table(f"{name}: {_evidence_of_all(own)}", left, right, lines), crop=False)
        assets = [row for row in own if row.horizon == own[0].horizon]
        _print_pointers(out, name, assets, settings)
        _print_reasons(out, assets, reasons or {})
    if down:
        out.print(table("Down", ["Asset", "Class", "State", "Last seen"], ["Chance of being up"], down), crop=False)


def _evidence(found: AssetForecast | ModelSummary) -> str:
    seen = f"{counted(found.failures_seen, 'failure')} seen"
    return f"{seen}, rests on {found.rests_on}" if found.mostly_prior else seen


def _evidence_of_all(rows: Sequence[AssetForecast]) -> str:
    """Say what a class's forecasts rest on. Those that rest on a trend of their own are counted apart."""
    on_trend = len({row.asset for row in rows if row.rests_on == ITS_TREND})
    said = _evidence(next((row for row in rows if row.rests_on != ITS_TREND), rows[0]))
    if not on_trend:
        return said
    return f"{said}; {counted(on_trend, 'asset')} {'rests on its' if on_trend == 1 else 'rest on their'} own trend"


def _print_reasons(out: Console, rows: Sequence[AssetForecast], reasons: Mapping[str, str]) -> None:
    for row in rows:
        if row.asset in reasons:
            out.print(f"{row.asset}: {reasons[row.asset]}\n")
    left = sum(bool(row.flags or row.rests_on == ITS_TREND) and row.asset not in reasons for row in rows)
    if reasons and left:
        out.print(f"The dashboard explains {counted(left, 'further asset')} with a flag or a trend.\n")


def _print_pointers(out: Console, name: str, rows: Sequence[AssetForecast], settings: Settings) -> None:
    def date(row: AssetForecast, time: datetime | None) -> str:
        if time is None:
            return ""
        return "now" if time == row.time else _moment(time, settings.zone)

    def flags(row: AssetForecast) -> str:
        found = ((flag.signal, flag.kind.replace("_", " "), _moment(flag.since, settings.zone)) for flag in row.flags)
        return "\n".join(f"{signal}: {kind} since {since}" for signal, kind, since in found)

    def likeliest(row: AssetForecast) -> str:
        if len(row.causes) < 2 or (risk := sum(row.causes.values())) < _RISK_WORTH_A_CAUSE:
            return ""
        cause = max(row.causes, key=row.causes.__getitem__)
        return f"{cause} ({row.causes[cause] / risk:.0%})"

    columns = {
        "Replace": [date(row, row.replace_at) for row in rows],
        "Inspect": [date(row, row.inspect_at) for row in rows],
        "Runs": [f"{row.duty:.0%}" if row.duty < 0.995 else "" for row in rows],
        "Likeliest failure": [likeliest(row) for row in rows],
        "Driven by": [row.drivers or "" for row in rows],
        "Flags": [flags(row) for row in rows],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    lines = [[row.asset, *cells] for row, *cells in zip(rows, *columns.values(), strict=True) if any(cells)]
    if lines:
        out.print(table(f"{name}: advice and causes", ["Asset", *columns], [], lines), crop=False)


def _print_wear(out: Console, model: ModelSummary) -> None:
    unit = model.unit
    if model.pace:
        out.print(f"Each life has a pace of its own, which varies by about {model.pace:.0%}.")
    if index := model.health_index:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in index.signals.items() if share >= 0.02)
        against = ", against the start of each life" if index.baseline else ""
        out.print(f"The health index{against}: {shares}.")
    if found := model.validation:
        out.print(
            f"The Brier score by which the stages were chosen: {found.brier:.4f} with them, "
            f"{found.brier_by_age:.4f} by age alone."
        )
    if advice := model.advice:
        limit, age = advice.rate_limit, advice.best_age
        rules = [
            [
                "Advised",
                f"at a failure rate of {number(limit)} per {unit}" if limit else "never",
                number(advice.cost),
            ],
            ["Best fixed age", f"at {number(age)} {unit}" if age else "never", number(advice.best_age_cost)],
            ["Run to failure", "never", number(advice.run_to_failure_cost)],
        ]
        out.print(table("Long-run cost of one asset", ["Rule", "Replace"], [f"Cost per {unit}"], rules))


def _print_grades(out: Console, model: ModelSummary) -> None:
    if (matrix := model.misclassification) and model.inspections:
        grades = list(dict.fromkeys([*matrix, *(grade for row in matrix.values() for grade in row)]))
        rows = [
            [state, *(f"{row[g]:.3f}" if g in row else "–" for g in grades), f"{model.inspections[state]:,.0f}"]
            for state, row in matrix.items()
        ]
        out.print(table("Inspections: chance of each grade", ["True state"], [*grades, "Inspections"], rows))


def estimate(move: Move, parameter: str) -> str:
    interval = getattr(move, f"{parameter}_interval")
    return number(getattr(move, parameter)) + (f" ({number(interval[0])}–{number(interval[1])})" if interval else "")


def _law(move: Move) -> str:
    if move.stages is not None:
        return f"{len(move.stages)} stages"
    return f"{move.law} on age" if move.clock == "age" else move.law


def print_models(models: Mapping[str, ModelSummary]) -> None:
    from ...backtest.report.tables import life_models_table  # It loads numpy, for which `status` must not wait.

    out = console()
    for name, model in models.items():
        lines = [
            [
                f"{move.source} → {move.target}",
                _law(move),
                estimate(move, "scale"),
                estimate(move, "shape"),
                f"{move.count:,.1f}".removesuffix(".0"),
                *("–" if chance is None else f"{chance:.3f}" for chance in (move.share, move.probability)),
            ]
            for move in model.transitions
        ]
        progress = "settled" if model.settled else "still learning" if model.converged else "not settled"
        title = f"{name}: {_evidence(model)}, {progress}"
        right = [f"Scale, {model.unit}\n(95%)", "Shape\n(95%)", "Count", "Share", "Proba-\nbility"]
        out.print(table(title, ["Move", "Law"], right, lines))
        if blend := life_models_table(model.models, model.held_out):
            print_text_table(out, blend)
        _print_wear(out, model)
        _print_grades(out, model)
        for signal, indicator in model.indicators.items() if model.stages == 1 else ():
            edges = [f"{edge:.5g}" for edge in indicator.edges]
            bands = [f"< {edges[0]}", *(f"≥ {edge}" for edge in edges)] if edges else ["any"]
            rows = zip(bands, *([f"{p:.3f}" for p in row] for row in indicator.matrix.values()), strict=True)
            out.print(table(f"{signal}: chance of each band", ["Band"], list(indicator.matrix), rows))
        for note in model.notes:
            out.print(f"Note: {note}")
