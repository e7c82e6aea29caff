"""Linear filters, by scipy's banded solver.

It gives what `scipy.signal.lfilter` does. To import that would delay a first model by 0.6 s.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from udsmpc_ros.arrays import Array


def filtered(
    numerator: Array | list[float], denominator: Array | list[float], series: Array
) -> Array:
    """Each column of `series` through numerator(q) / denominator(q), from rest.

    The denominator starts with 1. To divide by it is to solve a banded triangular system.
    """
    driven = numerator[0] * series
    for age in range(1, min(len(numerator), len(series))):
        driven[age:] += numerator[age] * series[:-age]
    if len(denominator) == 1 or not driven.size:
        return driven
    # As the transpose of an upper band, LAPACK takes a quarter less time.
    bands = np.tile(denominator[::-1], (len(series), 1)).T
    columns = driven.reshape(len(series), -1)
    solved, _ = dtbtrs(bands, columns, uplo="U", trans="T", diag="U", overwrite_b=True)
    return np.asarray(solved).reshape(series.shape)
