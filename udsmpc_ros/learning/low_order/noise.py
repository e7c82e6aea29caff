"""The noise model of an output-error fit: an autoregression  D(q) v = e,  by Burg's method."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.learning.score import bic

# The longest autoregression, in coefficients. Each lengthens the filter of every trial fit.
_MOST_TERMS = 12
# The samples that each coefficient needs, so that the noise model does not fit chance.
_SAMPLES_EACH = 8


class Noise(NamedTuple):
    """`polynomial` is D. `head` whitens a run's first samples, which have too short a past."""

    polynomial: Array
    head: Array

    @property
    def terms(self) -> int:
        """The number of coefficients. With none, the noise is white."""
        return len(self.head)

    def whitened(self, series: Array) -> Array:
        """The innovations e of each column of one run."""
        if not self.terms:
            return series
        white, count = filtered(self.polynomial, np.ones(1), series), min(self.terms, len(series))
        white[:count] = self.head[:count, :count] @ series[:count]
        return white


WHITE = Noise(np.ones(1), np.empty((0, 0)))


def fit_noise(runs: list[Array]) -> Noise:
    """Burg's method, which stays stable beside a unit root, with the order of least BIC."""
    count = sum(map(len, runs))
    forward, backward, polynomials, variances = runs, runs, [np.ones(1)], [1.0]
    for _ in range(min(_MOST_TERMS, count // _SAMPLES_EACH)):
        pairs = [(f[1:], b[:-1]) for f, b in zip(forward, backward)]
        power = sum(f @ f + b @ b for f, b in pairs)
        reflection = -2 * sum(f @ b for f, b in pairs) / power if power else 0.0
        if abs(reflection) >= 1:  # What is left is predicted exactly.
            break
        forward = [f + reflection * b for f, b in pairs]
        backward = [b + reflection * f for f, b in pairs]
        longer = np.append(polynomials[-1], 0.0)
        polynomials.append(longer + reflection * longer[::-1])
        variances.append(variances[-1] * (1 - reflection**2))
    terms = int(np.argmin(bic(np.array(variances), count, np.arange(len(variances)))))
    head = np.zeros((terms, terms))
    for k in range(terms):
        head[k, : k + 1] = polynomials[k][::-1] * np.sqrt(variances[terms] / variances[k])
    return Noise(polynomials[terms], head)
