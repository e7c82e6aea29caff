"""The look of every plot."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.durations import unit_for

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777"
_TIME = "time (s)"
# The characters of a name that fit into an inch, and the most lines that it gets.
_PER_INCH, _MOST_LINES = 11, 3
# A longer series is drawn as its least and its greatest value in each of this many stretches.
_MOST_POINTS = 4000


def panels(names: Sequence[str], across: str = _TIME, height: float = 1.7) -> Any:
    """A panel for each name, one above the other."""
    figure = Figure(figsize=(9, 0.8 + height * len(names)), layout="constrained")
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for panel, name in zip(axes, names):
        panel.set_ylabel(_folded(name, height), parse_math=False)  # A user's $ is a dollar sign.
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
        panel.set_ylabel(_folded(name, 1.7), parse_math=False)
    for panel, name in zip(axes[-1], columns):
        panel.set_xlabel(f"{_TIME} after\n{_folded(name, 7 / len(columns))}", parse_math=False)
    return axes


def outline(time: Array, values: Array) -> tuple[Array, Array]:
    """A series with no more points than a picture can show, and with all its peaks."""
    if len(time) <= 2 * _MOST_POINTS:
        return time, values
    starts = np.linspace(0, len(time), _MOST_POINTS, endpoint=False).astype(int)
    ends = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return time[starts].repeat(2), ends.ravel()


def draw_limits(
    panel: Any, signal: Any, time: Array | None = None, series: Mapping[str, Array] | None = None
) -> None:
    """A signal's finite limits. Those among the `series` move in `time`."""
    look = {"color": RED, "linestyle": "--", "linewidth": 1, "label": "limit"}
    for side in ("min", "max"):
        if series and (key := f"{signal.name}.{side}") in series:
            panel.step(time, series[key], where="post", **look)
        elif math.isfinite(limit := getattr(signal, side)):
            panel.axhline(limit, **look)


def others_among(series: Mapping[str, Array]) -> list[str]:
    """The keys that get a panel of their own: prices and measured signals."""
    return [key for key in series if not key.endswith((".min", ".max"))]


def draw_others(axes: Any, time: Array, series: Mapping[str, Array]) -> None:
    """Those, in the last panels."""
    for panel, key in zip(axes[::-1], others_among(series)[::-1]):
        panel.step(time, series[key], where="post", color=GREY, linewidth=1)


def shade(axes: Any, time: Array, where: Array, colour: str, label: str) -> None:
    """Mark stretches of time in all panels."""
    for panel in axes if where.any() else ():
        look = {"color": colour, "alpha": 0.15, "linewidth": 0, "label": label, "step": "post"}
        panel.fill_between(time, 0, 1, where=where, transform=panel.get_xaxis_transform(), **look)


def png(axes: Any) -> bytes:
    """The finished picture, with one legend above it."""
    entries: dict[str, Any] = {}
    for panel in axes:
        _name_the_time(panel)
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


def _name_the_time(panel: Any) -> None:
    """Mark a long axis of seconds in minutes, hours or days."""
    (start, end), label = panel.get_xlim(), panel.get_xlabel()
    name, size = unit_for(end - start)
    if label.startswith(_TIME) and size > 1:
        marks = np.array(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(start / size, end / size))
        marks = marks[(marks * size >= start) & (marks * size <= end)]
        panel.set_xticks(marks * size, [f"{mark:g}" for mark in marks])
        panel.xaxis.label.set_text(label.replace(_TIME, f"time ({name})", 1))


def _folded(name: str, inches: float) -> str:
    """A name on lines of this length. Of a very long one the end is kept, where tags differ."""
    width = int(_PER_INCH * inches)
    lines = textwrap.wrap(
        re.sub(r"([_./:])", "\\1\t", name), width, expand_tabs=False, replace_whitespace=False
    )
    lines = [line.replace("\t", "") for line in lines]
    if len(lines) > _MOST_LINES:
        lines = [f"{lines[0]}…", *lines[1 - _MOST_LINES :]]
    return "\n".join(lines)
