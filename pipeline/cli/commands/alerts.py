"""`wearline alerts`: trying the receivers, and trying rules on the past."""

from __future__ import annotations

import json
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import tzinfo
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ....connectors.errors import UserError, mistake_in
from ....connectors.notify import key
from ....connectors.times import SECOND, format_time, parse_duration
from ...alerts.results import ReplayReport
from ...api.remote import ServiceAddress
from ...settings.plant import load_settings
from ...text import counted, length, moment, roughly
from ..output import tables
from .backtest import follow_replay
from .status import open_backend

_FAILURES_SHOWN = 20


def send_trial(plant: Path, name: str | None) -> None:
    """Send each receiver a trial notice. It skips the outbox, so that a failure shows at once."""
    from ...alerts.delivery import MQTT, routes
    from ...alerts.notices import Notice
    from ...clock import wall_time
    from ...settings.alerts import named

    settings, id_ = load_settings(plant), uuid.uuid4().hex[:16]
    with mistake_in("--rule"):
        wanted = {MQTT, *(key(address) for rule in named(settings.rules, name) for address in rule.notify)}
    running = ServiceAddress.read(settings.store)
    site = settings.http.site(running.port if running else settings.http.address[1])
    chosen = {to: route for to, route in routes(settings, f"wearline{id_[:8]}", site).items() if to in wanted}
    if not chosen:
        raise UserError(f"{plant} has nobody to tell. Add notify to an alert, or a broker under [mqtt].")
    text = "This is a trial notice from wearline. Nothing is wrong."
    trial = Notice(
        id_, "trial", None, "firing", format_time(wall_time()), None, None, "info", None, text, f"{site}/alerts"
    )

    def attempt(receiver: str) -> str:
        # A program that follows the topic must not be left with an open alert.
        notices = [trial, replace(trial, status="resolved")] if receiver == MQTT else [trial]
        try:
            chosen[receiver].deliver(notices)
        except OSError as error:
            return f"failed: {error}"
        return "delivered"

    with ThreadPoolExecutor(len(chosen)) as pool:
        outcomes = list(pool.map(attempt, chosen))
    for route, outcome in zip(chosen.values(), outcomes, strict=True):
        print(f"{route.label}: {outcome}")
    sys.exit(int(set(outcomes) != {"delivered"}))


def show_replay(plant: Path, name: str | None, every: str | None, as_json: bool) -> None:
    settings = load_settings(plant)
    with mistake_in("--every"):
        step = None if every is None else parse_duration(every)
    _ = settings.rules  # A mistake in them is reported here, with the name of this file.
    rules = [{k: v for k, v in table.items() if k != "notify"} for table in settings.alert_tables]
    with open_backend(settings) as backend:
        report = follow_replay(backend.replay(rules, name, step))
    if as_json:
        print(json.dumps(msgspec.to_builtins(report), allow_nan=False))
    else:
        _print(report, settings.zone)
    for note in report.notes:
        print(f"Note: {note}", file=sys.stderr)


def _print(report: ReplayReport, zone: tzinfo) -> None:
    out = tables.console()
    period = f"{moment(report.first, zone)} to {moment(report.last, zone)} ({zone})"
    out.print(f"Replayed {period} in steps of {roughly(report.step_seconds * SECOND)}, each from its past alone.")
    for rule in report.rules:
        unit, failures = rule.unit, rule.failures
        out.print(f"\n{rule.name} ({rule.asset_class})", style="bold")
        out.print(rule.rule)
        out.print(
            f"It would have fired {counted(rule.fired, 'time')}, for {counted(rule.assets, 'asset')}: "
            f"{rule.followed_by_failure:,} ended in a failure, {rule.resolved_without_failure:,} cleared "
            f"without one, and {rule.still_open:,} still stand."
        )
        median = "" if rule.median_warning is None else f", by a median of {length(rule.median_warning, unit)}"
        out.print(f"It was open before {rule.warned:,} of {counted(len(failures), 'failure')}{median}.\n")
        rows = [
            [f.asset, moment(f.time, zone), "none" if f.warning is None else length(f.warning, unit)]
            for f in failures[-_FAILURES_SHOWN:]
        ]
        if rows:
            title = "Failures" if len(rows) == len(failures) else f"The last {len(rows)} failures (--json has all)"
            out.print(tables.table(title, ["Asset", "Failed"], ["Warning"], rows))
