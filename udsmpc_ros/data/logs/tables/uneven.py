"""Rows that come unevenly, put on a grid. Sampled as they are, many would be off the period."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config

# Rows are uneven if more than this share of their intervals is this much off the usual one.
_MANY, _OFF = 0.25, 0.05
# A longer interval, in usual ones, is a gap and no jitter.
_GAP = 1.9


def on_grid(config: Config, times: Array, table: Array) -> tuple[Array, Array]:
    """A row for each period: readings are interpolated, and each input has its mean.

    A table comes back as it is unless its rows are uneven, and about twice as fast as the period.
    Between slower rows a straight line would pass for a lag.
    """
    steps = np.diff(times)
    if not len(steps) or not (steps >= 0).all():  # Several runs, or rows without a time.
        return times, table
    usual = float(np.median(steps))
    is_uneven = (np.abs(steps - usual) > _OFF * usual).mean() > _MANY
    if not is_uneven or not 0 < _GAP * usual <= config.period * (1 + config.timing.tolerance):
        return times, table
    grid = times[0] + config.period * np.arange(int((times[-1] - times[0]) / config.period) + 1)
    rows = np.column_stack([np.interp(grid, times, column) for column in table.T])
    for j, name in enumerate(config.states):
        if config.signals[name].max_gap:  # Each reading of a slow sensor goes to the next row.
            read = np.flatnonzero(np.isfinite(table[:, j]) & (times <= grid[-1]))
            places = np.searchsorted(grid, times[read])
            is_lost = np.isnan(rows[places, j])
            rows[places[is_lost], j] = table[read[is_lost], j]
    is_gap = steps > max(_GAP * usual, config.timing.tolerance * config.period)
    for j in range(len(config.states), len(config.states) + len(config.inputs)):
        held = table[:-1, j]
        is_unknown = is_gap | np.isnan(held)
        changes = np.where(is_unknown, 0, np.nan_to_num(held - np.nanmedian(held)))
        total, lost = (
            np.diff(np.interp(grid, times, np.append(0, np.cumsum(own * steps))))
            for own in (changes, is_unknown)
        )
        # An input that holds over a period keeps its very value, free of rounding.
        first, last = (np.searchsorted(times, grid[1:] - back) - 1 for back in (config.period, 0))
        moves = np.append(0, np.cumsum(np.diff(held) != 0))
        first, last = first.clip(0), last.clip(0, len(held) - 1)
        mean = np.nanmedian(held) + total / config.period
        rows[:-1, j] = np.where(moves[first] == moves[last], held[first], mean)
        rows[:-1, j][lost > 0] = np.nan
    return grid, rows
