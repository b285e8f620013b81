"""Plots of results. Matplotlib is needed only here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib, which the extra 'plot' installs: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def plain(label: object) -> str:
    """Matplotlib reads what stands between dollar signs as a formula."""
    text = " → ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")


def plot(result: pd.Series | pd.DataFrame, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draws any result over time, with its band if it has one. `style` goes to `Axes.plot`."""
    ax, lines, names = axes(ax), [], []
    for name, curve in _curves(result):
        own: dict[str, Any] = {"label": plain(name)} | style
        lines += ax.plot(curve.index, curve["estimate"], **own)
        names.append(lines[-1].get_label())
        if "low" in curve:
            step = "post" if style.get("drawstyle") == "steps-post" else None
            ax.fill_between(
                curve.index, curve["low"], curve["high"], color=lines[-1].get_color(), alpha=0.2, lw=0, step=step
            )
    ax.set_xlabel(str(result.index.names[-1] or "time"))
    if measure := result.attrs.get("measure"):
        ax.set_ylabel(measure.replace("_", " "))
    if 1 < len(lines) <= 20:
        ax.legend(lines, names, fontsize="small", ncols=1 + len(lines) // 7)
    ax.grid(alpha=0.3)
    return ax


def _curves(result: pd.Series | pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    if result.index.nlevels > 1:
        parts = [(key, _curves(part.droplevel(0))) for key, part in result.groupby(level=0, sort=False)]
        return [(key if len(own) == 1 else (key, name), curve) for key, own in parts for name, curve in own]
    result = result.sort_index()
    if isinstance(result, pd.Series):
        return [(result.name, result.to_frame("estimate"))]
    if {"estimate", "low", "high"} <= set(result.columns):
        return [(result.attrs.get("measure", "estimate"), result)]
    return [(name, column.to_frame("estimate")) for name, column in result.items()]
