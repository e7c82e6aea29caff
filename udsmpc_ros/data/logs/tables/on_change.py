"""Histories that have a row only for each change. Between rows such a signal holds its value."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.logs.tables.formats.largest_table import MAX_BYTES

# A signal is logged on change if under this share of its rows bring no news, and if its long
# intervals are this multiple of its short ones, which jitter does not reach.
_REPEATS, _UNEVEN = 0.05, 1.9
# A sensor must also show a dead band, or else it has only lost readings: this share of its moves
# lies within half of the least, where that of a fine sensor's noise is 0.15.
_AT_DEAD_BAND = 0.3
# Fewer rows show no pattern in their intervals.
_FEWEST_ROWS = 6


def held_between_changes(
    config: Config, times: Array, table: Array, notes: list[str]
) -> tuple[Array, Array] | None:
    """A sparse table in which those signals are repeated at each sample, if there are any.

    The samples are the rows of the other states, or with none a period apart. Infinity marks a
    sensor that is away, until its next value.
    """
    n, names = len(config.states), config.states + config.inputs + config.measured
    steps = np.diff(times)
    if len(times) < _FEWEST_ROWS or not (steps >= 0).all():
        return None
    if not (np.isnan(table).any() or _is_uneven(steps)):
        return None
    held = _held(table)
    bits = np.ascontiguousarray(held).view(np.int64)  # A logger tells -0.0 from 0.0.
    is_news = np.r_[True, (bits[1:] != bits[:-1]).any(axis=1)]
    holds = np.array(
        [_is_on_change(times, column, is_news, j < n) for j, column in enumerate(table.T)]
    )
    if not (holds[:n].any() or (holds.any() and np.isnan(table[:, holds]).mean() > 0.5)):
        return None
    table, count = np.where(holds & (np.arange(len(holds)) < n), np.nan, table), 0
    if holds[:n].all():
        count = int((times[-1] - times[0]) / config.period) + 1
    if count * table[0].nbytes > MAX_BYTES:
        return None
    grid = times[0] + config.period * np.arange(count)
    places = np.searchsorted(times, grid, "right")
    is_sample = np.insert(np.isfinite(table[:, :n]).any(axis=1), places, True)
    table, held = np.insert(table, places, np.nan, 0), np.insert(held, places, held[places - 1], 0)
    table = np.where(is_sample[:, None] & holds, held, table)
    if sensors := [name for name, own in zip(names[:n], holds) if own]:
        notes.append(f"{', '.join(sensors)} has a row only for each change, and is held between.")
    return np.insert(times, places, grid), table


def _held(table: Array) -> Array:
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)


def _is_uneven(intervals: Array) -> bool:
    short, long = np.quantile(intervals, [0.1, 0.9])
    return bool(long > _UNEVEN * short)


def _is_on_change(times: Array, column: Array, is_news: Array, is_sensor: bool) -> bool:
    rows = np.flatnonzero(np.isfinite(column))
    if len(rows) < _FEWEST_ROWS or is_news[rows].mean() < 1 - _REPEATS:
        return False
    moves = np.abs(np.diff(column[rows]))
    if not (moves.any() and _is_uneven(np.diff(times[rows]))):
        return False
    moves = moves[moves > 0]
    return not is_sensor or (moves < 1.5 * np.quantile(moves, 0.1)).mean() > _AT_DEAD_BAND
