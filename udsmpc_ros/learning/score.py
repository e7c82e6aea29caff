"""The one score of a model: the Gaussian likelihood of its held-out prediction errors,

    -2 log likelihood = K log(variance of the errors) + a constant.

Errors are held out one at a time, by `held_out_errors`. Where many nested fits are ranked at once,
`bic` stands in for that. One model beats another only by more than `proof`.

Under feedback the input mirrors the load, so a wrong model can predict better than the true one.
But the true model's errors are the load, and all that feedback does is a function of their past.
What that past leaves open of the input is free excitation: a set-point's move, a probe, a limit
that is met. So models are compared by their innovations, the errors less all that their own past
predicts. No model beats the true one at that, and only free excitation can tell two apart.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.filters import filtered

# The past is the last few errors, and their averages over these many periods.
_LAGS, _SPANS = 4, (4, 12, 36, 108)
# One innovation in so many is left out as a step of the load.
_STEP_EVERY = 50
# Twice the log-likelihood that proves a model better: chance gives about 1 for each coefficient.
_PROOF, _PROOF_EACH = 25.0, 3.0
# A leverage within this of 1 is 1 but for rounding.
_LEAST_FREEDOM = 1e-12


def held_out_errors(residuals: Array, leverage: Array) -> Array:
    """Each transition's error under the least-squares fit to all the others: e / (1 - leverage)."""
    return residuals / np.maximum(1 - leverage, _LEAST_FREEDOM)


def bic(variance: Array | float, count: int, coefficients: Array | int) -> Array:
    """The Bayesian information criterion of a fit to `count` transitions. Less is better."""
    return count * np.log(variance) + coefficients * np.log(count)


def proof(coefficients: int) -> float:
    """Twice the gain in log-likelihood that shows a model with so many more to be better."""
    return _PROOF + _PROOF_EACH * coefficients


def gain_in_likelihood(ours: Array, theirs: Array, count: int, coefficients: int) -> Array:
    """For each state, how much smaller our variance is, as a multiple of what counts as proof."""
    return count * np.log(theirs / ours) / proof(coefficients)


def fewest_innovations(n: int) -> int:
    """The errors of n states that give their innovations' variance: four for each coefficient."""
    return 4 * (_LAGS + len(_SPANS) + n)


def innovation_variance(
    index: Array, past: Array, errors: Array, steps: int | None = None
) -> Array:
    """Of each state's `errors` (K, n), which follow the errors `past`. `index` is that of both.

    The largest innovations are left out as `steps` of the load, by default one in fifty, since a
    load may step just as a set-point does. So are those after a gap, whose past is not known. If
    too few remain, it is NaN.
    """
    rows = np.arange(len(past), len(index))
    is_known = index[rows] - index[(rows - _LAGS).clip(0)] <= _LAGS
    series = np.vstack([past, errors])
    series = series - series[0]
    padded = np.vstack([np.zeros((_LAGS, series.shape[1])), series])
    lagged = [padded[_LAGS - lag : -lag] for lag in range(1, _LAGS + 1)]
    averages = [filtered([0, 1 / span], [1, 1 / span - 1], series) for span in _SPANS]
    #: (n, lags + spans, K)
    known = np.transpose([own[len(past) :][is_known] for own in lagged + averages], (2, 0, 1))
    if not is_known.any():
        return np.full(errors.shape[1], np.nan)
    variances = []
    for i, own in enumerate(errors[is_known].T):
        design = np.vstack([known[i], np.delete(known[:, 0], i, axis=0)])
        design -= design.mean(axis=1, keepdims=True)
        design /= np.maximum(np.linalg.norm(design, axis=1, keepdims=True), np.finfo(float).tiny)
        design = design.T
        weights, _, rank, _ = np.linalg.lstsq(design, own - own.mean(), rcond=None)
        left_out = 1 + (len(own) // _STEP_EVERY if steps is None else steps)
        squares = np.sort((own - own.mean() - design @ weights) ** 2)[:-left_out]
        free = len(squares) - rank - 1
        variances.append(squares.sum() / free if free > rank else np.nan)
    return np.array(variances)
