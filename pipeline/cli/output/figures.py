"""What the commands that solve a model share: figures as text and as JSON, and a page of plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ....connectors.errors import UserError
from ....connectors.safe_files import replacing

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def with_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: with_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figure(x: float | None) -> str:
    """What lies beyond the twelfth decimal is the solver's rounding."""
    return "–" if x is None else f"{x:,.0f}" if 1e4 <= x < 1e9 else f"{round(x, 12):.4g}"


def share(p: float | None) -> str:
    return "–" if p is None else f"{p:.4f}"


def check_plot_file(file: Path | None) -> None:
    if file and file.suffix.lower() not in _PLOT_FORMATS:
        raise UserError(f"--plot: the file's name must end in one of {', '.join(_PLOT_FORMATS)}.")
    if file and not find_spec("matplotlib"):
        raise UserError("--plot needs matplotlib, which the extra 'plot' installs: pip install matplotlib")


@contextmanager
def drawing(file: Path, title: str) -> Iterator[Any]:
    """Gives four axes, and then saves them."""
    from matplotlib.figure import Figure

    page = Figure(figsize=(11, 7.5), layout="constrained")
    page.suptitle(title)
    yield page.subplots(2, 2).ravel()
    with replacing(file) as draft:
        page.savefig(draft, format=file.suffix.lower()[1:], dpi=120)
