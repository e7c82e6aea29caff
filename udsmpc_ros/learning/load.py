"""The estimate of a constant load: a low-pass filter on the model's prediction errors."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.learning.judging.outliers import OUTLYING

# After this many time constants, the filter has forgotten an error.
MEMORY = 10
# An error that persists is a new load, and is let in this much faster at each step.
_GROWTH = 3


class LoadEstimate:
    """load += gain (error - load), with a single outlying error cut down to size."""

    def __init__(self, noise: Array, errors: Array, gain: float) -> None:
        """Start from the recent `errors` (K, n) of a model whose residuals have size `noise`."""
        self._usual = (OUTLYING * noise).tolist()
        self._allowed = list(self._usual)
        self.value = np.zeros(len(noise))
        if len(errors):
            middle = np.median(errors[-10:], axis=0)
            tamed = np.clip(errors, middle - self._usual, middle + self._usual)
            weights = (1 - gain) ** np.arange(len(errors))[::-1]
            self.value = weights @ tamed / weights.sum()

    def update(self, surprise: list[float], gain: float) -> None:
        """Take one more prediction error, less the load."""
        value = self.value.tolist()
        for i, (error, allowed) in enumerate(zip(surprise, self._allowed)):
            value[i] += gain * min(max(error, -allowed), allowed)
            self._allowed[i] = self._usual[i] if abs(error) <= allowed else _GROWTH * allowed
        self.value = np.array(value)


def past_estimates(errors: Array, gain: float) -> Array:
    """What the filter held before each of these errors (K, n) came in."""
    weights = gain * (1 - gain) ** np.arange(int(min(MEMORY / gain, len(errors))))
    filtered = [np.convolve(column, weights)[: len(errors) - 1] for column in errors.T]
    return np.vstack([np.zeros(errors.shape[1]), np.transpose(filtered)])
