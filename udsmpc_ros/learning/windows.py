"""The split into identification data, chosen by leverage, and the windows of Algorithm 1.

Leverage is the Mahalanobis distance of a regressor, so this is leverage-score subset selection.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.least_squares import Regression

# Fewer unbroken windows than these would make the scenarios nearly all alike.
_FEWEST_WINDOWS = 10


def identification_size(config: Config, layout: Layout) -> int:
    """How many transitions the models are fitted to."""
    return config.learning.identification or max(300, 30 * (len(layout.used) + 1))


def stride(config: Config, layout: Layout) -> int:
    """The transitions that one window takes up, with the past that its first step reads."""
    return config.horizon + layout.memory


def most_informative(
    config: Config, layout: Layout, rows: Transitions, fit: Regression | None = None
) -> Array:
    """A mask of the identification data: the stretches that lie farthest from the bulk.

    An experiment therefore outlives any time at one set-point. A stretch is judged by its first
    regressor alone. Judging it by later ones would pick out large disturbances, bias the fit,
    and leave the scenarios with only the mild ones. A `fit` to these very rows saves making one.
    """
    wanted, length = identification_size(config, layout), stride(config, layout)
    if len(rows) <= wanted:
        return np.ones(len(rows), dtype=bool)
    length *= -(-config.model.block_length // length)
    starts = np.flatnonzero(np.diff(rows.index // length, prepend=-1))
    sizes = np.diff(starts, append=len(rows))
    fit = Regression(layout, rows, config.model.offset) if fit is None else fit.on(rows)
    design = fit.design.T.take(starts, axis=1)
    order = np.argsort(-np.einsum("jk,jk->k", design, design), kind="stable")
    chosen = np.zeros(len(starts), dtype=bool)
    chosen[order[: np.searchsorted(np.cumsum(sizes[order]), wanted) + 1]] = True
    return chosen.repeat(sizes)


def separate_windows(index: Array, free: Array, horizon: int, length: int) -> Array:
    """The first rows of as many windows as fit, `length` apart, among the `free` rows."""
    rows = np.flatnonzero(free)
    first = np.diff(index[rows], prepend=-2) != 1
    starts = np.flatnonzero(first)
    sizes = np.diff(starts, append=len(rows))
    along = np.arange(len(rows)) - starts.repeat(sizes)
    return rows[(along % length == length - horizon) & (along + horizon <= sizes.repeat(sizes))]


def unbroken_windows(index: Array, horizon: int) -> Array:
    """The first rows of all windows with no gap in them, overlapping or not."""
    last = max(len(index) - horizon + 1, 0)
    return np.flatnonzero(index[horizon - 1 :] - index[:last] == horizon - 1)


def draw_windows(
    index: Array, separate: Array, horizon: int, count: int, rng: np.random.Generator
) -> Array:
    """The rows (count, T) of the windows: the newest separate ones, then overlapping ones."""
    steps, missing = np.arange(horizon), count - len(separate)
    windows = separate[-count:, None] + steps
    if missing <= 0:
        return windows
    whole = unbroken_windows(index, horizon)
    if len(whole) >= _FEWEST_WINDOWS:
        more = np.resize(rng.permutation(whole), missing)[:, None] + steps
    else:  # The data is too broken for windows, so single transitions are strung together.
        more = rng.integers(len(index), size=(missing, horizon))
    return np.concatenate([windows, more])
