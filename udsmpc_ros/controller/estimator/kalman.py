"""The Kalman filter's covariance and gain, for a model in which the state is its own past readings.

    s = [x_k, .., x_(k-lags+1), load],    x_(k+1) = f(z_k, u_k) + load + e,    load+ = load + d.

With e of variance (1 - g) σ² and d of variance g² σ², the filter's steady gain on the load is
`tracking.load_gain` g, and its innovations have the variance σ² of the model's errors. A reading is
exact in this model, so for as long as none is missing the filter is just  load += g error.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from udsmpc_ros.arrays import OVERFLOWING, Array

# The covariance counts as steady again once it is within this share of its steady value.
_SETTLED = 0.02


class Covariance:
    """Of s, in units of each state's standard deviation. It starts from the steady filter's."""

    def __init__(self, n: int, lags: int, load_gain: float) -> None:
        self._n, self._gain = n, load_gain
        size = n * (lags + 1)
        self._steady = np.diag([0.0] * (size - n) + [load_gain] * n)
        self._P = self._steady.copy()
        self._F, self._R = np.eye(size, k=-n), np.diag([1 - load_gain] * n + [0.0] * (size - n))
        self._F[-n:] = self._F[:n] = np.eye(n, size, size - n)

    @property
    def is_steady(self) -> bool:
        """Whether the missing readings have left no trace."""
        return bool(np.abs(self._P - self._steady).max() <= _SETTLED * max(self._gain, _SETTLED))

    @property
    def of_newest(self) -> Array:
        """The covariance (n, n) of x_k."""
        return self._P[: self._n, : self._n]

    def predict(self, slopes: Array) -> None:
        """P <- F P F' + R,  for a model with these slopes (n, n lags) on its past states."""
        F = self._F
        F[: self._n, : -self._n] = slopes
        P = F.dot(self._P).dot(F.T) + self._R
        self._P = np.minimum(np.maximum((P + P.T) / 2, -OVERFLOWING), OVERFLOWING)

    def update(self, is_read: Array) -> Array:
        """Take the readings in this mask (n,), and return the gain (len(s), n) on their errors."""
        n, P, read = self._n, self._P, is_read.nonzero()[0]
        gain = np.zeros((len(P), n))
        if len(read):
            rows = P[read]
            _, solved, failed = dposv(rows[:, read], rows)
            if failed:  # An unstable model's covariance has outgrown the precision.
                solved = np.linalg.pinv(rows[:, read], hermitian=True) @ rows
            gain[:, read] = solved.T
            P -= solved.T.dot(rows)
            P[read], P[:, read] = 0.0, 0.0
        # The load's variance stops at its steady value. If it grew through a long gap, the hidden
        # state would soon be blamed for every error of the others.
        for i in range(len(P) - n, len(P)):
            P[i, i] += min(max(self._gain - P.item(i, i), 0.0), self._gain**2)
        return gain
