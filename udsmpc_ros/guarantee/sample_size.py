"""The binomial bound of the paper's Theorems 2 and 3, in both directions."""

import math
from functools import lru_cache

import numpy as np

from udsmpc_ros.errors import ConfigError

#: The most decision variables that a sample size is worked out for, so that a typo is refused
#: quickly.
MAX_VARIABLES = 1_000_000


@lru_cache(maxsize=64)
def sample_size(epsilon: float, beta: float, d: int) -> int:
    """The least N with  sum_{i<d} C(N, i) epsilon^i (1 - epsilon)^(N-i) <= beta.

    `d` counts the decision variables. For uncertain dynamics, epsilon is epsilon1 * epsilon2.
    """
    _check(beta, d)
    if not 1e-12 <= epsilon < 1:
        raise ConfigError(f"epsilon is {epsilon}; it must be at least 1e-12 and below 1.")
    # The paper's explicit bound closes the bracket.
    low, high = int(d) - 1, math.ceil(2 / epsilon * (d - math.log(beta)))
    while high - low > 1:
        middle = (low + high) // 2
        if _log_tail(middle, epsilon, d) <= math.log(beta):
            high = middle
        else:
            low = middle
    return high


@lru_cache(maxsize=64)
def supported_risk(scenarios: int, beta: float, d: int) -> float:
    """The least epsilon that this many independent scenarios support: 1 if fewer than `d`."""
    _check(beta, d)
    if scenarios < d:
        return 1.0
    # Bisection, since the inverse beta function of scipy 1.11 is far off for N in the millions.
    low, high = 1e-30, 1.0
    while high > low * (1 + 1e-13):
        middle = math.sqrt(low * high)
        if _log_tail(scenarios, middle, d) <= math.log(beta):
            high = middle
        else:
            low = middle
    return high


def _log_tail(scenarios: int, epsilon: float, d: int) -> float:
    """Each term follows from the one before, so no huge factorials have to cancel."""
    i = np.arange(d - 1, dtype=float)
    ratios = np.log((scenarios - i) / (i + 1) * (epsilon / (1 - epsilon)))
    terms = np.concatenate([[0.0], np.cumsum(ratios)])
    return scenarios * math.log1p(-epsilon) + float(np.logaddexp.reduce(terms))


def _check(beta: float, d: int) -> None:
    if not 0 < beta < 1:
        raise ConfigError(f"beta is {beta}; it must be above 0 and below 1.")
    if not 1 <= d <= MAX_VARIABLES or d != int(d):
        raise ConfigError(f"d is {d}; it must be a whole number from 1 to {MAX_VARIABLES:,}.")
