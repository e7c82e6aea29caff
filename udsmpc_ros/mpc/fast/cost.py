"""The sampled quadratic cost, in coordinates where its Hessian is the identity."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.fast.prediction import Prediction
from udsmpc_ros.mpc.problem import Weights


class Moments(NamedTuple):
    """The states' mean cost w' square w at zero references, and their means as rows over w."""

    square: Array
    means: Array


class Cost:
    """The mean cost over the scenarios:  |y|^2 / 2 + (linear p) . y + p' constant p.

    The decision variables are v = basis y. The parameters p are the known end of w, then the
    references of the states (T n) and of the inputs (T m).
    """

    def __init__(self, prediction: Prediction, weights: Weights, states: Moments) -> None:
        d, column, feature = prediction.policy.size, prediction.column, prediction.feature
        xi = prediction.features @ prediction.features.T / len(prediction.scenarios)
        of_inputs = _input_cost(prediction, weights, states.square)
        square = states.square + of_inputs[column][:, column] * xi[feature][:, feature]
        inputs = prediction.inputs.reshape(-1, prediction.columns)[:, column] * xi[0, feature]
        W, start = np.zeros((len(states.means) + len(inputs),) * 2), 0
        for weight in (*weights.Q, *[weights.R] * len(weights.Q)):
            W[start : start + len(weight), start : start + len(weight)] = weight
            start += len(weight)
        pull = -np.vstack([states.means, inputs]).T @ W
        self.basis = _whitening(2 * square[:d, :d])
        self.linear = 2 * self.basis.T @ np.hstack([square[:d, d:], pull[:d]])
        self.constant = np.vstack(
            [np.hstack([square[d:, d:], pull[d:]]), np.hstack([pull[d:].T, W])]
        )


def _input_cost(prediction: Prediction, weights: Weights, of_states: Array) -> Array:
    """The cost of the inputs and their changes, over the short vector."""
    cost: Array = sum(
        np.einsum("kac,kae->ce", response, weight @ response)
        for response, weight in ((prediction.inputs, weights.R), (prediction.changes, weights.rate))
    )  # type: ignore[assignment]
    # An input with no cost may still move a constraint. A trace of cost breaks the tie.
    free = np.flatnonzero(cost.diagonal()[: prediction.policy.moves] == 0)
    cost[free, free] = 1e-10 * (of_states.diagonal()[free % len(weights.R)] + 1e-6)
    return cost


def wide_moments(prediction: Prediction, Q: Array) -> Moments:
    """The moments of a program whose rows are too wide to form.

    square[j, l] is the mean of M[column[j], column[l]] xi[feature[j]] xi[feature[l]], with M a
    scenario's cost over the short vector: a sum of Kronecker products.
    """
    column, feature, columns = prediction.column, prediction.feature, prediction.columns
    edges = np.searchsorted(column, np.arange(columns + 1))
    diagonal = np.einsum("kaa->ka", Q)
    is_diagonal = np.count_nonzero(Q) == np.count_nonzero(diagonal)
    square = np.zeros((len(column), len(column)))
    means = np.zeros((diagonal.size, len(column)))
    for which, states in prediction.chunks():
        weighted = states * diagonal[:, :, None] if is_diagonal else Q @ states
        flat = states.reshape(len(states), -1, columns)
        M = (flat.transpose(0, 2, 1) @ weighted.reshape(flat.shape)).transpose(1, 2, 0).copy()
        xi = prediction.features[:, which][feature]
        for c, (start, end) in enumerate(pairwise(edges)):
            scaled = M[c, column[:end]]
            scaled *= xi[:end]
            square[start:end, :end] += xi[start:end] @ scaled.T
        moment = prediction.features[:, which] @ flat.reshape(len(flat), -1)
        means += moment.reshape(len(moment), -1, columns)[feature, :, column].T
    count = len(prediction.scenarios)
    return Moments((np.tril(square) + np.tril(square, -1).T) / count, means / count)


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
