"""`wearline backtest`."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from ....connectors.errors import UserError, mistake_in
from ....connectors.times import parse_duration, parse_time
from ...backtest.plan import Plan
from ...backtest.report import tables as report_tables
from ...backtest.results import BacktestReport, ClassScores
from ...settings.plant import Settings, load_settings
from ..output import tables
from .status import open_backend, progress_bar

_Report = TypeVar("_Report", bound=msgspec.Struct)


class Steps(NamedTuple):
    """The options that say what to replay, as they were typed."""

    name: str | None
    since: str | None
    until: str | None
    every: str | None
    at: list[str]


def _plan(settings: Settings, steps: Steps) -> Plan:
    name, since, until, every, at = steps
    if name is not None and name not in settings.class_tables:
        raise UserError(f"--class: name one of the classes of {settings.path}: {', '.join(settings.class_tables)}.")
    if at and (since, until, every) != (None, None, None):
        raise UserError("--at names the times itself. Leave out --from, --to and --every.")
    with mistake_in("--from"):
        first = None if since is None else parse_time(since, settings.zone)
    with mistake_in("--to"):
        last = None if until is None else parse_time(until, settings.zone)
    if first is not None and last is not None and first > last:
        raise UserError("--from lies after --to. Swap them.")
    with mistake_in("--every"):
        # A bare number counts in the classes' unit, if they agree on one.
        units = {c.unit for c in settings.classes.values() if name in (None, c.name)} if every else set()
        step = None if every is None else parse_duration(every, units.pop() if len(units) == 1 else None)
    with mistake_in("--at"):
        return Plan(name, first, last, step, tuple(parse_time(time, settings.zone) for time in at))


def show_backtest(plant: Path, steps: Steps, as_json: bool, html: Path | None) -> None:
    settings = load_settings(plant)

    def reports(plan: Plan) -> Generator[float | BacktestReport]:
        with open_backend(settings) as backend:
            yield from backend.backtest(plan)

    present(settings, steps, reports, as_json, html)


def present(
    settings: Settings,
    steps: Steps,
    reports: Callable[[Plan], Generator[float | BacktestReport]],
    as_json: bool,
    html: Path | None,
) -> None:
    plan = _plan(settings, steps)
    # Before the replay, which may take minutes.
    if html is not None and (html.is_dir() or not html.parent.is_dir()):
        raise UserError(f"--html: cannot write {html}. Name a file in a folder that exists.")
    if html is not None and html.resolve() in (settings.path.resolve(), settings.store.resolve()):
        raise UserError(f"--html: that would overwrite {html}. Name another file.")
    with closing(reports(plan)) as steps_done:
        report = follow_replay(steps_done)
    if as_json:
        print(json.dumps(msgspec.to_builtins(report), allow_nan=False))
    else:
        for found in report.classes:
            _print(found, settings.zone)
    sys.stdout.flush()
    if html is not None:
        _write(html, report, settings)
    for note in report.notes:
        print(f"Note: {note}", file=sys.stderr)
    if not report.complete:
        sys.exit(1)


def follow_replay(steps: Iterable[float | _Report]) -> _Report:
    """Show a replay's progress, and return the report that it ends with."""
    reports: list[_Report] = []
    with progress_bar("Replaying") as show_progress:
        for step in steps:
            if isinstance(step, float | int):
                show_progress(step)
            else:
                reports.append(step)
    return reports[-1]


def _write(path: Path, report: BacktestReport, settings: Settings) -> None:
    from ...backtest.report.html import html_report

    try:
        path.write_text(html_report(report, settings.path.name, settings.zone), "utf-8", "replace")
    except OSError as error:
        raise UserError(f"--html: cannot write {path}: {error.strerror}. Choose another file.") from None
    print(f"Wrote {path}", file=sys.stderr)


def _print(found: ClassScores, zone: tzinfo) -> None:
    out = tables.console()
    out.print(found.asset_class, style="bold")
    out.print(f"{report_tables.overview(found, zone)}\n")
    for horizon in found.horizons:
        out.print(report_tables.heading(horizon, found.unit), style="bold")
        out.print(f"{horizon.verdict}\n")
        for table in report_tables.horizon_tables(horizon, found.unit):
            tables.print_text_table(out, table)
    tables.print_text_table(out, report_tables.life_table(found))
    if blend := report_tables.last_life_models(found):
        tables.print_text_table(out, blend)
    out.print("Drift", style="bold")
    out.print("\n".join(report_tables.drift_lines(found.drift, zone)) + "\n")
