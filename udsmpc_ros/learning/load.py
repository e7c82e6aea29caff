"""The estimate of a constant load: a low-pass filter on the model's prediction errors."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.learning.judging.outliers import WILD


class LoadEstimate:
    """load += gain (error - load), with a single wild error cut down to size."""

    def __init__(self, noise: Array, errors: Array, gain: float) -> None:
        """Start from the recent `errors` (K, n) of a model whose residuals have size `noise`."""
        self._usual = self._allowed = WILD * noise
        self.value = np.zeros(len(noise))
        if len(errors):
            middle = np.median(errors[-10:], axis=0)
            tamed = np.clip(errors, middle - self._usual, middle + self._usual)
            weights = (1 - gain) ** np.arange(len(errors))[::-1]
            self.value = weights @ tamed / weights.sum()

    def update(self, error: Array, gain: float) -> None:
        """Take one more prediction error."""
        surprise = error - self.value
        taken = np.minimum(np.maximum(surprise, -self._allowed), self._allowed)
        self.value = self.value + gain * taken
        # An error that persists is a new load, and is let in ever faster.
        self._allowed = np.where(taken == surprise, self._usual, 3 * self._allowed)


def past_estimates(errors: Array, gain: float) -> Array:
    """What the filter held before each of these errors (K, n) came in."""
    weights = gain * (1 - gain) ** np.arange(int(min(10 / gain, len(errors))))
    filtered = [np.convolve(column, weights)[: len(errors) - 1] for column in errors.T]
    return np.vstack([np.zeros(errors.shape[1]), np.transpose(filtered)])
