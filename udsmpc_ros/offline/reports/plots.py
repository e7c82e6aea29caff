"""The look of every plot."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from udsmpc_ros.arrays import Array

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777"


def panels(names: Sequence[str], across: str = "time (s)", height: float = 1.7) -> Any:
    """A panel for each name, one above the other."""
    figure = Figure(figsize=(9, 0.8 + height * len(names)), layout="constrained")
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for panel, name in zip(axes, names):
        panel.set_ylabel(name[:40], parse_math=False)  # A user's $ is a dollar sign.
        panel.grid(alpha=0.25)
        panel.margins(x=0)
    axes[-1].set_xlabel(across)
    return axes


def grid(rows: Sequence[str], columns: Sequence[str]) -> Any:
    """A panel for each row and column, with time across."""
    figure = Figure(figsize=(9, 1.2 + 1.7 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), len(columns), sharex=True, squeeze=False)
    for panel in axes.ravel():
        panel.grid(alpha=0.25)
        panel.margins(x=0)
    for panel, name in zip(axes[:, 0], rows):
        panel.set_ylabel(name[:40], parse_math=False)
    for panel, name in zip(axes[-1], columns):
        panel.set_xlabel(f"time (s) after {name[:50]}", parse_math=False)
    return axes


def draw_limits(panel: Any, signal: Any) -> None:
    """A signal's finite limits."""
    for limit in (signal.min, signal.max):
        if math.isfinite(limit):
            panel.axhline(limit, color=RED, linestyle="--", linewidth=1, label="limit")


def shade(axes: Any, time: Array, where: Array, colour: str, label: str) -> None:
    """Mark stretches of time in all panels."""
    for panel in axes if where.any() else ():
        look = {"color": colour, "alpha": 0.15, "linewidth": 0, "label": label, "step": "post"}
        panel.fill_between(time, 0, 1, where=where, transform=panel.get_xaxis_transform(), **look)


def png(axes: Any) -> bytes:
    """The finished picture, with one legend above it."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    if entries:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
        columns = 6 if max(map(len, entries)) < 25 else 2
        legend = axes[0].legend(entries.values(), entries, ncol=columns, frameon=False, **place)
        for text in legend.get_texts():
            text.set_parse_math(False)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(Glyph|font|natively).*")
        axes[0].figure.savefig(file, format="png", dpi=100, metadata={"Software": None})
    return file.getvalue()
