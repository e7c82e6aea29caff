"""Linear filters, by scipy's banded solver.

It gives what `scipy.signal.lfilter` does. To import that would delay a first model by a second.
"""

from functools import cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.linalg.lapack import dtbtrs

from udsmpc_ros.arrays import Array

# Samples in a block of `moving_averages`. Longer ones cost more arithmetic than they save in calls.
_BLOCK = 16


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


def moving_averages(series: Array, spans: tuple[int, ...]) -> list[Array]:
    """For each span,  y_k = a y_(k-1) + x_k / span  with  a = 1 - 1 / span,  along finite (n, K).

    It is `filtered` in lifted form, which takes half the time on a long series: a block's response
    is one product, and only what each block leaves to the next is a recursion.
    """
    (n, count), averages = series.shape, []
    blocks = np.zeros((n * -(-count // _BLOCK), _BLOCK))
    blocks.reshape(n, -1)[:, :count] = series
    firsts = blocks[:, 0].reshape(n, -1).copy()
    for span in spans:
        a, response = 1 - 1 / span, _block_response(span)
        blocks[:, 0] = firsts.ravel()
        ends = filtered([1], [1, -(a**_BLOCK)], blocks.dot(response[:, -1]).reshape(n, -1).T).T
        blocks.reshape(n, -1, _BLOCK)[:, 1:, 0] += a * span * ends[:, :-1]
        averages.append(blocks.dot(response).reshape(n, -1)[:, :count])
    return averages


@cache
def _block_response(span: int) -> Array:
    """A block of samples times this Toeplitz matrix is its moving average from rest."""
    return np.asfortranarray(np.triu(toeplitz((1 - 1 / span) ** np.arange(_BLOCK) / span)))
