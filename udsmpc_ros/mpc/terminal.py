"""The LQR terminal cost and feedback, from the Riccati equation by the doubling algorithm.

The tail's state is  s = [z, load, previous input, 1, reference, input reference].  It holds the
whole lagged state, and its constants make set-points and loads exact with no separate target.
With s+ = F s + G u, one step costs

    |x+ - reference|^2_Q + |u - input reference|^2_R + |u - previous input|^2_rate,

and the least cost of the tail is s' P s, attained by u = K s. P solves the Riccati equation.
A tube's s ends with the inputs' rest, and its step also costs

    |x++ - x+|^2_swing + |u - rest|^2_resting.

x++ follows x+ under the same input. Unlike x+ - x, that change holds no raw sensor noise.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.mpc.problem import Weights

# The tail is 2^10 steps long. That is the infinite horizon to rounding for any loop that settles
# within a hundred steps. Unlike it, it stays finite for a reference that cannot be reached, and
# leaves alone an integrator that has no weight.
_DOUBLINGS = 10
# A mode that nothing weighs or reaches can grow without bound. The tail then ends early: at this
# size, or where rounding has already made a pass singular.
_OVERFLOW = 1e60
# What is left of a state at this size changes K by its square, which is rounding.
_FORGOTTEN = 1e-7
# An input with no cost at all gets this share of its effect's cost, so that K exists.
_LEAST_RATE_WEIGHT = 1e-7


class Tail(NamedTuple):
    """P over s, K (m, len(s)), the dynamics F and G, and W, the cost's curvature in u."""

    P: Array
    K: Array
    F: Array
    G: Array
    W: Array


def riccati(layout: Layout, model: Models, weights: Weights, for_law_alone: bool = False) -> Tail:
    """The tail of one model. `for_law_alone` it ends once K has converged, and P has not."""
    n, m = layout.n, layout.m
    sizes = [layout.size, n, m, 1, n, m, 0 if weights.resting is None else m]
    z, load, previous, one, reference, input_reference, rest, u = np.split(
        np.eye(sum(sizes) + m), np.cumsum(sizes)
    )
    x = model.A[0] @ z + model.B[0] @ u + load + model.offset[0][:, None] * one
    following = np.vstack([x, z, u])[layout.shift]
    dynamics = np.vstack([following, load, u, one, reference, input_reference, rest])
    F, G = dynamics[:, :-m], dynamics[:, -m:]
    rate = weights.rate + np.diag(_least_rate_weights(layout, F, G, weights))
    terms = [
        (x - reference, weights.running),
        (u - input_reference, weights.R),
        (u - previous, rate),
    ]
    if weights.swing is not None:
        terms.append((x @ np.vstack([dynamics, u]) - x, weights.swing))
    if weights.resting is not None:
        terms.append((u - rest, weights.resting))
    stage = np.sum([error.T @ weight @ error for error, weight in terms], axis=0)
    Q, N, R = stage[:-m, :-m], stage[:-m, -m:], stage[-m:, -m:]
    # A constant that nothing weighs or follows, such as an untracked reference, has no cost.
    matters = Q.any(axis=0) | ((F != 0).sum(axis=0) > 1) | (np.arange(len(F)) < layout.size)
    own, P = np.ix_(matters, matters), np.zeros_like(Q)
    P[own] = _doubled(F[own], G[matters], Q[own], N[matters], R, layout.size * for_law_alone)
    W = R + G.T @ P @ G
    return Tail(P, -np.linalg.solve(W, G.T @ P @ F + N.T), F, G, W)


def _doubled(F: Array, G: Array, Q: Array, N: Array, R: Array, moving: int) -> Array:
    """The structure-preserving doubling algorithm: each pass doubles the Riccati recursion.

    It ends early once the loop has forgotten its first so many `moving` states, if any are named.
    """
    cross = np.linalg.solve(R, N.T)
    A, reach, P = F - G @ cross, G @ np.linalg.solve(R, G.T), Q - N @ cross
    for _ in range(_DOUBLINGS):
        try:
            both = np.linalg.solve(np.eye(len(A)) + reach @ P, np.hstack([A, reach]))
        except np.linalg.LinAlgError:
            break
        closed, reached = np.split(both, 2, axis=1)
        P, reach, A = P + A.T @ P @ closed, reach + A @ reached @ A.T, A @ closed
        if np.abs(A).max() > _OVERFLOW or (
            moving and np.abs(A[:moving, :moving]).max() < _FORGOTTEN
        ):
            break
    return (P + P.T) / 2


def _least_rate_weights(layout: Layout, F: Array, G: Array, weights: Weights) -> Array:
    is_free = np.diag(weights.R + weights.rate) == 0
    pulse, effect = G, np.zeros(layout.m)
    for _ in range(layout.size + 1 if is_free.any() else 0):
        effect += np.diag(pulse[: layout.n].T @ weights.running @ pulse[: layout.n])
        pulse = F @ pulse
    return np.where(is_free, _LEAST_RATE_WEIGHT * np.where(effect > 0, effect, 1.0), 0.0)
