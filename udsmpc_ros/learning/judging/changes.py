"""Change detection by a generalised likelihood ratio on the errors' variance, then by refitting.

A challenger is fitted to the transitions since the model's errors grew. The plant has changed if
the two respond differently, and none of these explains the errors as well:

1. A load. The challenger's innovations must be far smaller; see `score`.
2. An episode, such as a stop. The challenger must explain all of its data, the newest too.
3. A rate limit in the command's way.
4. A visit to another operating point, where the model still does well enough.
5. Too few lags. No one longer model may fit both the old and the new data (Chow's test).
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, spread
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.load_steps import about_own_means
from udsmpc_ros.learning.judging.quality import fewest_transitions
from udsmpc_ros.learning.judging.rate_limits import behind_rate_limits
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.load import past_estimates
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.score import gain_in_likelihood, innovation_variance

# This many of the newest transitions tell how things are now.
_NEWEST = 20
# "Well above" and "far better", as a ratio of variances. Sensor noise alone can make it near 2.
_FAR = 2.0
# Step responses within this share of each other are of one plant, at two operating points.
_MILD = 0.2
# A stay at a new operating point is a visit until it has lasted this many of the shortest stretches
# that can be judged. A model of that point alone could lose the rig on the way back.
_VISIT = 6
# Chow's test gives the joint model this many more lags, which covers a hidden mode or two.
_SPARE_LAGS = 4
# What two models must gain over one, in residual variances for each transition.
_CONFLICT = 0.5


class Change(NamedTuple):
    """The index from which the plant is another, and why its model is not yet to be trusted."""

    onset: int
    warning: str
    #: Whether it was seen on a visit to a far operating point, so that the old data still counts.
    is_local: bool


class Suspicion(NamedTuple):
    """The size (n,) of errors that go on, and that either a load or a change may be behind."""

    errors: Array


class RateLimit(NamedTuple):
    """Each input's largest change in a period (m,), under which the model is still right."""

    rates: Array


def fewest_to_judge(layout: Layout) -> int:
    """The transitions that it takes to fit a model and a load, and to compare two."""
    return fewest_transitions(layout) + 2 * _NEWEST


def find_change(
    config: Config,
    layout: Layout,
    model: Regression,
    rows: Transitions,
    load_steps: tuple[int, ...],
) -> Change | Suspicion | RateLimit | None:
    """Judge `model` on `rows`, from the onset of its errors, and then on ever newer parts."""
    shortest, errors = fewest_to_judge(layout), model.errors(rows)
    squares = _tracked(config, errors) ** 2 / model.variance
    if (start := _onset(squares, shortest)) is None:
        return None
    fitted, suspicion = rows[np.isin(rows.index, model.rows.index)], None
    count, now = len(rows) - start, np.median(squares[-_NEWEST:], axis=0)
    seen = rows.targets[:start]
    is_away = ((rows.targets < seen.min(axis=0)) | (rows.targets > seen.max(axis=0))).any(axis=1)
    is_brief = is_away.sum() < _VISIT * shortest
    while count >= shortest:
        new, count = rows[-count:], 2 * count // 3
        challenger, onset = model.on(new), int(new.index[0])
        old = fitted.before(onset)
        is_visit = bool(is_brief and is_away[-len(new) :].mean() > 1 / 2)
        if (
            len(old) < fewest_transitions(layout)
            or (is_visit and now.max() < _FAR**2)
            or not _responds_otherwise(config, layout, model, challenger)
        ):
            continue
        if (now > _FAR * np.maximum(challenger.variance / model.variance, 1)).any():
            suspicion = Suspicion(np.sqrt(np.maximum(now, 1) * model.variance))
        contest = _Contest(layout, model, challenger, rows.index, errors)
        if not contest.is_won_against(errors):
            continue
        rates, limited = behind_rate_limits(
            layout, model.models(), model.variance, rows[-len(new) - shortest :]
        )
        behind = np.vstack([errors[: -len(limited)], model.errors(limited)])
        if np.isfinite(rates).any() and not contest.is_won_against(behind):
            return RateLimit(rates)
        loads = (*(step for step in load_steps if step < onset), onset)
        if contest.explains_all() and _conflict(config, layout, old, new, loads):
            here = np.median(new.targets, axis=0)
            beyond = np.abs(here - here.clip(seen.min(axis=0), seen.max(axis=0)))
            is_far = bool((beyond > np.ptp(seen, axis=0)).any())
            return Change(onset, _warning(model, challenger, old), is_visit and is_far)
    return suspicion


class _Contest:
    """A challenger on its own rows, the newest of those on which the model has these `errors`.

    Its own errors are held out. In a quiet stretch it has coefficients enough to pass through every
    reading of a sensor's short fault, and its residuals would show nothing of that.
    """

    def __init__(
        self, layout: Layout, model: Regression, challenger: Regression, index: Array, errors: Array
    ) -> None:
        self._model, self._index, self._theirs = model, index, errors
        self._ours, self._start = challenger.held_out_errors(), len(errors) - len(challenger.rows)
        self._left = self._innovations(np.vstack([errors[: self._start], self._ours]))
        # Over a longer stretch, a small gain would count as proof of a large change.
        self._count = min(len(self._ours), 2 * fewest_to_judge(layout))

    def is_won_against(self, errors: Array) -> bool:
        """Whether our innovations are smaller where theirs exceed the noise, and nowhere larger."""
        theirs, model = self._innovations(errors), self._model
        gain = gain_in_likelihood(self._left, theirs, self._count, len(model.weights))
        return bool(((gain > 1) & (theirs > model.variance)).any() and gain.min() > -1)

    def explains_all(self) -> bool:
        """Whether it leaves only noise, and does no worse than the model on the newest rows."""
        ours, theirs = (spread(errors[-_NEWEST:]) ** 2 for errors in (self._ours, self._theirs))
        # About what white noise would have that changed as much in the median step.
        usual = np.median(np.abs(np.diff(self._ours, axis=0)), axis=0) ** 2
        noise = np.maximum(self._model.variance, usual)
        is_current = ours <= _FAR * (theirs + self._model.rounding**2)
        return bool(is_current.all() and (self._left <= _FAR * noise).all())

    def _innovations(self, errors: Array) -> Array:
        past, own = np.split(errors, [self._start])
        return innovation_variance(self._index, past, own) + self._model.rounding**2


def _tracked(config: Config, errors: Array) -> Array:
    """Prediction errors (K, n), less what the controller's estimate of the load takes out."""
    if not (config.model.offset or config.tracking.offset_free):
        return errors
    errors = errors - errors[:_NEWEST].mean(axis=0)
    return errors - past_estimates(errors, config.tracking.load_gain)


def _warning(model: Regression, challenger: Regression, old: Transitions) -> str:
    """Over the old data's range, the two differ by the old model's error plus the challenger's."""
    apart = spread(challenger.errors(old) - model.errors(old)) ** 2 / model.variance
    own = challenger.prediction_variance(old) / model.variance
    return "" if own.sum() < apart.sum() / 2 else "The data varies too little to give a better one."


def _onset(squares: Array, shortest: int) -> int | None:
    """The likeliest row from which some state's squared errors (K, n) are far larger than 1."""
    count = len(squares)
    if count <= shortest:
        return None
    before, sums = np.arange(1, count), np.cumsum(squares.T, axis=1, out=np.empty(squares.T.shape))
    sums, total = sums[:, :-1], sums[:, -1:]
    early, late = np.maximum(sums / before, 1), (total - sums) / (count - before)
    if not (is_far := late >= _FAR * early).any():
        return None
    likelihood = count * np.log(np.maximum(total / count, 1)) - before * np.log(early)
    likelihood -= (count - before) * np.log(np.maximum(late, 1))
    row = int(np.where(is_far, likelihood, -np.inf).max(axis=0).argmax()) + 1
    return row if count - row >= shortest else None


def _responds_otherwise(config: Config, layout: Layout, old: Regression, new: Regression) -> bool:
    before, after = (
        step_responses(layout, fit.models(), config.near.horizon)[0]
        / np.sqrt(old.variance)[:, None]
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
