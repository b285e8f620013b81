"""The commands that correct the log, and those that copy the store."""

from __future__ import annotations

from pathlib import Path

from ....connectors.errors import UserError, mistake_in, printable
from ....connectors.events import Selection, name
from ....connectors.times import DAY, SECOND, format_time, parse_time
from ...api.remote import RemoteBackend
from ...api.results import Edit, Retraction, StoredEvent
from ...settings.plant import Settings, load_settings
from ...text import counted
from ..output.terminal import command
from .status import open_backend


def retract(
    plant: Path,
    asset: str,
    times: tuple[str | None, str | None, str | None],
    state: str | None,
    indicator: str | None,
    reason: str,
    dry_run: bool,
) -> None:
    """Retract the events that the options select. `times` are those of --at, --from and --to."""
    settings = _with_a_store(plant)
    if state is not None and indicator is not None:
        raise UserError("Choose one of --state and --indicator.")
    with mistake_in("retract"):
        kinds = (text and name(text, "name") for text in (state, indicator))
        selection = Selection(name(asset, "asset"), *_span(settings, *times), *kinds)
    with open_backend(settings, writes=not dry_run) as backend:
        found = backend.find_events(selection)
        if not found.total:
            around = selection._replace(since=selection.since - DAY, until=selection.until + DAY)
            near = "".join(f"\n  {_line(event, settings)}" for event in backend.find_events(around).events)
            raise UserError(
                f"No event of {printable(asset)} matches.{near and ' Within a day of that time there are:'}{near}"
            )
        for event in found.events:
            print(_line(event, settings))
        if more := found.total - len(found.events):
            print(f"and {more:,} more")
        if dry_run:
            print(f"Without --dry-run, this retracts {counted(found.total, 'event')}.")
        else:
            done = backend.retract(selection, reason)
            print(f"Retracted {_counts(done)}. To put them back: {command('undo', plant, done.edit)}")


def undo(plant: Path, numbers: list[int]) -> None:
    settings = _with_a_store(plant)
    with open_backend(settings, writes=bool(numbers)) as backend:
        edits = backend.undo(numbers) if numbers else [edit for edit in backend.edits() if edit.action != "undo"]
    for edit in edits:
        is_import = edit.action == "import"
        what = printable(f"import of {edit.subject}" if is_import else f"retraction of {edit.subject}")
        if numbers:
            print(f"Undid the {what}: {_counts(edit)} {'taken out' if is_import else 'put back'}.")
        else:
            time = format_time(edit.time // SECOND * SECOND, settings.zone)
            print(f"{edit.edit:>4}  {time}  {what}: {_counts(edit)}{'' if edit.stands else ' (undone)'}")
    if not numbers:
        print(f"To undo one: {command('undo', plant)} NUMBER" if edits else "There is nothing to undo.")


def back_up(plant: Path, path: Path) -> None:
    settings = _with_a_store(plant)
    if path.is_dir() or path.exists():
        raise UserError(f"{path} already exists. Name a new file, so that no earlier copy is lost.")
    with open_backend(settings) as backend:
        backend.back_up(path)
    print(f"Wrote {path}. To go back to it: {command('restore', plant, path)}")


def restore(plant: Path, path: Path) -> None:
    from ....connectors.store import backup

    store = load_settings(plant).store
    if RemoteBackend.find(store):
        raise UserError(f"The service of {store} is running. Stop it first.")
    aside = backup.restore(path, store)
    print(f"Restored {store} from {path}." + (f" The store that was there is now {aside}." if aside else ""))


def _with_a_store(plant: Path) -> Settings:
    settings = load_settings(plant)
    if not settings.store.exists():
        raise UserError(f"There is no store {settings.store} yet. `wearline import` or `wearline run` makes it.")
    return settings


def _span(settings: Settings, at: str | None, since: str | None, until: str | None) -> tuple[int, int]:
    if at is not None and since is None and until is None:
        time = parse_time(at, settings.zone)
        # Pages show whole seconds.
        return time, time + (SECOND - 1) * (time % SECOND == 0)
    if at is None and since is not None and until is not None:
        return parse_time(since, settings.zone), parse_time(until, settings.zone)
    raise ValueError("give either --at, or both --from and --to")


def _line(event: StoredEvent, settings: Settings) -> str:
    what = f"{event.kind} {event.state or ''}" if event.kind else f"{event.indicator} = {event.value:g}"
    return printable(f"{format_time(event.time, settings.zone)}  {event.asset}  {what}  (from {event.source})")


def _counts(edit: Edit | Retraction) -> str:
    return f"{counted(edit.states, 'state event')} and {counted(edit.readings, 'reading')}"
