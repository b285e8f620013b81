"""The commands that work on a store, whether or not its service is running."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....connectors.errors import UserError, mistake_in
from ....connectors.times import parse_time
from ...api.remote import RemoteBackend
from ...settings.plant import Settings, load_settings

if TYPE_CHECKING:
    from ...api.local import LocalBackend

_WAIT_FOR_THE_STORE_SECONDS = 15.0


@contextmanager
def open_backend(settings: Settings, *, writes: bool = False) -> Iterator[LocalBackend | RemoteBackend]:
    """A service may be starting or stopping, or another command may have the store for a moment."""
    deadline = time.monotonic() + _WAIT_FOR_THE_STORE_SECONDS
    while not (remote := RemoteBackend.find(settings.store)):
        from ....connectors.store.database import Store, StoreInUse
        from ...api.local import LocalBackend
        from ...ingest.inbox import store_leftovers

        _ = settings.classes  # A mistake in them should not leave an empty store behind.
        for read_only in (False,) if writes else (False, True):
            try:
                store = Store(settings.store, read_only=read_only)
            except StoreInUse:
                continue
            with store:
                store_leftovers(settings, store)
                with closing(LocalBackend(settings, store)) as backend:
                    yield backend
            return
        if time.monotonic() > deadline:
            raise StoreInUse(settings.store)
        time.sleep(0.2)
    yield remote


def _ask(settings: Settings, question: str, at: str | None) -> dict[str, Any]:
    with mistake_in("--at"):
        moment = None if at is None else parse_time(at, settings.zone)
    with open_backend(settings) as backend:
        return backend.ask(question, moment)


def finish(answer: dict[str, Any]) -> None:
    sys.stdout.flush()
    for note in answer["notes"]:
        print(f"Note: {note}", file=sys.stderr)
    if not answer["complete"]:
        sys.exit(1)


def show_status(plant: Path, at: str | None, as_json: bool) -> None:
    settings = load_settings(plant)
    answer = _ask(settings, "status", at)
    if as_json:
        print(json.dumps(answer["result"], allow_nan=False))
    else:
        from ..output.tables import print_status

        print_status(answer["result"], settings)
    finish(answer)


def show_model(plant: Path, at: str | None, name: str | None, as_json: bool, as_toml: bool) -> None:
    settings = load_settings(plant)
    names = list(settings.class_tables)
    if as_json and as_toml:
        raise UserError("Choose one of --json and --toml.")
    if (name is not None and name not in names) or (name is None and as_toml and len(names) > 1):
        raise UserError(f"Name one of the classes of {plant} with --class: {', '.join(names)}.")
    answer = _ask(settings, "model", at)
    models = {key: model for key, model in answer["result"].items() if name in (None, key)}
    if as_json:
        print(json.dumps(models, allow_nan=False))
    elif as_toml:
        from ..output.model_file import model_toml

        for key, model in models.items():
            print(model_toml(settings.class_tables[key], model), end="")
    else:
        from ..output.tables import print_models

        print_models(models)
    finish(answer)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share which is done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=1)
        yield lambda share: progress.update(task, completed=share)


def export_tables(plant: Path, folder: Path, as_csv: bool) -> None:
    with open_backend(load_settings(plant)) as backend:
        for path in backend.export(folder, as_csv):
            print(path)
