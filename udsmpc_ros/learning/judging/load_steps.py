"""Change points in the mean of the errors, by binary segmentation with a t test.

They are steps of the load, which move only the constant term, so older transitions stay useful.
Ours divides by the long-run variance, since a model's errors are seldom white.
"""

import numpy as np

from udsmpc_ros.arrays import Array, centred
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.effects import long_run_variance
from udsmpc_ros.learning.least_squares import Regression

# The transitions on each side that it takes to tell a step.
SHORTEST_STRETCH = 15
# The squared t statistic of a step. It is far out in the tail, since every moment is tried.
SIGNIFICANT_STEP = 50.0
# More steps than these in one refresh are a load that wanders.
_MOST_AT_ONCE = 8


def find_load_steps(index: Array, errors: Array, rounding: Array) -> tuple[int, ...]:
    """The indices at which the mean of a model's `errors` (K, n) steps, by binary segmentation."""
    steps: list[int] = []
    stretches = [(0, len(index))]
    while stretches and len(steps) < _MOST_AT_ONCE:
        start, end = stretches.pop()
        if (split := _best_split(errors[start:end], rounding)) is not None:
            steps.append(int(index[start + split]))
            stretches += [(start, start + split), (start + split, end)]
    return tuple(sorted(steps))


def _best_split(errors: Array, rounding: Array) -> int | None:
    """The k with the largest  t^2 = k (K - k) / K (mean after - mean before)^2 / variance."""
    count = len(errors)
    if count < 2 * SHORTEST_STRETCH:
        return None
    errors, k = centred(errors), np.arange(1, count)[:, None]
    explained = np.cumsum(errors, axis=0)[:-1] ** 2 * (count / (k * (count - k)))
    total = np.einsum("ki,ki->i", errors, errors) + count * rounding**2
    place, state = np.unravel_index((explained / total).argmax(), explained.shape)
    split = int(place) + 1
    if min(split, count - split) < SHORTEST_STRETCH:
        return None
    before, after = errors[:split, state], errors[split:, state]
    rest = np.concatenate([before - before.mean(), after - after.mean()])
    variance = rest @ rest / count + rounding[state] ** 2
    wandering = long_run_variance(rest, variance, 0.99)
    return split if explained[place, state] > SIGNIFICANT_STEP * wandering else None


def settling(layout: Layout, index: Array, steps: tuple[int, ...]) -> Array:
    """A mask of the transitions around a step, whose regressors straddle two loads."""
    near = np.zeros(len(index), dtype=bool)
    for step in steps:
        near[slice(*np.searchsorted(index, [step - layout.lags, step + layout.lags]))] = True
    return near


def about_own_means(rows: Transitions, steps: tuple[int, ...]) -> Transitions:
    """Each stretch between steps less its mean, which takes the loads out of a fit."""
    edges = np.unique([0, *np.searchsorted(rows.index, steps), len(rows)])
    regressors, targets = (
        np.concatenate([centred(stretch) for stretch in np.split(part, edges[1:-1])])
        for part in (rows.regressors, rows.targets)
    )
    return Transitions(rows.index, regressors, targets)


def at_newest_load(
    layout: Layout,
    rows: Transitions,
    fitted: Array,
    steps: tuple[int, ...],
    residuals: Array | None = None,
) -> Transitions:
    """The transitions with their targets moved to the newest load.

    `residuals` are under the slopes of the `fitted` rows. Left out, those are least squares'.
    """
    if not steps:
        return rows
    if residuals is None:
        slopes = Regression(layout, about_own_means(rows[fitted], steps), offset=False).models()
        residuals = rows.targets - slopes.predict(rows.regressors)[0]
    stretch = np.searchsorted(steps, rows.index, "right")
    settled = ~settling(layout, rows.index, steps)
    loads = np.zeros((len(steps) + 1, layout.n))
    for s in np.unique(stretch):
        own = stretch == s
        # A stretch's constant must be that of the rows fitted, or it would bend the slopes.
        own = next(mask for mask in (own & fitted, own & settled, own) if mask.any())
        loads[s] = residuals[own].mean(axis=0)
    return Transitions(
        rows.index, rows.regressors, rows.targets + loads[stretch[-1]] - loads[stretch]
    )
