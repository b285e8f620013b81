"""A pandas DataFrame as a grid, with the cells that a Parquet file of it would have."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from .grid import Chunk, Grid, check_width, text


@dataclass(frozen=True)
class FrameCells:
    """The names of a DataFrame's columns, and its cells as floats or text."""

    header: list[str]
    cells: pd.DataFrame

    @classmethod
    def of(cls, frame: pd.DataFrame) -> FrameCells:
        """Take the columns, and before them each level of the index that has a name or holds times."""
        columns: list[tuple[object, Any]] = []
        for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
            name = "time" if level.name is None and isinstance(level, pd.DatetimeIndex) else level.name
            if name is not None and name not in frame.columns:
                columns.append((name, level))
        columns += frame.items()
        cells = {f"c{k}": _cells(pd.Series(column.array)) for k, (_, column) in enumerate(columns)}
        return cls([str(name) for name, _ in columns], pd.DataFrame(cells))

    def grid(self, name: str) -> Grid:
        check_width(len(self.header), name)
        return Grid(self._chunks, {"Format": "DataFrame"}, "row", self.header)

    def write_parquet(self, path: Path) -> None:
        with duckdb.connect() as connection:
            connection.from_df(self.cells.set_axis(self.header, axis=1)).write_parquet(str(path))

    def _chunks(self, most_cells: int) -> Generator[Chunk]:
        total, size = len(self.cells), max(most_cells // max(len(self.header), 1), 1)
        for first in range(0, total, size):
            part = self.cells.iloc[first : first + size]
            rows, done = part.astype(object).where(part.notna(), None).to_numpy().tolist(), first + len(part)
            yield Chunk(rows, range(first + 1, done + 1), done / total)
        if not total:
            yield Chunk([], [], 1.0)


def _cells(column: pd.Series) -> pd.Series:
    column = column.infer_objects()
    if pd.api.types.is_float_dtype(column):
        if column.dtype in (np.float32, pd.Float32Dtype()):
            # By way of text, a 32-bit 2.8 stays 2.8.
            column = column.astype("string")
        return column.astype("Float64")
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.as_unit("us").astype("string")
    return column.astype(object).map(_text, na_action="ignore").astype("string")


def _text(cell: object) -> str:
    return str(cell).lower() if isinstance(cell, bool | np.bool_) else text(cell)
