"""The sampled quadratic cost, in coordinates where its Hessian is the identity."""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.prediction import Prediction
from udsmpc_ros.mpc.problem import Weights


class Cost:
    """The mean cost over the scenarios:  |y|^2 / 2 + (linear p) . y + p' constant p.

    The decision variables are v = basis y. The parameters p are the known end of w, then the
    references of the states (T n) and of the inputs (T m).
    """

    def __init__(self, prediction: Prediction, weights: Weights) -> None:
        d, horizon = prediction.policy.size, prediction.policy.horizon
        square, states = _moments(prediction, weights)
        inputs = prediction.inputs.reshape(-1, prediction.columns)[:, prediction.column]
        means = np.vstack([states, inputs * prediction.features.mean(axis=1)[prediction.feature]])
        W = block_diag(*weights.Q, np.kron(np.eye(horizon), weights.R))
        pull = -means.T @ W
        self.basis = _whitening(2 * square[:d, :d])
        self.linear = 2 * self.basis.T @ np.hstack([square[:d, d:], pull[:d]])
        self.constant = np.block([[square[d:, d:], pull[d:]], [pull[d:].T, W]])


def _moments(prediction: Prediction, weights: Weights) -> tuple[Array, Array]:
    """S with mean cost w' S w at zero references, and the mean of the states as rows over w.

    S[j, l] is the mean of M[column[j], column[l]] xi[feature[j]] xi[feature[l]], with M a
    scenario's cost over the short vector. No scenario's full matrix is ever formed.
    """
    column, feature, columns = prediction.column, prediction.feature, prediction.columns
    edges = np.searchsorted(column, np.arange(columns + 1))
    shared = sum(
        np.einsum("kac,kae->ce", response, weight @ response)
        for response, weight in ((prediction.inputs, weights.R), (prediction.changes, weights.rate))
    )
    diagonal = np.einsum("kaa->ka", weights.Q)
    is_diagonal = np.count_nonzero(weights.Q) == np.count_nonzero(diagonal)
    unweighted = np.flatnonzero(np.diag(shared)[: prediction.policy.moves] == 0)
    square = np.zeros((len(column), len(column)))
    means = np.zeros((diagonal.size, len(column)))
    for which, states in prediction.chunks():
        weighted = states * diagonal[:, :, None] if is_diagonal else weights.Q @ states
        flat = states.reshape(len(states), -1, columns)
        M = flat.transpose(0, 2, 1) @ weighted.reshape(flat.shape)
        M += shared
        # An input with no cost may still move a constraint. A trace of cost breaks the tie.
        for move in unweighted:
            M[:, move, move] += 1e-10 * (M[:, move % len(weights.R), move % len(weights.R)] + 1e-6)
        M = M.transpose(1, 2, 0).copy()
        xi = prediction.features[:, which][feature]
        for c, (start, end) in enumerate(pairwise(edges)):
            scaled = M[c, column[:end]]
            scaled *= xi[:end]
            square[start:end, :end] += xi[start:end] @ scaled.T
        moment = prediction.features[:, which] @ flat.reshape(len(flat), -1)
        means += moment.reshape(len(moment), -1, columns)[feature, :, column].T
    count = len(prediction.scenarios)
    return (np.tril(square) + np.tril(square, -1).T) / count, means / count


def _whitening(hessian: Array) -> Array:
    """A basis with basis' H basis = I.

    Equal or zero residuals leave directions without curvature. These change no input in any
    scenario, and so no constraint either. They are left out.
    """
    size = np.sqrt(np.diag(hessian))
    size[size == 0] = np.inf
    values, vectors = np.linalg.eigh(hessian / size / size[:, None])
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
