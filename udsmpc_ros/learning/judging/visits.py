"""Likelihood-ratio tests: whether the errors have grown, and whether new terms are called for.

It tells a new operating point of the same plant from a load, a fault or a rate limit.
"""

from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import Array, centred
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.comparison import HeldOut, variance
from udsmpc_ros.learning.judging.rate_limits import behind_rate_limits
from udsmpc_ros.learning.judging.selection import Selection
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.score import likelihood_threshold

#: Squared errors are averaged over about this many periods. Fewer prove nothing.
AVERAGED = 10
# The load before new transitions is the mean error of this many older ones.
_BEFORE = 20
# A rate limit is simulated from this many transitions earlier, since a move may be under way.
_RUN_IN = 100
# A cause with one number for each input is preferred to new terms, with dozens, unless it leaves
# this multiple of their squared errors, or has less than half of their gain in log-likelihood.
_SIMPLER = 1.5
# A load that steps reaches the errors through the plant's hidden lags, with one of these poles.
_POLES = np.array([0.0, 0.4, 0.7])
# It is looked for in this many of the newest transitions. The search for terms finds older ones.
_STEP_WITHIN = 50
# A fault is the cause if it leaves less than this share of the squared errors. Its inputs act with
# one of these gains: a reversed drive that saturates has less than the whole.
_FAULT_LEAVES, _FAULTY_GAINS = 0.1, (0.0, -0.25, -0.5, -1.0)
# A load that drifts or swings slowly is a polynomial in time, with a degree for this many periods.
_PERIODS_A_DEGREE = 15
# Its least degree, which covers a drift and the end of a transient.
_LEAST_DEGREE = 2
# Its greatest degree. A higher one would fit the effects of the inputs too.
_MOST_DEGREE = 8


def worst_errors(model: Model, data: Selection) -> Array:
    """The most (n,) that the average of its squared errors comes to on the model's own data."""
    squares = model.errors(data.rows[data.fitted]) ** 2
    average = filtered(np.array([1 / AVERAGED]), np.array([1, 1 / AVERAGED - 1]), squares)
    return np.asarray(average.max(axis=0, initial=0.0))


def is_surprised(model: Model, data: Selection, rows: Transitions, since: int) -> bool:
    """Whether the errors on the raw `rows` from an index on are provably larger than expected.

    This is the likelihood-ratio test of a variance:  K (r - 1 - log r),  for the ratio r.
    """
    errors, start = np.nan_to_num(model.errors(rows)), int(np.searchsorted(rows.index, since))
    if not 0 < start < len(rows):
        return start == 0
    new = errors[start:] - errors[max(start - _BEFORE, 0) : start].mean(axis=0)
    ratio = max(((new**2).mean(axis=0) / variance(model, data.rows[data.fitted])).max(), 1.0)
    return bool(len(new) * (ratio - 1 - np.log(ratio)) > likelihood_threshold(0))


def is_visit(layout: Layout, rows: Transitions, onset: int) -> bool:
    """Whether from an index on a state or a measured signal was mostly where it had never been."""
    places = np.hstack([rows.targets, rows.regressors[:, layout.newest_measured]])
    before, after = np.split(places, [np.searchsorted(rows.index, onset)])
    if not len(before) or not len(after):
        return False
    is_above, is_below = after > before.max(axis=0), after < before.min(axis=0)
    return bool(max(is_above.mean(axis=0).max(), is_below.mean(axis=0).max()) > 1 / 2)


def has_simpler_cause(old: HeldOut, new: HeldOut, rows: Transitions, since: int) -> bool:
    """Whether the old model explains its `rows` from an index on about as well as the new one,

    under a load that steps or drifts, with a fault, behind a rate limit on its inputs,
    or, where the rig has been before, with other gains of them. Terms could fit each for a while,
    and would then mislead.
    """
    model, layout = old.model, old.model.terms.layout
    visits, rows = is_visit(layout, rows, since), rows[np.isin(rows.index, old.index)]
    start = int(np.searchsorted(rows.index, since))
    first = max(start - _BEFORE, 0)
    longer, rows = rows[max(first - _RUN_IN, 0) :], rows[first:]
    _, ours, shared = np.intersect1d(new.index, rows.index, return_indices=True)
    scale, errors = old.variance**-0.5, model.errors(rows)

    def squares(left: Array) -> float:
        return float((centred(left * scale) ** 2).sum())

    if len(rows) > 1 and squares(
        _after_fault(model, rows, errors, scale)
    ) < _FAULT_LEAVES * squares(errors):
        return True
    if len(shared) < AVERAGED:
        return False
    left = [own[-len(rows) :] for own in _behind_rate_limit(old, longer)]
    if not model.features:  # On a plant that is known to bend, a smooth error is likelier a bend.
        left.append(_after_drift(errors, rows.index))
    if not _has_new_input(old, rows):  # While that is held, its curvature looks like a load.
        left.append(_after_load_step(errors * scale) / scale)
    if not visits:
        # A gain that is larger by the share g adds  g (d x+ / d u) (u - its mean)  to the errors.
        moved = model.jacobians(rows.regressors)[1] * centred(rows.regressors)[:, None]
        of_inputs = moved @ np.eye(len(layout.names))[layout.signal, layout.n : layout.n + layout.m]
        effects = np.nan_to_num(centred(of_inputs * scale[:, None])).reshape(-1, layout.m)
        shares = np.linalg.lstsq(effects, centred(errors * scale).ravel(), rcond=None)[0]
        left.append(errors - of_inputs @ shares)
    before, with_terms = squares(errors[shared]), squares(new.errors[ours])
    enough = min(_SIMPLER * with_terms, np.sqrt(before * with_terms))
    return any(squares(own[shared]) < enough for own in left)


def _has_new_input(old: HeldOut, rows: Transitions) -> bool:
    """Whether an input has lately been outside the range of the model's own data."""
    m = old.model.terms.layout.m
    known, now = old.fitted.regressors[:, -m:], np.median(rows.regressors[-AVERAGED:, -m:], axis=0)
    return bool(((now < known.min(axis=0)) | (now > known.max(axis=0))).any())


def _after_load_step(errors: Array) -> Array:
    """What the best step of the load, at any time, leaves of the errors (K, n)."""
    errors = centred(np.nan_to_num(errors))
    since = np.arange(len(errors)) - np.arange(len(errors))[-_STEP_WITHIN:, None]
    #: (poles and times, K)
    shapes = (1 - _POLES[:, None, None] ** (since + 1).clip(0)).reshape(-1, len(errors))
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-300)
    sizes = shapes @ errors
    best = int((sizes**2).sum(axis=1).argmax())
    return errors - np.outer(shapes[best], sizes[best])


def _after_drift(errors: Array, index: Array) -> Array:
    """What a smooth load leaves of the errors (K, n). Under feedback the input mirrors such a load,
    so a bend of the input fits it too."""
    degree = min(max(len(index) // _PERIODS_A_DEGREE, _LEAST_DEGREE), _MOST_DEGREE)
    shapes = np.polynomial.legendre.legvander(np.interp(index, index[[0, -1]], [-1, 1]), degree)
    errors = np.nan_to_num(errors)
    return errors - shapes @ np.linalg.lstsq(shapes, errors, rcond=None)[0]


def _after_fault(model: Model, rows: Transitions, errors: Array, scale: Array) -> Array:
    """The least that is left of the errors (K, n) if from some time on the inputs, or one of them,
    act as zero or with the other sign, or if a reading that repeats is stuck."""
    layout = model.terms.layout
    #: (K, n, nz + m): each regressor's part of the prediction.
    parts = np.nan_to_num(model.jacobians(rows.regressors)[1] * rows.regressors[:, None])
    onsets = np.append(rows.index[-_STEP_WITHIN:], -np.inf) - layout.delay
    is_since = rows.index[:, None] - layout.age >= onsets[:, None, None]
    groups = [layout.is_input, *(layout.signal == layout.n + j for j in range(layout.m))]
    lost = np.concatenate([np.einsum("tkc,kic->tki", is_since * own, parts) for own in groups])
    errors = np.nan_to_num(errors)
    is_stuck = np.cumprod(rows.targets[::-1] == rows.targets[-1], axis=0)[::-1] > 0
    unstuck = np.where(is_stuck, errors[0], errors)
    left = np.concatenate([*(errors + (1 - gain) * lost for gain in _FAULTY_GAINS), unstuck[None]])
    return np.asarray(left[(left * scale).var(axis=1).sum(axis=1).argmin()])


def _behind_rate_limit(old: HeldOut, rows: Transitions) -> list[Array]:
    """What a rate limit leaves of the model's errors on these rows, if one explains any.

    The model's own data is left out where enough remains. It may be a log taken with no smoother.
    """
    tangent, is_later = old.model.linearise(), rows.index > old.fitted.index[-1]
    is_later |= is_later.sum() < _BEFORE
    errors = old.model.errors(rows)
    straightened = replace(rows, targets=tangent.predict(rows.regressors)[0] + errors)[is_later]
    rates, limited = behind_rate_limits(old.model.terms.layout, tangent, old.variance, straightened)
    left = errors.copy()
    left[is_later] = limited.targets - tangent.predict(limited.regressors)[0]
    return [left] if np.isfinite(rates).any() else []
