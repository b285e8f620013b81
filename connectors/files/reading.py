"""A file as batches of events."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..events import Batch, Rules
from .recipe import Recipe
from .rows import Layout, to_batch
from .tables import read_chunks


@dataclass(frozen=True)
class Part:
    batch: Batch
    progress: float
    notes: list[str]


def read_file(path: Path, name: str, recipe: Recipe, rules: Rules, now: int, most_bytes: int) -> Iterator[Part]:
    layout = None
    for chunk in read_chunks(path, name, recipe.encoding):
        layout = layout or Layout(chunk.header, name)
        batch = to_batch(chunk, layout, Path(name).name, rules, now)
        yield Part(batch, chunk.progress, [f"Columns not read: {', '.join(layout.ignored)}."] if layout.ignored else [])
