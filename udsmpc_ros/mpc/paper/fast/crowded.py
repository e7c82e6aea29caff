"""An interior-point start with crossover, for about as many active rows as variables.

From far outside several limits, the slacks' penalty outweighs the quadratic cost, and the program
is nearly a linear one. An interior-point method over  x = [v, stretched slacks]  finds which rows
are active. A working set that starts from those then gives the exact answer.
"""

import time
from itertools import chain, groupby, islice

import numpy as np
from scipy.linalg import block_diag

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.fast.condensed import MEAN, Condensed, Instance
from udsmpc_ros.mpc.paper.fast.search import Row
from udsmpc_ros.mpc.paper.fast.working_set import Found, WorkingSet
from udsmpc_ros.mpc.solvers.interior import InteriorPoint

# It takes about 60 steps, so one that reaches this many has failed.
_MOST_STEPS = 200
# Active rows stand out once the duality gap is this share of the most that the cost could fall.
_CLOSE = 1e-12
# It starts with a duality gap of this many times that fall. From nearer, its first steps are short.
_FIRST_GAP = 10.0
# A violated constraint adds this many rows in a step. More would only make each step dearer.
_ADDED = 4


def solve_crowded(
    program: Condensed, instance: Instance, solver: str, deadline: float
) -> tuple[Found, WorkingSet]:
    """The answer, and the working set that gave it. The program's basis must be square."""
    interior, working = _Interior(program, instance), WorkingSet(program, program.basis, solver)
    for _ in range(_MOST_STEPS):
        if time.perf_counter() >= deadline or not interior.step():
            break
    if time.perf_counter() < deadline:
        working.start_from(interior.basic_multipliers(), interior.slacks)
    return working.solve(instance, deadline), working


class _Interior:
    """The method on the rows that its own steps have violated so far."""

    def __init__(self, program: Condensed, instance: Instance) -> None:
        self._program, self._instance, self._d = program, instance, program.policy.size
        constraints, root = program.constraints, np.linalg.inv(program.basis)
        count, penalty = constraints.slacks, program.slack_weight * program.stretch
        # It starts with no input, and with slacks that are twice what the scenarios' mean needs.
        x, is_soft = np.zeros(self._d + count), constraints.slack >= 0
        excess = program.means[:, self._d :] @ instance.known - instance.bounds[: len(constraints)]
        needed = np.abs(excess[is_soft]) / program.loosening[is_soft]
        np.maximum.at(x[self._d :], constraints.slack[is_soft], 2 * needed)
        #: About as much as the cost can fall from there.
        self._fall = float(penalty @ x[self._d :] + instance.f @ instance.f)
        self._method = InteriorPoint(
            block_diag(root.T @ root, np.zeros((count, count))),
            np.concatenate([instance.f @ root, penalty]),
            x,
            _FIRST_GAP * self._fall / len(constraints),
        )
        self._method.add(-np.eye(count, len(x), self._d), np.zeros(count), np.full(count, -1))
        self._held: dict[Row, None] = {}
        self._add([(g, 0 if g < constraints.sampled else MEAN) for g in range(len(constraints))])

    @property
    def slacks(self) -> Array:
        """The stretched slacks."""
        return self._method.x[self._d :]

    def step(self) -> bool:
        """Take a step, and the rows that it violates. False once there is nothing left to gain."""
        program, instance, method = self._program, self._instance, self._method
        try:
            method.step()
        except np.linalg.LinAlgError:  # Rounding ends it a little early.
            return False
        loosened = program.loosening * np.append(self.slacks, 0)[program.constraints.slack]
        w = np.concatenate([method.x[: self._d], instance.known])
        bounds = instance.lenient + np.tile(loosened, 2)
        if new := program.violated(w, bounds, instance.is_loosened, self._held):
            worst = (islice(rows, _ADDED) for _, rows in groupby(new, key=lambda row: row[0]))
            self._add(list(chain.from_iterable(worst)))
        return bool(new or method.gaps @ method.multipliers > _CLOSE * self._fall)

    def basic_multipliers(self) -> dict[Row, float]:
        """Multipliers of as few of the active rows as exert the same force.

        An input at its limit in every scenario has all of its rows active, and they are dependent.
        """
        count = len(self.slacks)
        gaps, multipliers = self._method.gaps[count:], self._method.multipliers[count:]
        is_active = multipliers > gaps
        if not (rows := [row for row, own in zip(self._held, is_active) if own]):
            return {}
        left, which = self._program.rows(rows)[0][:, : self._d], np.array([g for g, _ in rows])
        forces = multipliers[is_active] / self._lengths(which)
        for g in np.unique(which):
            own = np.flatnonzero(which == g)
            columns = np.vstack([left[own].T[left[own].any(axis=0)], np.ones(len(own))])
            if len(own) > len(columns):
                forces[own] = _sparse_weights(columns, forces[own])
        return {row: force for row, force in zip(rows, forces.tolist()) if force > 0}

    def _add(self, rows: list[Row]) -> None:
        program, constraints = self._program, self._program.constraints
        (left, places), which = program.rows(rows), np.array([g for g, _ in rows])
        has_slack = constraints.slack[which, None] == np.arange(constraints.slacks)
        A = np.hstack([left[:, : self._d], -program.loosening[which, None] * has_slack])
        b = self._instance.bounds[places] - left[:, self._d :] @ self._instance.known
        # A state's row reaches all earlier moves, and an input's only its own.
        of_state = constraints.coefficients[which, : program.prediction.layout.n].any(axis=1)
        lengths = self._lengths(which)
        self._method.add(A / lengths[:, None], b / lengths, 2 * constraints.step[which] + of_state)
        self._held.update(dict.fromkeys(rows))

    def _lengths(self, which: Array) -> Array:
        lengths = np.hypot(self._program.lengths[which], self._program.loosening[which])
        return np.where(lengths > 0, lengths, 1.0)


def _sparse_weights(columns: Array, weights: Array) -> Array:
    """Weights >= 0 with the same sum of the columns, and no more of them than there are rows."""
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    columns = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    try:
        return np.asarray(nnls(columns, columns @ weights)[0])
    except RuntimeError:  # It ran out of passes. Dependent rows only slow the finish.
        return weights
