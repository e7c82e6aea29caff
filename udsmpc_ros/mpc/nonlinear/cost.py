"""The least-squares tracking cost, as residuals that are affine in the inputs at the knots:

    sum of |x_k - target_k|^2_Q + |x_(k+1) - x_k|^2_swing + |u_k - u_(k-1)|^2_rate
           + |u_k - input reference|^2_R + |u_k - rest|^2_resting.

An affine signal is an array (H, its size, [variables, 1]).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from udsmpc_ros.arrays import FINE_ROUNDING, Array
from udsmpc_ros.mpc.problem import Weights, matrix_root
from udsmpc_ros.mpc.situation import Situation


class Signals(NamedTuple):
    """The states, the inputs and the inputs' changes, each as an affine signal."""

    x: Array
    u: Array
    changes: Array


class TrackingCost:
    """For a tube's weights."""

    def __init__(self, weights: Weights) -> None:
        parts = (weights.running, weights.swing, weights.rate, weights.R, weights.resting)
        roots = [matrix_root(part).T for part in parts if part is not None]
        self._roots = [root[root.any(axis=1)] for root in roots]

    def residuals(self, signals: Signals, errors: Array, situation: Situation) -> Array:
        """(residuals, [variables, 1]), for states that are these affine `errors` off target."""
        x, u, changes = signals
        steady = np.atleast_2d(situation.input_reference).take(range(len(x)), axis=0, mode="clip")
        parts = (errors, x[1:] - x[:-1], changes, less(u, steady), less(u, rest_of(situation)))
        return np.vstack(
            [(root @ part).reshape(-1, x.shape[2]) for root, part in zip(self._roots, parts)]
        )


def rest_of(situation: Situation) -> Array:
    """Where the inputs go when nothing else asks for them."""
    return situation.previous if situation.rest is None else situation.rest


def less(signal: Array, values: Array, steps: slice = slice(None)) -> Array:
    """An affine signal less constants, at some steps."""
    signal = signal.copy()
    signal[steps, :, -1] -= values
    return signal


def whitening(residuals: Array, gradient: Array | None = None) -> Array | None:
    """T, for which  |residuals T [y, 1]|^2 / 2 + gradient T [y, 1]  is |y|^2 / 2 + constant."""
    moments = residuals.T @ residuals
    size = np.sqrt(moments.diagonal()[:-1]) + 1e-150
    if not np.isfinite(moments).all():
        return None
    # The ridge is for an input that has no cost and no effect.
    scaled = moments[:-1, :-1] / size / size[:, None] + FINE_ROUNDING * np.eye(len(size))
    factor, failed = lapack.dpotrf(scaled)
    if failed:
        return None
    whitened, slope = np.eye(len(moments)), moments[:-1, -1]
    whitened[:-1, :-1] = root = lapack.dtrtri(factor)[0] / size[:, None]
    whitened[:-1, -1] = -root @ (root.T @ (slope if gradient is None else slope + gradient[:-1]))
    return whitened
