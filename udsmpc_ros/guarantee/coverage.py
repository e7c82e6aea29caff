"""Checks, step by step, of the certificate's conditions: the data's range, and its noise."""

import numpy as np

from udsmpc_ros.arrays import Array, centred

# A linear fit is trusted this many times as far from the data's centre as nearly all of it lies.
_FARTHEST, _NEARLY_ALL = 1.5, 0.995
# This many rows are enough to tell the data's range.
_MOST_ROWS = 2000
# The scenarios put this share of one-step errors outside their usual range. The test is a
# cumulative sum, which gains 1 for such an error and loses a little for each step.
_UNUSUAL, _LEAK = 0.1, 0.3
# By chance the sum gets this high about once in 100,000 steps. Twice that is its ceiling.
_ALARM = 4.0


class DataRange:
    """The ellipsoid, in Mahalanobis distance, that holds the regressors [z, u] of the data."""

    def __init__(self, regressors: Array) -> None:
        regressors = regressors[:: len(regressors) // _MOST_ROWS + 1]
        moved = centred(regressors)
        self._centre = regressors[0] - moved[0]
        size = np.sqrt((moved**2).mean(axis=0)) + 1e-9 * np.abs(self._centre) + 1e-150
        scaled = moved / size
        covariance = scaled.T @ scaled / len(moved) + 1e-9 * np.eye(len(size))
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance)) / size
        squares = ((moved @ self._whiten.T) ** 2).sum(axis=1)
        self._limit = _FARTHEST**2 * float(np.quantile(squares, _NEARLY_ALL))

    def holds(self, z: Array, u: Array) -> bool:
        """Whether this state and input are near enough to the data."""
        distance = self._whiten.dot(np.concatenate([z, u]) - self._centre)
        return bool(distance.dot(distance) <= self._limit)


class ErrorWatch:
    """Whether recent prediction errors still look like the scenarios' disturbances."""

    def __init__(self, n: int) -> None:
        self._sums = [0.0] * n
        self._ranges: list[list[float]] = []

    @property
    def fits(self) -> bool:
        """False once the errors of some state have been unusual too often."""
        return max(self._sums) < _ALARM

    def expect(self, eta: Array, rounding: Array) -> None:
        """Take the first disturbance (N, n) of new scenarios."""
        ordered, outer = np.sort(eta, axis=0), int(len(eta) * _UNUSUAL / 2)
        lows, highs = ordered[[0, outer]] - rounding, ordered[[-1 - outer, -1]] + rounding
        self._ranges = np.vstack([lows, highs]).T.tolist()

    def update(self, errors: list[float]) -> None:
        """Take one step's errors. One beyond every scenario's counts twice."""
        for i, (error, (least, low, high, most)) in enumerate(zip(errors, self._ranges)):
            if low <= error <= high:
                self._sums[i] = self._sums[i] - _LEAK if self._sums[i] > _LEAK else 0.0
            else:
                gain = 1 if least <= error <= most else 2
                self._sums[i] = min(self._sums[i] + gain - _LEAK, 2 * _ALARM)
