"""Outliers: a sensor's glitch, after which the state comes back, and a kick, where it stays."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.least_squares import Regression

#: A residual is an outlier from this many standard deviations.
OUTLYING = 7.0
# An outlier bends the fit toward itself, so half as large a residual is already suspect. So is a
# transition that all but decides its own prediction.
_SUSPECT = OUTLYING / 2
_SELF_FITTING = 0.8
# The transitions over which the noise is taken to be the same.
_NEIGHBOURS = 40
# The upper quartile of a normal variable's size, in standard deviations.
_QUARTILE = 1.15
# A state that moves in fewer than this share of steps has a coarse sensor.
_COARSE = 0.75
#: A glitch lasts at most so many readings.
LONGEST_GLITCH = 3
# A glitch's echo is believed if it explains as much as one residual of this many deviations.
_VISIBLE = 4.0
# A jump of this many times the state's interquartile range, seen at most twice, is no disturbance
# to plan for: someone has moved the rig, or a driver has restarted.
_RELOCATION, _MOST_RELOCATIONS = 10.0, 2
# A reading is wild if it lies outside the range of all others by this many times that range.
_FAR_OUTSIDE = 2.0
# What touches a larger share of the transitions than this is how the plant behaves.
_MOST = 0.3


class Outliers(NamedTuple):
    """Masks of the transitions that are not believed, and of those that hold a real kick."""

    set_aside: Array
    kicks: Array


def find_outliers(layout: Layout, rows: Transitions, fit: Regression) -> Outliers:
    """Judge the transitions, given the `fit` to them all."""
    set_aside, kicks = _by_residuals(layout, rows, fit)
    if not set_aside.all():
        set_aside = set_aside | _from_wild_readings(layout, rows, rows.targets[~set_aside])
    return Outliers(set_aside, kicks & ~set_aside)


def _from_wild_readings(layout: Layout, rows: Transitions, believed: Array) -> Array:
    """The transitions that start from a reading far outside all the `believed` ones (K, n).

    A wrong first reading after a gap is no transition's target, so no residual need show it.
    """
    low, high = believed.min(axis=0), believed.max(axis=0)
    room = _FAR_OUTSIDE * (high - low)
    readings = rows.regressors[:, : layout.lags * layout.n].reshape(len(rows), -1, layout.n)
    wild = ((readings < low - room) | (readings > high + room)).any(axis=(1, 2))
    return wild & (wild.mean() <= _MOST)


def _by_residuals(layout: Layout, rows: Transitions, fit: Regression) -> Outliers:
    """Whatever looks suspect in `fit` is left out, and all is judged by the fit to the rest."""
    leverage = np.einsum("kj,kj->k", fit.design, fit.design) / len(rows)
    floor, residuals = np.maximum(fit.rounding, _resolution(layout, rows) / 2), fit.residuals
    large = nothing = np.zeros(len(rows), dtype=bool)
    suspect = _with_followers(rows.index, _excess(residuals, floor) > _SUSPECT, layout.lags)
    suspect |= leverage > _SELF_FITTING
    for _ in range(3):
        if not suspect.any() or (~suspect).sum() <= len(layout.used) + 2:
            break
        fit = fit.on(rows[~suspect])
        residuals, leverage = fit.errors(rows)
        large = _excess(residuals / np.sqrt(1 + leverage)[:, None], floor) > OUTLYING
        before, suspect = suspect, _with_followers(rows.index, large, layout.lags)
        if np.array_equal(before, suspect):
            break
    if not large.any() or large.mean() > _MOST:
        return Outliers(nothing, nothing)
    set_aside, A = nothing.copy(), fit.models().A[0]
    noise = np.maximum(np.sqrt(fit.variance), floor)
    # A kick comes whatever the regressors are. An error that begins where they lie beyond all
    # others is of their making: a wrong reading, or an input that did not act as the model has it.
    begins = large & ~np.isin(rows.index, rows.index[large, None] + np.arange(1, layout.lags + 1))
    is_far_out = (leverage > 1) | (begins & (leverage > leverage[~suspect].max(initial=0)))
    for row in np.flatnonzero(large).tolist():
        if not set_aside[row]:
            wrong = 1 if is_far_out[row] else _glitch(layout, A, rows.index, residuals, noise, row)
            touched = rows.index[row:] < rows.index[row] + wrong + layout.lags
            set_aside[row:] |= touched & (wrong > 0)
    usual = np.maximum(
        np.subtract(*np.percentile(rows.targets, [75, 25], axis=0)), OUTLYING * noise
    )
    moved = large & ~set_aside & (np.abs(residuals) > _RELOCATION * usual).any(axis=1)
    if 0 < np.count_nonzero(np.diff(moved, prepend=False) & moved) <= _MOST_RELOCATIONS:
        set_aside |= _with_followers(rows.index, moved, layout.lags)
    return Outliers(set_aside, large & ~set_aside)


def _glitch(
    layout: Layout, A: Array, index: Array, residuals: Array, noise: Array, row: int
) -> int:
    """How many readings were wrong from the target of `row` on. For a kick, none.

    Wrong readings depart from the truth by  d_j = A [d_(j-1), ..] + residual_j.  They then sit in
    the regressors of `lags` more transitions, and leave in each the echo  -A [d_(j-1), ..].  A kick
    leaves none. All of them are heard together, since a noisy sensor's model spreads the echo thin.
    """
    later = index[row : row + LONGEST_GLITCH + layout.lags]
    unbroken = residuals[row : row + np.count_nonzero(later - index[row] == np.arange(len(later)))]
    if len(unbroken) == 1:  # With no later sample, there is no telling.
        return 1
    explained = [_VISIBLE**2]
    for length in range(1, LONGEST_GLITCH + 1):
        z, no_input, squares = np.zeros(layout.size), np.zeros(layout.m), 0.0
        for j, residual in enumerate(unbroken[: length + layout.lags]):
            departure = A @ z + residual
            if j >= length:  # The reading is right again, so this is what the echo leaves.
                squares += float(((residual**2 - departure**2) / noise**2).sum())
            z = layout.advance(z, no_input, departure * (j < length))
        explained.append(squares)
    return int(np.argmax(explained))


def _resolution(layout: Layout, rows: Transitions) -> Array:
    """The usual step of each state that often stands still, as a coarse sensor's does."""
    steps = np.abs(rows.targets - rows.regressors[:, : layout.n]).T
    is_coarse = [0 < np.count_nonzero(own) < _COARSE * len(own) for own in steps]
    return np.array([np.median(s[s > 0]) if coarse else 0.0 for s, coarse in zip(steps, is_coarse)])


def _excess(residuals: Array, floor: Array) -> Array:
    """Each transition's largest residual, in robust standard deviations.

    The deviation is that of all transitions or of the neighbours, whichever is larger, so that
    a rough stretch or a changed plant is not taken for outliers.
    """
    size = np.abs(residuals.T, order="C")
    count = size.shape[1]
    width = min(_NEIGHBOURS, count)
    starts = np.minimum(np.arange(0, count, width), count - width)
    blocks = size.take(starts[:, None] + np.arange(width), axis=1)
    local = np.sort(blocks, axis=2)[:, :, 3 * (width - 1) // 4] / _QUARTILE
    deviation = np.maximum(local, np.maximum(local.mean(axis=1), floor)[:, None])
    return (size / deviation.repeat(width, axis=1)[:, :count]).max(axis=0)


def _with_followers(index: Array, marked: Array, lags: int) -> Array:
    first = marked.copy()
    first[1:] &= ~marked[:-1]
    return marked | np.isin(index, index[first, None] + np.arange(1, lags + 1))
