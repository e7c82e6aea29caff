"""The Kalman filter's covariance and gain, for a model in which the state is its own past readings.

    s = [x_k, .., x_(k-lags+1), load],    x_(k+1) = f(z_k, u_k) + load + e,    load+ = load + d.

With e of variance (1 - g) σ² and d of variance g² σ², the filter's steady gain on the load is
`tracking.load_gain` g, and its innovations have the variance σ² of the model's errors. A reading is
exact in this model, so for as long as none is missing the filter is just  load += g error.
"""

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array

# The covariance counts as steady again once it is within this share of its steady value.
_SETTLED = 0.02


class Covariance:
    """Of s, in units of each state's standard deviation. It starts from the steady filter's."""

    def __init__(self, n: int, lags: int, load_gain: float) -> None:
        self._n, self._gain = n, load_gain
        self._steady = np.diag(np.r_[np.zeros(n * lags), np.full(n, load_gain)])
        self._P = self._steady.copy()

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
        n, size = self._n, len(self._P)
        F = np.eye(size, k=-n)
        F[:n], F[-n:] = np.hstack([slopes, np.eye(n)]), np.eye(n, size, size - n)
        P = F @ self._P @ F.T
        P[:n, :n] += (1 - self._gain) * np.eye(n)
        self._P = ((P + P.T) / 2).clip(-OVERFLOWING, OVERFLOWING)

    def update(self, is_read: Array) -> Array:
        """Take the readings in this mask (n,), and return the gain (len(s), n) on their errors."""
        n, P, read = self._n, self._P, np.flatnonzero(is_read)
        gain = np.zeros((len(P), n))
        if len(read):
            gain[:, read] = P[:, read] @ np.linalg.pinv(P[np.ix_(read, read)], hermitian=True)
            P -= gain[:, read] @ P[read]
            P[read], P[:, read] = 0.0, 0.0
        # The load's variance stops at its steady value. If it grew through a long gap, the hidden
        # state would soon be blamed for every error of the others.
        loads = np.arange(len(P) - n, len(P))
        P[loads, loads] += (self._gain - P[loads, loads]).clip(0, self._gain**2)
        return gain
