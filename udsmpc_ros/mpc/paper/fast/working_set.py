"""Constraint generation: solve over a few rows, check all, add the worst, and repeat.

An optimum over some rows that violates none of the others is the optimum of the whole program.
The rows are kept from one solve to the next, so a step usually takes one round.
"""

import math
import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.fast.condensed import TOLERANCE, Condensed, Instance
from udsmpc_ros.mpc.paper.fast.relaxation import WIDE, Relaxation
from udsmpc_ros.mpc.paper.fast.search import Row
from udsmpc_ros.mpc.paper.fast.unit_rows import Rows

# The most rounds of adding rows. It is a guard against cycling, and no tolerance.
_MAX_ROUNDS = 1000
# Idle rows slow every pass of the solver, and a missing one costs a round. This many are kept
# beyond twice the variables.
_SPARE_ROWS = 140
# The same under OSQP, each of whose many iterations reads every row.
_SPARE_ROWS_OSQP = 60
# The same in a wide program, whose rounds cost more.
_SPARE_ROWS_WIDE = 500
#: The status of a solve that was broken off, since it had too many rows in play.
CROWDED = "crowded"


class Found(NamedTuple):
    """The last answer reached, as in `Plan`."""

    status: str
    w: Array
    cost: float = math.nan
    slack: float = math.nan


class WorkingSet:
    """Over the decision variables  v = basis y,  for a basis that whitens the cost."""

    def __init__(self, program: Condensed, basis: Array, solver: str) -> None:
        self._program, self._basis, free = program, basis, basis.shape[1]
        penalty = program.slack_weight * program.stretch
        self._relaxation = Relaxation(free, penalty, program.prediction.known, solver)
        self._rows: dict[Row, None] = {}
        self._last_active, self._solves = np.empty(0), 0
        narrow = _SPARE_ROWS if solver == "daqp" else _SPARE_ROWS_OSQP
        spare = narrow if free < WIDE else _SPARE_ROWS_WIDE
        self._capacity = 2 * free + min(2 * program.constraints.slacks, 100) + spare

    @property
    def answered_by(self) -> str:
        """The solver behind the last answer."""
        return self._relaxation.answered_by

    def solve(self, instance: Instance, deadline: float, crowd: float = math.inf) -> Found:
        """Solve by a deadline on `time.perf_counter`, or until a `crowd` of rows is active.

        That ends it only while as many more are violated.
        """
        program, relaxation, free = self._program, self._relaxation, self._basis.shape[1]
        f, constant, known, bounds, lenient, is_loosened = instance
        self._solves += 1
        if len(self._rows) > self._capacity:
            self._forget()
        status, cost, slack, w = "failed", math.nan, math.nan, None
        for _ in range(_MAX_ROUNDS):
            point = relaxation.solve(f, known, bounds, deadline)
            if point is None:
                status = "timeout" if time.perf_counter() >= deadline else "failed"
                break
            y, stretched = point[:free], point[free:]
            w = np.concatenate([self._basis.dot(y), known])
            cost, slack, allowed = y.dot(y) / 2 + f.dot(y) + constant, 0.0, lenient
            if max(stretched.tolist(), default=0.0) > 10 * TOLERANCE:
                slacks, loosened = self._use_slacks(stretched)
                cost, slack = cost + program.slack_weight * slacks.sum(), float(slacks.max())
                allowed = lenient + loosened
            if not (new := program.violated(w, allowed, is_loosened, self._rows)):
                status = "optimal"
                break
            if len(new) > crowd and np.count_nonzero(relaxation.multipliers) > crowd:
                status = CROWDED
                break
            self._add(new)
        np.putmask(self._last_active, relaxation.multipliers, self._solves)
        if w is None:
            w = np.full(program.policy.size + len(known), math.nan)
        return Found(status, w, float(cost), slack)

    def start_near(self, w: Array, bounds: Array) -> None:
        """Let the first solve begin with the rows that matter near a guess of its answer."""
        if not self._solves and (rows := self._program.rows_near(w, bounds)):
            self._add(rows)

    def start_from(self, multipliers: dict[Row, float], slacks: Array) -> None:
        """Let the first solve begin near an answer: its rows' multipliers, and stretched slacks."""
        if multipliers:
            self._add(list(multipliers))
            rows = self._relaxation.rows
            unit = np.array(list(multipliers.values())) * rows.lengths
            self._relaxation.resume(unit, slacks[rows.slacks])

    def pressed(self) -> Collection[int]:
        """The chance limits on which a scenario of the last answer presses."""
        active = self._relaxation.rows.bound.compress(self._relaxation.multipliers > 0)
        return set(self._program.limit_of_bound.take(active).tolist()) - {-1}

    def _add(self, rows: list[Row]) -> None:
        program, which, d = self._program, [g for g, _ in rows], self._program.policy.size
        left, bound = program.rows(rows)
        slack, loosening = program.constraints.slack[which], program.loosening[which]
        self._relaxation.add(Rows(left[:, :d] @ self._basis, slack, loosening, -left[:, d:], bound))
        self._rows.update(dict.fromkeys(rows))
        # A new row outranks those that were idle in the last solve, and no others.
        newer = np.full(len(rows), self._solves - 1.5)
        self._last_active = np.concatenate([self._last_active, newer])

    def _use_slacks(self, stretched: Array) -> tuple[Array, Array]:
        """The slacks in their own unit, and how far they loosen each bound."""
        program, used = self._program, self._relaxation.rows.slacks
        every = np.zeros(len(program.stretch) + 1)
        every[used] = stretched
        loosened = program.loosening * every[program.constraints.slack]
        slacks = stretched * program.stretch[used] * (stretched > 10 * TOLERANCE)
        return slacks, np.concatenate([loosened, loosened])

    def _forget(self) -> None:
        """Keep the rows that were active most recently."""
        kept = np.sort(np.argsort(-self._last_active, kind="stable")[: 2 * self._capacity // 3])
        rows = list(self._rows)
        self._rows = dict.fromkeys(rows[i] for i in kept)
        self._last_active = self._last_active[kept]
        self._relaxation.keep(kept)
