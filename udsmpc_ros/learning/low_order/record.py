"""Transitions as unbroken time series, and the most excited part of them. It only arranges data."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.readings.stored import stuck_stretches

# Each run has unknowns of its own for its start, so only this many of the longest count.
_MOST_RUNS = 8
# In periods. Those unknowns alone would explain a shorter run.
_SHORTEST_RUN = 12
# The states go on across a gap if they move by at most this multiple of their largest step beside
# it.
_GOES_ON = 2.0
# The readings on either side in which that step is looked for.
_BESIDE = 8
# An excited stretch begins with this share of its length before the move that it shows.
_LEAD_IN = 0.1


class Run(NamedTuple):
    """States `x` (K, n), NaN where unknown, and `drives` (K, m + p), which have no gap.

    The drives are the inputs and the measured disturbances. `steps` (K,) has the index of the
    transition that starts from each row.
    """

    steps: Array
    x: Array
    drives: Array


def runs_of(layout: Layout, rows: Transitions) -> list[Run]:
    """The longest stretches that can be simulated in one go, oldest first."""
    if not len(rows):
        return []
    n, memory = layout.n, layout.memory
    # No regressor reaches across a longer gap than this, so the rest of it is left out.
    place = memory + np.cumsum(np.diff(rows.index, prepend=rows.index[0]).clip(max=memory + 2))
    signals = np.full((place[-1] + 2, n + layout.m + layout.p), np.nan)
    signals[place + 1, :n] = rows.targets
    signals[place[:, None] - layout.age, layout.signal] = rows.regressors
    index = np.full(len(signals), -1)
    index[place + 1], index[place] = rows.index + 1, rows.index
    x, u = signals[:, :n], signals[:, n : n + layout.m]
    for readings in x.T:
        for start, end in stuck_stretches(np.abs(np.diff(readings))):
            readings[start + 1 : end + 1] = np.nan
    gaps = np.flatnonzero(np.isnan(u[:-1, 0]))
    read = np.flatnonzero(np.isfinite(x[:, 0]))
    breaks = [gap + 1 for gap in gaps.tolist() if not _is_uneventful(x, u, read, gap)]
    edges = np.column_stack([[0, *breaks], [*breaks, len(signals)]])
    longest = np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:_MOST_RUNS])
    return [
        Run(index[start:end], x[start:end], _bridged(signals[start:end, n:]))
        for start, end in edges[longest]
        if np.isfinite(x[start:end, 0]).sum() >= _SHORTEST_RUN
    ]


def _is_uneventful(x: Array, u: Array, read: Array, gap: int) -> bool:
    """Whether the inputs are the same after a gap, and the states go on from where they were."""
    after = int(np.searchsorted(read, gap, "right"))
    sides = read[max(after - _BESIDE, 0) : after], read[after : after + _BESIDE]
    if min(map(len, sides)) < 2 or (u[gap - 1] != u[gap + 1]).any():
        return False
    usual = np.abs(np.vstack([np.diff(x[side], axis=0) for side in sides])).max(axis=0)
    return bool((np.abs(x[read[after]] - x[read[after - 1]]) <= _GOES_ON * usual).all())


def _bridged(drives: Array) -> Array:
    time, known = np.arange(len(drives)), np.isfinite(drives).T
    return np.transpose([np.interp(time, time[k], own[k]) for own, k in zip(drives.T, known)])


def liveliest(inputs: Array, most: int) -> Array:
    """A mask of at most `most` of the rows (K, m): for each input, one unbroken stretch.

    It is the one in which that input lies farthest from where it began. So it holds a lone step
    near its start, with the rest before it and the response after it.
    """
    count, m = inputs.shape
    if count <= most:
        return np.ones(count, dtype=bool)
    chosen, length = np.zeros(count, dtype=bool), most // m
    lead = max(int(_LEAD_IN * length), 1)
    starts = np.append(np.arange(0, count - length, lead), count - length)
    for own in inputs.T:
        own = own - own[0]
        sums, squares = (np.concatenate([[0], np.cumsum(part)]) for part in (own, own**2))
        began = (sums[starts + lead] - sums[starts]) / lead
        total, square = (part[starts + length] - part[starts] for part in (sums, squares))
        before = squares[starts + lead] - squares[starts] - lead * began**2
        away = square - 2 * began * total + length * began**2 - before / _LEAD_IN / 2
        start = starts[away.argmax()]
        chosen[start : start + length] = True
    return chosen
