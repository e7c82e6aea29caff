"""Change detection: whether the plant is no longer the one that the model in force describes.

A challenger is fitted to the transitions since the model's errors grew, less the newest. The
plant has changed only if all of this holds:

1. The model's errors on the newest transitions are well above its own noise.
2. The challenger predicts those far better, each with its own estimate of the load.
3. The two step responses differ by more than a mild nonlinearity would make them.
4. No single model explains both the old and the new data, even with more lags (Chow's test).
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, spread
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.load_steps import about_own_means
from udsmpc_ros.learning.judging.quality import fewest_transitions
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.responses import step_responses

#: The fewest and the most of the newest transitions on which two models are compared.
FEWEST_LATER, MOST_LATER = 20, 200
# "Well above" and "far better", as a ratio of variances. Sensor noise alone can make it near 2.
_FAR = 2.0
# Step responses within this share of each other are of one plant, at two operating points.
_MILD = 0.2
_SPARE_LAGS = 4
# What two models must gain over one, in residual variances for each transition.
_CONFLICT = 0.5


class Change(NamedTuple):
    """The index from which the plant is another, and why its model is not yet to be trusted."""

    onset: int
    doubt: str


def tracked_errors(config: Config, fit: Regression, rows: Transitions) -> Array:
    """A fit's prediction errors (K, n), less what an estimate of the load takes out of them."""
    errors = fit.errors(rows)[0]
    if not (config.model.offset or config.tracking.offset_free):
        return errors
    errors = errors - errors[:FEWEST_LATER].mean(axis=0)
    return errors - past_estimates(errors, config.tracking.load_gain)


def find_change(
    config: Config,
    layout: Layout,
    model: Regression,
    rows: Transitions,
    at_one_load: Transitions,
    load_steps: tuple[int, ...],
) -> Change | None:
    """Judge `model` on `rows`, which `at_one_load` repeats with the load's steps taken out."""
    fewest, errors = fewest_transitions(layout), tracked_errors(config, model, at_one_load)
    squares = errors**2 / model.variance
    start = _onset(squares, fewest + FEWEST_LATER)
    if start is None:
        return None
    new = rows[start:]
    later = min(max(len(new) // 3, FEWEST_LATER), MOST_LATER, len(new) - fewest)
    challenger = Regression(layout, new[:-later], config.model.offset)
    ours = (tracked_errors(config, challenger, new)[-later:] ** 2).mean(axis=0) / model.variance
    theirs = squares[-later:].mean(axis=0)
    if (
        not (theirs > _FAR * np.maximum(ours, 1)).any()
        or (ours > _FAR * np.maximum(theirs, 1)).any()
    ):
        return None
    challenger, onset = challenger.on(new), int(new.index[0])
    old = rows[np.isin(rows.index, model.rows.index)].before(onset)
    if len(old) < fewest or not _responds_otherwise(config, layout, model, challenger):
        return None
    if not _conflict(config, layout, old, new, (*(s for s in load_steps if s < onset), onset)):
        return None
    # Over the old data's range, the two differ by the old model's error plus the challenger's.
    apart = spread(challenger.errors(old)[0] - model.errors(old)[0]) ** 2 / model.variance
    own = challenger.prediction_variance(old) / model.variance
    is_sure = own.sum() < apart.sum() / 2
    return Change(onset, "" if is_sure else "The data varies too little to give a better one.")


def _onset(squares: Array, shortest: int) -> int | None:
    """The likeliest row from which some state's squared errors (K, n) are far larger than 1."""
    count = len(squares)
    if count <= shortest or squares[-shortest:].mean(axis=0).max() < _FAR:
        return None
    before = np.arange(1, count)[:, None]
    sums = np.cumsum(squares, axis=0)
    early, late = np.maximum(sums[:-1] / before, 1), (sums[-1] - sums[:-1]) / (count - before)
    whole = np.maximum(sums[-1] / count, 1)
    likelihood = count * np.log(whole) - before * np.log(early)
    likelihood -= (count - before) * np.log(np.maximum(late, 1))
    likelihood[late < _FAR * early] = -np.inf
    row = int(likelihood.max(axis=1).argmax()) + 1
    return row if np.isfinite(likelihood.max()) and count - row >= shortest else None


def _responds_otherwise(config: Config, layout: Layout, old: Regression, new: Regression) -> bool:
    before, after = (
        step_responses(layout, fit.models(), config.horizon)[0] / np.sqrt(old.variance)[:, None]
        for fit in (old, new)
    )
    moved, size = (np.linalg.norm(part, axis=(0, 1)) for part in (after - before, before))
    return bool((moved > _MILD * size).any())


def _conflict(
    config: Config, layout: Layout, old: Transitions, new: Transitions, loads: tuple[int, ...]
) -> bool:
    """Chow's test, with spare lags where the data is unbroken enough for them."""
    richer = Layout(config, layout.lags + _SPARE_LAGS)
    sides = [rows.relagged(layout, richer) for rows in (old, new)]
    if min(map(len, sides)) >= fewest_transitions(richer):
        layout, (old, new) = richer, sides
    if config.model.offset or config.tracking.offset_free:
        old, new = about_own_means(old, loads), about_own_means(new, ())
    *apart, joint = (Regression(layout, rows, offset=False) for rows in (old, new, old + new))
    gain = (joint.residuals**2).sum(axis=0) - sum((fit.residuals**2).sum(axis=0) for fit in apart)
    # Each further coefficient gains one variance by chance.
    gain = gain / np.maximum(apart[0].variance, apart[1].variance) - 2 * len(joint.weights)
    return bool(gain.max() > _CONFLICT * min(len(old), len(new)))
