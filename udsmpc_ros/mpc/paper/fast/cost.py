"""Preconditioning: the sampled quadratic cost, in coordinates where its Hessian is the identity."""

import numpy as np
from scipy.linalg import block_diag

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.fast.moments import Moments
from udsmpc_ros.mpc.problem import Weights
from udsmpc_ros.mpc.terminal import Tail

# A direction with less than this share of the largest curvature has none but for rounding.
_FLAT = 1e-13


class Cost:
    """The mean cost over the scenarios:  |y|^2 / 2 + (linear p) . y + p' constant p.

    The d decision variables are v = basis y. The parameters p are the known end of w, and then
    the references r of the states (T n) and of the inputs (T m). It comes from

        mean cost = w' square w + 2 w' pull r + r' W r,

    where W holds the weights, and pull = -(the signals' means)' W.
    """

    def __init__(self, d: int, weights: Weights, tail: Tail | None, moments: Moments) -> None:
        square, (horizon, n, width) = moments.square, moments.states.shape
        W = block_diag(*weights.Q, *[weights.R] * horizon)
        means = [part.reshape(-1, width) for part in (moments.states, moments.inputs[1:])]
        pull = -np.vstack(means).T @ W
        if tail is not None and moments.end is not None:
            # The tail goes on with the references of the last step.
            last = np.r_[(horizon - 1) * n : horizon * n, len(W) - len(weights.R) : len(W)]
            known = len(moments.end)
            pull[:, last] += moments.end.T @ tail.P[:known, known:]
            W[np.ix_(last, last)] += tail.P[known:, known:]
        self.basis = _whitening(2 * square[:d, :d])
        self.linear = 2 * self.basis.T @ np.hstack([square[:d, d:], pull[:d]])
        self.constant = np.block([[square[d:, d:], pull[d:]], [pull[d:].T, W]])


def _whitening(hessian: Array) -> Array:
    """A basis with basis' H basis = I.

    Equal or zero residuals leave directions without curvature. These change no input in any
    scenario, and so no constraint either. They are left out.
    """
    size = np.sqrt(np.diag(hessian))
    size[size == 0] = np.inf
    values, vectors = np.linalg.eigh(hessian / size / size[:, None])
    kept = values > _FLAT * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
