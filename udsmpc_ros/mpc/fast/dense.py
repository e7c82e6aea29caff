"""Every scenario's states as explicit rows over w, for programs narrow enough to keep them.

One pass gives both the cost's moments and the constraints' rows. The scenarios lie along the
last axis, and each step holds only the entries of w that can have reached it.
"""

from collections.abc import Iterator

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.fast.cost import Moments
from udsmpc_ros.mpc.fast.prediction import Prediction
from udsmpc_ros.mpc.problem import Constraints, matrix_root

MAX_WIDTH = 48
MAX_BYTES = 400e6
_CHUNK = 2048


def fits(prediction: Prediction, constraints: Constraints) -> bool:
    """Whether the rows are narrow and few enough to keep."""
    width = len(prediction.column)
    size = 5 * width * len(constraints) * len(prediction.scenarios)  # Causality leaves half zero.
    return width <= MAX_WIDTH and size <= MAX_BYTES


def expand(
    prediction: Prediction, Q: Array, constraints: Constraints
) -> tuple[Moments, list[tuple[Array, Array]]]:
    """The states' moments, and for each constraint its entries of w and its rows (entries, N)."""
    policy, n, count = prediction.policy, prediction.layout.n, len(prediction.scenarios)
    width = len(prediction.column)
    order = np.roll(np.arange(width), prediction.known)  # The known entries, then move by move.
    ends = prediction.known + np.searchsorted(policy.move, policy.move_at[:, -1], side="right")
    blocks = [(order[: ends[k]], np.empty((ends[k], count))) for k in constraints.step]
    of_inputs = prediction.constraint_responses(
        constraints, np.arange(len(constraints)), np.zeros((n, prediction.columns))
    )[:, prediction.column[order]]
    square, means, roots = np.zeros((width, width)), np.zeros((len(Q), n, width)), matrix_root(Q)
    for start in range(0, count, _CHUNK):
        which = slice(start, start + _CHUNK)
        xi = prediction.features[:, which][prediction.feature[order]]
        for k, states in enumerate(_states(prediction, which, xi, order, ends)):
            end = ends[k]
            means[k, :, :end] += states @ xi[0]  # The first feature is 1.
            for root in roots[k].T[roots[k].any(axis=0)]:
                weighted, factor = _combined(root, states)
                square[:end, :end] += factor**2 * (weighted @ weighted.T)
            for g in np.flatnonzero(constraints.step == k):
                rows = blocks[g][1][:, which]
                np.multiply(*_combined(constraints.coefficients[g, :n], states), out=rows)
                if of_inputs[g].any():
                    rows += of_inputs[g, :end, None] * xi[:end]
    back = np.argsort(order)
    return Moments(square[back][:, back] / count, means.reshape(-1, width)[:, back] / count), blocks


def _combined(coefficients: Array, states: Array) -> tuple[Array, float]:
    """A sum of states, as rows and a factor on them. A single state needs no copy."""
    (terms,) = coefficients.nonzero()
    if len(terms) == 1:
        return states[terms[0]], coefficients[terms[0]]
    return np.einsum("a,awN->wN", coefficients, states), 1.0


def _states(
    prediction: Prediction, which: slice, xi: Array, order: Array, ends: Array
) -> Iterator[Array]:
    """x_1 .. x_T, each as (n, entries, scenarios)."""
    layout, n, size = prediction.layout, prediction.layout.n, prediction.layout.size
    A, B = np.split(prediction.coefficients[:, :, which], [size], axis=1)
    z = np.broadcast_to(
        np.eye(size, prediction.known)[:, :, None], (size, prediction.known, xi.shape[1])
    )
    for k, end in enumerate(ends):
        states, u = (
            np.zeros((n, end, xi.shape[1])),
            np.zeros((layout.m * (size > n), *xi[:end].shape)),
        )
        np.einsum("abN,bwN->awN", A, z, out=states[:, : z.shape[1]])
        for i, move in enumerate(prediction.policy.move_at[k]):
            own = slice(*np.flatnonzero(prediction.column[order] == move)[[0, -1]] + [0, 1])
            states[:, own] += B[:, i, None] * xi[own]
            u[i : i + 1, own] = xi[own]
        states[np.arange(n), size + np.arange(n)] += 1.0  # The load.
        states[:, prediction.known - 1] += prediction.drive[k][:, which]
        yield states
        if size > n:
            grown = np.pad(z, ((0, 0), (0, end - z.shape[1]), (0, 0)))
            states = np.concatenate([states, grown, u])[layout.shift]
        z = states
