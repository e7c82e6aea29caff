"""An observer polynomial, which turns an output-error model into an ARX predictor.

Used as it stands,  F(q) x+ = B(q) u  would feed each reading's noise straight into the prediction.
So both sides are multiplied by a polynomial M(q) = 1 + m_1 q^-1 + .., which leaves the response to
the inputs exact. M fills the lags that are to spare, and gives the error  M F v  its least
variance. That is the Kalman predictor of the plant and its noise v, with a finite memory.
"""

import numpy as np
from scipy.linalg import solve_toeplitz

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.low_order.noise import Noise
from udsmpc_ros.learning.low_order.transfer import Transfer

# The points of the frequency grid. A power of two suits the FFT.
_FREQUENCIES = 4096


def smoothing(transfer: Transfer, noise: Noise, terms: int) -> tuple[Array, float]:
    """M with so many `terms`, and the variance of the error over that of the noise's innovation."""
    poles, colour = (
        np.abs(np.fft.rfft(own, _FREQUENCIES)) ** 2
        for own in (transfer.denominator(), noise.polynomial)
    )
    covariance = np.fft.irfft(poles / colour)[: terms + 1]
    polynomial = np.ones(1)
    if terms:
        polynomial = np.append(1.0, -solve_toeplitz(covariance[:-1], covariance[1:]))
    return polynomial, float(polynomial @ covariance)


def coefficients(layout: Layout, state: int, transfers: Transfer, smooth: Array) -> Array:
    """The state's row of [A, B] for each of N `transfers`, with M = `smooth`: (N, nz + m)."""
    denominators = transfers.denominator()
    of_slope, of_lead = transfers.numerators(denominators)
    taps = transfers.slope[..., None] * of_slope + transfers.lead[..., None] * of_lead
    count, drives, _ = taps.shape
    # By signal and age. The tap beyond the layout's last is zero, where the dead time is whole.
    by_age = np.zeros((count, layout.n + drives, layout.memory + len(smooth) + 3))
    own = -_times(denominators, smooth)[:, 1:]
    by_age[:, state, : own.shape[1]] = own
    driven = _times(taps, smooth)
    ages = transfers.dead.astype(int)[..., None] + np.arange(driven.shape[2])
    np.put_along_axis(by_age[:, layout.n :], ages, driven, axis=2)
    return by_age[:, layout.signal, layout.age]


def _times(polynomials: Array, factor: Array) -> Array:
    width = polynomials.shape[-1]
    product = np.zeros((*polynomials.shape[:-1], width + len(factor) - 1))
    for age, weight in enumerate(factor):
        product[..., age : age + width] += weight * polynomials
    return product
