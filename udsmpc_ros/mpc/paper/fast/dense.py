"""Condensed constraints as explicit rows over w, for programs narrow enough to keep them.

A state's row follows from the one before it by the model itself,

    x_(k+1) = A z_k + B u_k + load + offset + eta_k,     each an array (signals, entries of w, N).

The scenarios lie along the last axis, and each step holds only the entries of w that can have
reached it. For the paper's policies, one such pass gives the cost's moments too.
"""

import math
from collections.abc import Iterator

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.fast.moments import Moments, with_inputs
from udsmpc_ros.mpc.paper.fast.prediction import Prediction, left_sides
from udsmpc_ros.mpc.problem import Weights, matrix_root

# Screening pays for itself up to about this many decision variables and known entries. Old
# samples in z do not count: they make a roll-out dearer too.
MAX_WIDTH = 48
#: The most memory that the explicit rows may take. A larger program is searched by simulation.
MAX_BYTES = 400e6
# About so many scenarios' rows are built at a time, which bounds the memory.
_CHUNK = 2048

#: For each sampled constraint: the entries of w that reach it, and its rows (entries, N).
Rows = list[tuple[Array, Array]]


def fits(prediction: Prediction, constraints: Constraints) -> bool:
    """Whether the rows are narrow and few enough to keep."""
    width, layout = len(prediction.column), prediction.layout
    size = 5 * width * constraints.sampled * len(prediction.scenarios)  # Causality halves 8 bytes.
    return width - (layout.size - layout.n) <= MAX_WIDTH and size <= MAX_BYTES


def sampled_rows(prediction: Prediction, constraints: Constraints) -> Rows:
    """The rows of any policy, from its responses."""
    steps, coefficients = (
        part[: constraints.sampled] for part in (constraints.step, constraints.coefficients)
    )
    if not len(steps):
        return []
    rows = np.empty((len(steps), len(prediction.column), len(prediction.scenarios)))
    for which, (states, inputs, _) in prediction.chunks():
        sides = left_sides(coefficients, states[:, steps], inputs[:, steps + 1], inputs[:, steps])
        xi = prediction.features[:, which][prediction.feature]
        rows[:, :, which] = sides.transpose(1, 2, 0)[:, prediction.column] * xi
    reached = [np.flatnonzero(own.any(axis=1)) for own in rows]
    return [(entries, own[entries]) for entries, own in zip(reached, rows)]


def expand(
    prediction: Prediction, weights: Weights, constraints: Constraints
) -> tuple[Moments, Rows]:
    """The moments and the rows of a program with no feedback and no tail, in one pass."""
    policy, n, count = prediction.policy, prediction.layout.n, len(prediction.scenarios)
    width, steps, Q = len(prediction.column), constraints.step, weights.Q
    order = np.roll(np.arange(width), prediction.known)  # The known entries, then move by move.
    ends = prediction.known + np.searchsorted(policy.move, policy.move_at[:, -1], side="right")
    inputs, no_states = prediction.moves, np.zeros((n, prediction.columns))
    of_inputs = left_sides(constraints.coefficients, no_states, inputs[steps + 1], inputs[steps])
    of_inputs, of_states = of_inputs[:, prediction.column[order]], constraints.coefficients[:, :n]
    # All that came before reaches a state, and only its own move an input.
    reached = [
        np.arange(ends[k]) if of_x.any() else np.flatnonzero(of_u)
        for k, of_x, of_u in zip(steps, of_states, of_inputs)
    ]
    blocks = [(order[entries], np.empty((len(entries), count))) for entries in reached]
    square, means, roots = np.zeros((width, width)), np.zeros((len(Q), n, width)), matrix_root(Q)
    size = math.ceil(count / max(round(count / _CHUNK), 1))
    for start in range(0, count, size):
        which = slice(start, start + size)
        xi = prediction.features[:, which][prediction.feature[order]]
        for k, states in enumerate(_states(prediction, which, xi, order, ends)):
            end = ends[k]
            means[k, :, :end] += states @ xi[0]  # The first feature is 1.
            for root in roots[k].T[roots[k].any(axis=0)]:
                weighted, factor = _combined(root, states)
                square[:end, :end] += factor**2 * (weighted @ weighted.T)
            for g in np.flatnonzero(constraints.step == k):
                rows, entries = blocks[g][1][:, which], reached[g]
                if not of_states[g].any():
                    np.multiply(of_inputs[g, entries, None], xi[entries], out=rows)
                    continue
                np.multiply(*_combined(of_states[g], states), out=rows)
                if of_inputs[g].any():
                    rows += of_inputs[g, :end, None] * xi[:end]
    back = np.argsort(order)
    square, means = square[back][:, back] / count, means[:, :, back] / count
    return with_inputs(prediction, weights, square, means), blocks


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
        states = np.empty((n, end, xi.shape[1]))
        states[:, z.shape[1] :] = 0
        u = np.zeros((layout.m * (size > n), *xi[:end].shape))
        for of_z, state in zip(A, states):  # All states in one call take a third longer.
            np.einsum("bN,bwN->wN", of_z, z, out=state[: z.shape[1]])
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
