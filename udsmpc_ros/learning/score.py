"""The one score of a model: the Gaussian likelihood of its held-out prediction errors,

    -2 log likelihood = K log(variance of the errors) + a constant.

Errors are held out one at a time, by `held_out_errors`. Where many nested fits are ranked at once,
`bic` stands in for that. A likelihood-ratio test decides whether one model beats another.

Under feedback the input mirrors the load, so a wrong model can predict better than the true one.
But the true model's errors are the load, and all that feedback does is a function of their past.
What that past leaves open of the input is external excitation: a set-point's move, a probe, a limit
that is met. So models are compared by their innovations, the errors less all that their own past
predicts. No model beats the true one at that, and only external excitation can tell two apart.
"""

import numpy as np

from udsmpc_ros.arrays import FINE_ROUNDING, Array
from udsmpc_ros.data.filters import filtered

# The past is the last few errors, and their averages over these many periods.
_LAGS, _SPANS = 4, (4, 12, 36, 108)
_DENOMINATOR = np.poly([1 - 1 / span for span in _SPANS])
# One innovation in this many is left out as a step of the load.
_STEP_EVERY = 50
# Twice the log-likelihood that proves a model better: chance gives about 1 for each coefficient.
_THRESHOLD, _THRESHOLD_EACH = 25.0, 3.0
# Above this least eigenvalue of the correlations, the normal equations keep eight digits.
_WELL_POSED = 1e-8


def held_out_errors(residuals: Array, leverage: Array) -> Array:
    """Each transition's error under the least-squares fit to all the others: e / (1 - leverage)."""
    return residuals / np.maximum(1 - leverage, FINE_ROUNDING)


def bic(variance: Array | float, count: int, coefficients: Array | float) -> Array:
    """The Bayesian information criterion of a fit to `count` transitions. Less is better."""
    return count * np.log(variance) + coefficients * np.log(count)


def generalised_variance(covariances: Array) -> Array:
    """det(covariance)^(1/n) of each (..., n, n): the one variance that n states are scored by."""
    return np.exp(np.linalg.slogdet(covariances)[1] / covariances.shape[-1])


def likelihood_threshold(coefficients: int) -> float:
    """Twice the gain in log-likelihood that shows a model with so many more to be better."""
    return _THRESHOLD + _THRESHOLD_EACH * coefficients


def gain_in_likelihood(ours: Array, theirs: Array, count: int, coefficients: int) -> Array:
    """For each state, how much smaller our variance is, as a multiple of the threshold."""
    return count * np.log(theirs / ours) / likelihood_threshold(coefficients)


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
    first, (length, n) = len(past), errors.shape
    is_gap = index - np.concatenate([index[:1].repeat(_LAGS), index])[: len(index)] > _LAGS
    unknown = np.flatnonzero(is_gap[first:])
    if not (count := length - len(unknown)):
        return np.full(n, np.nan)
    #: (n, _LAGS + all the errors), less the first. Before that they are zero.
    series = np.zeros((n, _LAGS + len(index)))
    np.concatenate([past.T, errors.T], axis=1, out=series[:, _LAGS:])
    series[:, _LAGS:] -= series[:, [_LAGS]]
    #: For each lag from 0, the errors (n, K) of so many periods before.
    lagged = [series[:, _LAGS + first - lag :][:, :length] for lag in range(_LAGS + 1)]
    averages = [average[:, first:] for average in _smoothed(series[:, _LAGS - 1 : -1])]
    left_out = 1 + (count // _STEP_EVERY if steps is None else steps)
    variances = np.full(n, np.nan)
    for i in range(n):
        others = [lagged[1][j] for j in range(n) if j != i]
        own = [part[i] for part in (*lagged, *averages)]
        table = np.array([*own, *others, np.ones(length)])
        table[:, unknown] = 0.0  # Such a period adds nothing to the fit, and has no residual.
        residuals, rank = _residuals(table[1:], table[0])
        if (free := count - left_out - rank) >= rank:
            kept = np.partition(residuals**2, length - left_out)[: length - left_out]
            variances[i] = kept.sum() / free
    return variances


def _smoothed(series: Array) -> list[Array]:
    """A basis of the moving averages of series (n, K), from one filter in place of four.

    An average is  x / (1 - a q^-1),  with a = 1 - 1 / span. By partial fractions, those span the
    same space as  x / product(1 - a q^-1)  and its differences, which is all that a fit sees.
    """
    at_rest = np.zeros((len(series), len(_SPANS) - 1))
    basis = [filtered([1.0], _DENOMINATOR, np.hstack([at_rest, series]).T).T]
    for _ in _SPANS[1:]:
        basis.append(np.diff(basis[-1]))
    return [part[:, -series.shape[1] :] for part in basis]


def _residuals(design: Array, targets: Array) -> tuple[Array, int]:
    """Of the least-squares fit of `targets` (K,) to a `design` (terms, K), and its rank."""
    moments = design @ design.T
    sizes = np.sqrt(moments.diagonal())
    sizes[sizes == 0] = 1.0
    values, vectors = np.linalg.eigh(moments / sizes / sizes[:, None])
    if values[0] > _WELL_POSED:  # The normal equations take a tenth of the time.
        weights = vectors @ ((design @ targets / sizes) @ vectors / values)
        return targets - (weights / sizes) @ design, len(design)
    weights, _, rank, _ = np.linalg.lstsq(design.T / sizes, targets, rcond=None)
    return targets - (weights / sizes) @ design, int(rank)
