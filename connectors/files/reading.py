"""A file as batches of events.

The file is opened as a grid (formats), its header found (header) and understood (layout). Its rows then pass in
chunks (cells) into events (batches). What one chunk cannot settle is looked up by reading the whole file again.
A large, clean file of readings takes a short cut (bulk).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import printable
from ..events import Batch, Rules
from .batches import Batches
from .bulk import Loaded, Workspace, load_in_bulk
from .cells import read_cells
from .formats import open_grids
from .frames import FrameCells
from .header import find_header
from .layout import Layout
from .plain import NotPlain
from .recipe import Recipe


@dataclass(frozen=True)
class Part:
    """Some of a table's events, and what is known of the table so far."""

    batch: Batch
    progress: float
    notes: list[str]
    """All that the user should know so far: what was left out, and what was inferred from which clue."""
    facts: dict[str, str]
    """How the file is read: its format, encoding, time zone and so on."""
    columns: list[tuple[str, str]]
    """The name of each column, and what it is read as."""
    loaded: Sequence[Loaded] = ()
    """Readings that are not in the batch, but in the workspace."""


def read_file(
    source: Path | FrameCells,
    name: str,
    recipe: Recipe,
    rules: Rules,
    now: int,
    most_bytes: int,
    workspace: Workspace | None = None,
) -> Iterator[Part]:
    """Yield at least one part. A UserError may come after any of them, and then none should be kept.

    `name` is the path as the user knows it. `most_bytes` limits the size of the file once it is unpacked.
    Given a `workspace`, it may leave the readings there.
    """
    if isinstance(source, FrameCells):
        opened = nullcontext([source.grid(name)])
    else:
        opened = open_grids(source, name, recipe, most_bytes)
    with opened as grids:
        layout = Layout(find_header(grids, recipe, name), recipe, name)
        batches = Batches(layout, rules, now)
        if workspace:
            with suppress(NotPlain), closing(load_in_bulk(layout, rules, now, workspace)) as tables:
                loaded = []
                for table, progress in tables:
                    if table.size:
                        loaded.append(table)
                    yield _part(batches, Batch(name), progress)
                yield replace(_part(batches, batches.last(), 1.0), loaded=loaded)
                return
        with closing(read_cells(layout)) as chunks:
            for cells in chunks:
                yield _part(batches, batches.of(cells), cells.progress)
        yield _part(batches, batches.last(), 1.0)


def _part(batches: Batches, batch: Batch, progress: float) -> Part:
    layout, clock = batches.layout, batches.clock
    found = {
        f"Header {layout.grid.unit}": layout.header.line,
        "Asset": layout.asset,
        "Date order": clock.order.found,
        "Time zone": clock.zone,
    }
    facts = layout.grid.facts | {what: str(fact) for what, fact in found.items() if fact}
    return Part(batch, progress, [printable(note) for note in batches.notes()], facts, _columns(batches))


def _columns(batches: Batches) -> list[tuple[str, str]]:
    layout = batches.layout
    held = " and ".join(
        (["inspections"] if layout.has_states else [])
        + ([f"readings of {layout.indicator}"] if layout.indicator else [])
    )
    uses = dict.fromkeys(layout.signals, "signal") | dict.fromkeys(batches.ignored, "not read")
    uses |= {place: "filter" for place, _, _ in layout.filters if uses.get(place) != "signal"}
    uses |= dict.fromkeys(layout.dated, held) | {place: role for role, place in layout.place.items()}
    return [(layout.signals.get(place) or layout.label(place), uses[place]) for place in sorted(uses)]
