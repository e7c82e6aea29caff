"""Outlier rejection in stored data, by least squares that is trimmed and fitted again.

A residual is an outlier if it is `OUTLYING` robust standard deviations, taken from a quartile.
`causes` tells a sensor's glitch from a real kick, which stays among the disturbances.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, extremes
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.readings.causes import (
    IMPLAUSIBLE,
    LONGEST_GLITCH,
    OUTLYING,
    Cause,
    explain,
)
from udsmpc_ros.learning.least_squares import Regression

# The transitions over which the noise is taken to be the same.
_NEIGHBOURS = 40
# The upper quartile of a normal variable's size, in standard deviations.
_QUARTILE = 1.15
# A state that moves in fewer than this share of steps has a coarse sensor.
_COARSE = 0.75
# A cause must explain all but this share of the squared errors, beside the noise.
_UNEXPLAINED = 0.1
# Lasting jumps are a disturbance to plan for if they come more often than once in this many
# periods, and more than twice. At ten times that rate they are the noise itself, as of a held
# reading.
_RARE = 200
# What touches a larger share of the transitions than this is how the plant behaves.
_MOST = 0.3


class Outliers(NamedTuple):
    """Masks of the transitions that are not believed, and of those that hold a real kick."""

    set_aside: Array
    kicks: Array


def find_outliers(layout: Layout, rows: Transitions, fit: Regression) -> Outliers:
    """Judge the transitions, given the `fit` to them all."""
    floor = np.maximum(fit.rounding, _resolution(layout, rows))
    stuck = _stuck(layout, rows)
    fit, large = _without_suspects(layout, rows, fit, floor, stuck)
    residuals, noise = fit.errors(rows), np.maximum(np.sqrt(fit.variance), floor)
    A, span = fit.models().A[0], LONGEST_GLITCH + layout.lags
    answers = _answers_to_inputs(layout, rows, large)
    is_first = _with_followers(rows.index, np.diff(rows.index, prepend=-2) > 1, layout.lags - 1)
    glitches, shifts, jumps = (np.zeros(len(rows), dtype=bool) for _ in range(3))
    for row in np.flatnonzero(large).tolist():
        if glitches[row] or shifts[row] or stuck[row]:
            continue
        later = rows.index[row : row + span] - rows.index[row]
        unbroken = residuals[row : row + np.count_nonzero(later == np.arange(len(later)))]
        cause, length, unexplained = explain(layout, A, unbroken, noise)
        fits = unexplained < _UNEXPLAINED
        # A glitch soon after the only step is no answer to it, since a step's effect stays.
        if answers[row] and not (cause is Cause.GLITCH and fits and _events(answers) == 1):
            continue
        answers[row : row + span] = False
        # With no sample before it or after it, there is no telling.
        if len(unbroken) == 1 or (is_first[row] and cause is not Cause.LOAD):
            glitches[row : row + span] |= later <= layout.lags
        elif cause is Cause.GLITCH and fits:
            glitches[row : row + span] |= later < length + layout.lags
        else:
            jumps[row] = True
            shifts[row : row + span] |= (later < layout.lags) & (cause is Cause.SHIFT and fits)
    often = _events(jumps) / max(len(rows) / _RARE, 2)
    set_aside = glitches | stuck | (shifts & (often <= 1))
    suspect = set_aside | _with_followers(rows.index, large & ~answers, layout.lags)
    if not suspect.all():
        set_aside |= _outliers(layout, rows, rows[~suspect] if suspect.any() else rows, is_first)
    return Outliers(set_aside, large & ~answers & ~set_aside & (often <= 10))


def _without_suspects(
    layout: Layout, rows: Transitions, fit: Regression, floor: Array, stuck: Array
) -> tuple[Regression, Array]:
    """The fit to what does not look suspect, and a mask of the residuals that it finds outlying.

    An outlier bends the first fit toward itself, so half as large a residual is suspect there.
    """
    suspect = _with_followers(
        rows.index, robust_sizes(fit.residuals, floor) > OUTLYING / 2, layout.lags
    )
    suspect |= stuck
    large = np.zeros(len(rows), dtype=bool)
    for _ in range(3):
        if not suspect.any() or (~suspect).sum() <= len(layout.used) + 2:
            break
        fit = fit.on(rows[~suspect])
        residuals, leverage = fit.errors(rows), fit.leverage(rows)
        large = robust_sizes(residuals / np.sqrt(1 + leverage)[:, None], floor) > OUTLYING
        before, suspect = suspect, _with_followers(rows.index, large, layout.lags) | stuck
        if np.array_equal(before, suspect):
            break
    return fit, large


def _answers_to_inputs(layout: Layout, rows: Transitions, large: Array) -> Array:
    """The runs of `large` errors that follow most of an input's moves after one and the same time.

    They are its effect, which a model of the wrong delay or order does not expect.
    """
    runs, answers = np.cumsum(np.diff(large, prepend=False) & large) * large, np.zeros_like(large)
    if not large.any():
        return answers
    inputs = rows.regressors[:, layout.size :]
    near = large | np.roll(large, -1)
    for moves in (np.diff(inputs, axis=0, prepend=inputs[:1]) ** 2).T:
        spectra = np.fft.rfft([near, moves], 2 * len(rows))
        followed = np.fft.irfft(spectra[0] * spectra[1].conj())[: len(rows)]  # At each delay.
        delays = np.flatnonzero(followed > moves.sum() / 2)
        if len(delays):
            moved = np.flatnonzero(moves > _UNEXPLAINED**2 * moves.max())
            hit = (moved + delays[0])[:, None] + np.arange(layout.lags + 1)
            answers |= large & np.isin(runs, runs[hit[hit < len(rows)]])
    return answers


def _stuck(layout: Layout, rows: Transitions) -> Array:
    """The transitions that hold a stuck reading."""
    stuck = np.zeros(len(rows), dtype=bool)
    for steps in np.abs(rows.targets - rows.regressors[:, : layout.n]).T:
        for start, end in stuck_stretches(steps):
            stuck[start : end + layout.lags] = True
    return stuck


def stuck_stretches(steps: Array) -> Iterator[tuple[int, int]]:
    """The moves before and after which a reading stood exactly still, and then leapt back.

    `steps` (K,) are the sizes of its moves. A rig at rest leaves it gradually, and a coarse sensor
    by its usual step.
    """
    moved = np.flatnonzero(steps)
    for place in np.flatnonzero(np.diff(moved) > LONGEST_GLITCH).tolist():
        start, end = moved[place : place + 2]
        # Beside the jump, the sensor must be a live one, which moves at every reading.
        after = steps[end + 1 : end + 1 + _NEIGHBOURS // 4]
        if len(after) and after.all() and after.max() < steps[end] / IMPLAUSIBLE < np.inf:
            before = steps[max(start - len(after), 0) : start]
            if (np.diff(after) > 0).any() and before.all():
                yield start, end


def _outliers(layout: Layout, rows: Transitions, believed: Transitions, is_first: Array) -> Array:
    """The transitions with a reading far from all believed ones, or a run's first from the next.

    A wrong first reading after a gap is no transition's target, so no residual need show it.
    """
    low, high = extremes(believed.targets)
    room = (IMPLAUSIBLE - 1) * (high - low)
    readings = np.hstack([rows.targets, rows.regressors[:, : layout.lags * layout.n]])
    readings = readings.reshape(len(rows), -1, layout.n)
    by_state = readings.transpose(1, 2, 0).copy()
    is_far = (by_state < (low - room)[:, None]) | (by_state > (high + room)[:, None])
    outliers = is_far.any(axis=(0, 1))
    largest = extremes(np.abs(believed.targets - believed.regressors[:, : layout.n]))[1]
    leaps = np.abs(np.diff(readings[is_first], axis=1)) > IMPLAUSIBLE * largest
    outliers[is_first] |= leaps.any(axis=(1, 2))
    return outliers & (outliers.mean() <= _MOST)


def _events(marked: Array) -> int:
    return int(np.count_nonzero(np.diff(marked, prepend=False) & marked))


def _resolution(layout: Layout, rows: Transitions) -> Array:
    """The usual step of each state that often stands still, as a coarse sensor's does."""
    steps = np.abs(rows.targets - rows.regressors[:, : layout.n]).T
    is_coarse = [0 < np.count_nonzero(own) < _COARSE * len(own) for own in steps]
    return np.array([np.median(s[s > 0]) if coarse else 0.0 for s, coarse in zip(steps, is_coarse)])


def robust_sizes(residuals: Array, floor: Array) -> Array:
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
