"""The sample average approximation of the cost: means over the scenarios, as matrices over w."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.fast.prediction import Prediction, Response
from udsmpc_ros.mpc.problem import Weights
from udsmpc_ros.mpc.terminal import Tail


class Moments(NamedTuple):
    """With all references at zero, the mean cost is w' square w. The rest are means, over w."""

    square: Array
    #: x_1 .. x_T, (T, n, width).
    states: Array
    #: u_(-1) .. u_(T-1), (T + 1, m, width).
    inputs: Array
    #: The tail's start [z_T, load, u_(T-1), 1], (known, width), where there is a tail.
    end: Array | None = None


def sampled_moments(prediction: Prediction, weights: Weights, tail: Tail | None) -> Moments:
    """The moments of any program, from its responses, a chunk of scenarios at a time.

    With M a scenario's cost over the short vector,

        square[j, l] = mean of M[column[j], column[l]] xi[feature[j]] xi[feature[l]],

    a sum of Kronecker products that never forms a scenario's rows over w.
    """
    column, feature, columns = prediction.column, prediction.feature, prediction.columns
    has_feedback, count = prediction.policy.feedback is not None, len(prediction.scenarios)
    edges = np.searchsorted(column, np.arange(columns + 1))
    square, sums = np.zeros((len(column), len(column))), np.zeros(())
    for which, response in prediction.chunks():
        signals, weighted = _weighted(prediction, response, weights, tail)
        if not feature.any():  # Then w is the short vector itself.
            square += signals.reshape(-1, columns).T @ weighted.reshape(-1, columns)
            sums = sums + signals.sum(axis=0)
            continue
        M = (signals.transpose(0, 2, 1) @ weighted).transpose(1, 2, 0).copy()
        xi = prediction.features[:, which][feature]
        for c, (start, end) in enumerate(pairwise(edges)):  # The lower triangle alone.
            scaled = M[c, column[:end]]
            scaled *= xi[:end]
            square[start:end, :end] += xi[start:end] @ scaled.T
        moment = prediction.features[:, which] @ signals.reshape(len(signals), -1)
        sums = sums + moment.reshape(len(moment), -1, columns)[feature, :, column].T
    square, means = (np.tril(square) + np.tril(square, -1).T) / count, sums / count
    horizon, n, m = prediction.policy.horizon, prediction.layout.n, prediction.layout.m
    states, rest = means[: horizon * n].reshape(horizon, n, -1), means[horizon * n :]
    ending = None if tail is None else rest[-prediction.known :]
    if has_feedback:
        return Moments(
            square, states, rest[: (horizon + 1) * m].reshape(-1, m, len(column)), ending
        )
    return with_inputs(prediction, weights, square, states)._replace(end=ending)


def with_inputs(prediction: Prediction, weights: Weights, square: Array, states: Array) -> Moments:
    """Add the inputs' share to the states' moments, for a policy without feedback.

    Its inputs have the same response in all scenarios, so the features' moments are enough.
    """
    column, feature, moves = prediction.column, prediction.feature, prediction.moves
    xi = prediction.features @ prediction.features.T / len(prediction.scenarios)
    terms = ((moves[1:], weights.R), (np.diff(moves, axis=0), weights.rate))
    cost = np.sum([np.einsum("kac,kae->ce", u, weight @ u) for u, weight in terms], axis=0)
    # An input with no cost may still move a constraint. A trace of cost breaks the tie.
    free = np.flatnonzero(cost.diagonal()[: prediction.policy.moves] == 0)
    cost[free, free] = 1e-10 * (square.diagonal()[free % len(weights.R)] + 1e-6)
    square = square + cost[column][:, column] * xi[feature][:, feature]
    return Moments(square, states, moves[:, :, column] * xi[0, feature])


def _weighted(
    prediction: Prediction, response: Response, weights: Weights, tail: Tail | None
) -> tuple[Array, Array]:
    """The signals whose cost varies by scenario (count, rows, columns), and weight times each."""
    states, inputs, end = response
    count, columns = len(states), prediction.columns
    diagonal = np.einsum("kaa->ka", weights.Q)
    is_diagonal = np.count_nonzero(weights.Q) == np.count_nonzero(diagonal)
    pairs = [(states, states * diagonal[:, :, None] if is_diagonal else weights.Q @ states)]
    if prediction.policy.feedback is not None:
        of_changes, of_inputs = weights.rate @ np.diff(inputs, axis=1), np.zeros_like(inputs)
        of_inputs[:, 1:] = weights.R @ inputs[:, 1:] + of_changes
        of_inputs[:, :-1] -= of_changes
        pairs.append((inputs, of_inputs))
    if tail is not None:
        rest = (prediction.load, inputs[:, -1], prediction.one)
        start = np.concatenate(
            [end, *(np.broadcast_to(part, (count, *part.shape[-2:])) for part in rest)], axis=1
        )
        pairs.append((start, tail.P[: prediction.known, : prediction.known] @ start))
    signals, weighted = (
        [part.reshape(count, -1, columns) for part in side] for side in zip(*pairs)
    )
    if len(pairs) == 1:
        return signals[0], weighted[0]
    return np.concatenate(signals, axis=1), np.concatenate(weighted, axis=1)
