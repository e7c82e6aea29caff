"""Finding wild samples."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.least_squares import Regression

#: A residual is wild from this many standard deviations.
WILD = 7.0
_NEIGHBOURS = 40
_MOST_EVENTS = 0.06


def wild_transitions(layout: Layout, rows: Transitions, fit: Regression) -> Array:
    """A mask of the transitions that end in a wild sample, or have it among their regressors.

    A wild sample bends `fit`, which should expose it. So whatever looks suspicious is left out
    first, and then everything is judged by the fit to the rest.
    """
    leverage = np.einsum("kj,kj->k", fit.design, fit.design) / len(rows)
    floor = np.maximum(fit.rounding, _resolution(layout, rows) / 2)
    doubt = _excess(fit.residuals, floor) > 3.5
    wild = _with_followers(rows.index, doubt, layout.lags) | (leverage > 0.8)
    for _ in range(3):
        if not wild.any() or (~wild).sum() <= len(layout.used) + 2:
            break
        fit = fit.on(rows[~wild])
        residuals, leverage = fit.errors(rows)
        excess = _excess(residuals / np.sqrt(1 + leverage)[:, None], floor)
        before, wild = wild, _with_followers(rows.index, excess > WILD, layout.lags)
        if np.array_equal(before, wild):
            break
    # What happens this often is how the plant behaves.
    events = np.count_nonzero(np.diff(wild, prepend=False) & wild)
    is_rare = wild.mean() <= 0.3 and events <= max(_MOST_EVENTS * len(rows), 2)
    return wild if is_rare else np.zeros_like(wild)


def _resolution(layout: Layout, rows: Transitions) -> Array:
    """The usual step of each state that often stands still, as a coarse sensor's does."""
    steps = np.abs(rows.targets - rows.regressors[:, : layout.n]).T
    is_coarse = [0 < np.count_nonzero(own) < 0.75 * len(own) for own in steps]
    return np.array([np.median(s[s > 0]) if coarse else 0.0 for s, coarse in zip(steps, is_coarse)])


def _excess(residuals: Array, floor: Array) -> Array:
    """Each transition's largest residual, in robust standard deviations.

    The deviation is that of all transitions or of the neighbours, whichever is larger, so that
    a rough stretch or a changed plant is not taken for wild samples.
    """
    size = np.abs(residuals.T, order="C")
    count = size.shape[1]
    width = min(_NEIGHBOURS, count)
    starts = np.minimum(np.arange(0, count, width), count - width)
    blocks = size.take(starts[:, None] + np.arange(width), axis=1)
    # The upper quartile of a normal variable's size is 1.15 standard deviations.
    local = np.sort(blocks, axis=2)[:, :, 3 * (width - 1) // 4] / 1.15
    deviation = np.maximum(local, np.maximum(local.mean(axis=1), floor)[:, None])
    return (size / deviation.repeat(width, axis=1)[:, :count]).max(axis=0)


def _with_followers(index: Array, marked: Array, lags: int) -> Array:
    first = marked.copy()
    first[1:] &= ~marked[:-1]
    return marked | np.isin(index, index[first, None] + np.arange(1, lags + 1))
