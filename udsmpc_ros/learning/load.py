"""A disturbance observer for offset-free control, run over stored errors.

load <- load + gain (error - load)
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.filters import filtered

# After this many time constants, the filter has forgotten an error.
MEMORY = 10


def present_estimate(errors: Array, believed: Array, gain: float) -> Array:
    """What  load += gain (error - load)  comes to over those `errors` (K, n) that are believed."""
    weights = (1 - gain) ** np.arange(len(errors))[::-1, None] * believed
    return (weights * errors).sum(axis=0) / np.maximum(weights.sum(axis=0), np.finfo(float).tiny)


def past_estimates(errors: Array, gain: float) -> Array:
    """What the filter held before each of these errors (K, n) came in."""
    return filtered([0, gain], [1, gain - 1], errors)
