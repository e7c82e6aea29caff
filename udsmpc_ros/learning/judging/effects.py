"""Regression with nuisance terms: how much of a predicted effect a series shows.

It is least squares. By the Frisch-Waugh-Lovell theorem, the nuisance is projected out of both.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array

# A quadratic in time stands for whatever a load and an earlier transient do over a short stretch.
_TREND_TERMS = 3


class Gains(NamedTuple):
    """For each of several effects, each tried by itself."""

    values: Array
    standard_errors: Array


def long_run_variance(residuals: Array, variance: Array | float, most: float) -> Array:
    """variance (1 + r) / (1 - r),  for each column as AR(1) with a correlation r up to the `most`.

    A sum of correlated residuals varies as much as one of independent ones with this variance.
    """
    lagged, squares = (residuals[1:] * residuals[:-1]).sum(axis=0), len(residuals) * variance
    correlation = np.clip(lagged / np.maximum(squares, 1e-300), 0, most)
    return np.asarray(variance * (1 + correlation) / (1 - correlation))


def detrended(columns: Array, others: Array | None = None) -> Array:
    """The rows (K, .) that hold no NaN, less their best quadratic in time and `others` (K, .)."""
    nuisance = np.vander(np.linspace(-1, 1, len(columns)), _TREND_TERMS)
    nuisance = nuisance if others is None else np.column_stack([nuisance, others])
    is_known = ~np.isnan(columns).any(axis=1)
    columns, nuisance = columns[is_known], nuisance[is_known]
    columns = columns - columns[:1]  # This keeps the digits of a reading that is far from zero.
    return np.asarray(columns - nuisance @ np.linalg.lstsq(nuisance, columns, rcond=None)[0])


def fit_gains(
    series: Array, effects: Array, noise: float, correlation: float, others: Array | None = None
) -> Gains:
    """Of the `effects` (K, .) in a `series` (K,), with NaN where it is not known.

    The residuals count as no smaller than the `noise`, since a coarse sensor that stands still
    leaves none, and as correlated by at most `correlation`.
    """
    both = detrended(np.column_stack([series, effects]), others)
    series, effects = both[:, :1], both[:, 1:]
    sizes = np.maximum(np.linalg.norm(effects, axis=0), 1e-9 * noise)
    gains = (series * effects).sum(axis=0) / sizes**2
    left = series - gains * effects
    variance = (left**2).sum(axis=0) / max(len(left) - _TREND_TERMS - 1, 1)
    deviation = np.sqrt(long_run_variance(left, variance, correlation))
    return Gains(gains, np.maximum(deviation, noise) / sizes)
