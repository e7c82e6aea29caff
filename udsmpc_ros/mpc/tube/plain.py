"""The tube's quadratic program written plainly in cvxpy, from the model and not from the rows."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.convex import load_cvxpy, solve_convex
from udsmpc_ros.mpc.problem import matrix_root
from udsmpc_ros.mpc.solvers import Answer
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.moves import Moves
from udsmpc_ros.mpc.tube.rows import Limits

# An interior-point method leaves an unused multiplier just above zero.
_UNUSED = 1e-6


def solve_plainly(
    law: Law, moves: Moves, limits: Limits, room: Array, compliance: Array, deadline: float
) -> Answer | None:
    """The moves and the multipliers. z, u and x are what the corrections v add to the law's own."""
    cp, layout, steps = load_cvxpy(), law.layout, len(room)
    y = cp.Variable(moves.basis.shape[1])
    v = cp.reshape(moves.basis @ y, (steps, layout.m), order="C")
    z, u = cp.Variable((steps + 1, layout.size)), cp.Variable((steps + 1, layout.m))
    previous, now = u[:-1], u[1:]
    x = z[:-1] @ law.model.A[0].T + now @ law.model.B[0].T
    dynamics = [
        z[0] == 0,
        u[0] == 0,
        now == z[:-1] @ law.K[:, : layout.size].T + previous @ law.K[:, law.input].T + v,
        z[1:] == cp.hstack([x, z[:-1], now])[:, layout.shift],
    ]
    left, slack = (
        cp.hstack([x, now, now - previous]) @ limits.coefficients.T,
        cp.Variable(len(compliance)),
    )
    within = left[np.nonzero(moves.counts)] <= room[moves.counts] + cp.multiply(
        np.sqrt(compliance), slack
    )
    weighted = v @ matrix_root(law.W)
    roughness = cp.sum_squares(moves.smoothing * cp.diff(weighted, axis=0))
    cost = cp.sum_squares(weighted) + roughness + cp.sum_squares(slack)
    if not solve_convex(cp.Problem(cp.Minimize(cost / 2), [*dynamics, within]), deadline):
        return None
    return y.value, within.dual_value * (within.dual_value > _UNUSED * within.dual_value.max())
