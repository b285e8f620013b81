"""The commands that work on a store, whether or not its service is running."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from ....connectors.errors import UserError, mistake_in
from ....connectors.times import parse_time
from ...api.backend import Backend
from ...api.plant import Plant, backend_of
from ...monitoring.answers import Answer
from ...settings.plant import Settings, load_settings


@contextmanager
def open_backend(settings: Settings, *, writes: bool = False) -> Iterator[Backend]:
    with Plant(settings, writes=writes) as plant:
        yield backend_of(plant)


def time_of(at: str | None, settings: Settings) -> int | None:
    """Read the option --at."""
    with mistake_in("--at"):
        return None if at is None else parse_time(at, settings.zone)


def print_json(result: object) -> None:
    print(json.dumps(msgspec.to_builtins(result), allow_nan=False))


def finish(answer: Answer[Any]) -> None:
    """Print an answer's notes, and fail if it is not complete."""
    sys.stdout.flush()
    for note in answer.notes:
        print(f"Note: {note}", file=sys.stderr)
    if not answer.complete:
        sys.exit(1)


def show_status(plant: Path, at: str | None, as_json: bool) -> None:
    settings = load_settings(plant)
    time = time_of(at, settings)
    with open_backend(settings) as backend:
        answer = backend.status(time)
    if as_json:
        print_json(answer.result)
    else:
        from ..output.tables import print_status

        print_status(answer.result, settings, answer.reasons)
    finish(answer)


def show_model(plant: Path, at: str | None, name: str | None, as_json: bool, as_toml: bool) -> None:
    settings = load_settings(plant)
    names = list(settings.class_tables)
    if as_json and as_toml:
        raise UserError("Choose one of --json and --toml.")
    if (name is not None and name not in names) or (name is None and as_toml and len(names) > 1):
        raise UserError(f"Name one of the classes of {plant} with --class: {', '.join(names)}.")
    time = time_of(at, settings)
    with open_backend(settings) as backend:
        answer = backend.model(time)
    models = {key: model for key, model in answer.result.items() if name in (None, key)}
    if as_json:
        print_json(models)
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
