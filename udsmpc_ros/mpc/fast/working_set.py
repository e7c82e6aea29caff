"""The working-set method: solve over a few rows, check all, add the worst, and repeat.

An optimum over some rows that violates none of the others is the optimum of the whole program.
The rows are kept from one solve to the next, so a step usually takes one round.
"""

import math
import time

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.fast import dense
from udsmpc_ros.mpc.fast.cost import Cost, wide_moments
from udsmpc_ros.mpc.fast.prediction import Prediction
from udsmpc_ros.mpc.fast.relaxation import Relaxation
from udsmpc_ros.mpc.fast.screening import ScreenedSearch
from udsmpc_ros.mpc.fast.search import RollOutSearch, Row, Search
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.problem import Constraints, Weights

_MAX_ROUNDS = 1000
# A violation counts from this distance, measured where the Hessian is the identity.
_TOLERANCE = 1e-9


class WorkingSet:
    """The fast path of one scenario program."""

    def __init__(
        self,
        prediction: Prediction,
        weights: Weights,
        constraints: Constraints,
        slack_weight: float,
        solver: str,
    ) -> None:
        self._policy, self._constraints, self._known = (
            prediction.policy,
            constraints,
            prediction.known,
        )
        self._search: Search
        if dense.fits(prediction, constraints):
            moments, rows = dense.expand(prediction, weights.Q, constraints)
            self._search = ScreenedSearch(rows, len(prediction.column))
        else:
            moments = wide_moments(prediction, weights.Q)
            self._search = RollOutSearch(prediction, constraints)
        self._cost, self._slack_weight = Cost(prediction, weights, moments), slack_weight
        self._free = self._cost.basis.shape[1]
        lengths = self._typical_lengths(len(prediction.scenarios))
        self._stretch = _slack_stretch(constraints, lengths)
        #: (constraints, slacks): how far one unit of each stretched slack loosens each limit.
        self._loosening = (
            (constraints.slack[:, None] == np.arange(constraints.slacks))
            * constraints.unit[:, None]
            * self._stretch
        )
        self._bounds = constraints.limit + _TOLERANCE * lengths + 1e-14 * np.abs(constraints.limit)
        self._relaxation = Relaxation(self._free, slack_weight * self._stretch, self._known, solver)
        self._rows: dict[Row, None] = {}
        self._last_active = np.empty(0)
        self._capacity = 2 * (self._free + constraints.slacks) + 100
        self._solves = 0
        self._of_parameters = np.vstack([self._cost.linear, self._cost.constant])

    def solve(self, parameters: Array, deadline: float) -> Plan:
        """Solve for the parameters of `Cost`, by a deadline on `time.perf_counter`."""
        relaxation, free = self._relaxation, self._free
        products = self._of_parameters.dot(parameters)
        f, known = products[:free], parameters[: self._known]
        self._solves += 1
        if len(self._rows) > self._capacity:
            self._forget()
        status, cost, slack = "failed", math.nan, math.nan
        variables = None
        for _ in range(_MAX_ROUNDS):
            point = relaxation.solve(f, known, deadline)
            if point is None:
                status = "timeout" if time.perf_counter() >= deadline else "failed"
                break
            y, stretched = point[:free], point[free:]
            variables = self._cost.basis.dot(y)
            cost = y.dot(y) / 2 + f.dot(y) + parameters.dot(products[free:])
            bounds, slack = self._bounds, 0.0
            if max(stretched.tolist(), default=0.0) > 10 * _TOLERANCE:
                slacks = stretched * self._stretch * (stretched > 10 * _TOLERANCE)
                cost, slack = cost + self._slack_weight * slacks.sum(), float(slacks.max())
                bounds = bounds + self._loosening.dot(stretched)
            violated = self._search.violated(np.concatenate([variables, known]), bounds)
            # A row of the working set was checked with the relaxation, and where it is its
            # constraint's worst, the others hold as well as it does.
            new = [row for row in violated if row not in self._rows]
            if not new:
                status = "optimal"
                break
            self._add(new)
        np.putmask(self._last_active, relaxation.multipliers[len(self._stretch) :], self._solves)
        if variables is None:
            variables = np.full(self._policy.size, math.nan)
        u = variables[: self._policy.m].copy()
        return Plan(u, status, float(cost), slack, relaxation.answered_by, variables, self._policy)

    def _add(self, rows: list[Row]) -> None:
        which = [g for g, _ in rows]
        left, d = self._search.rows(rows), self._policy.size
        right = -left[:, d:]
        right[:, -1] += self._constraints.limit[which]
        A = np.concatenate([left[:, :d] @ self._cost.basis, -self._loosening[which]], axis=1)
        self._relaxation.add(A, right)
        self._rows.update(dict.fromkeys(rows))
        self._last_active = np.concatenate(
            [self._last_active, np.full(len(rows), self._solves - 1.5)]
        )

    def _forget(self) -> None:
        """Keep the rows that were active most recently."""
        kept = np.sort(np.argsort(-self._last_active, kind="stable")[: 2 * self._capacity // 3])
        rows = list(self._rows)
        self._rows = dict.fromkeys(rows[i] for i in kept)
        self._last_active = self._last_active[kept]
        self._relaxation.keep(kept)

    def _typical_lengths(self, scenarios: int) -> Array:
        """How strongly y moves each constraint, judged from a few scenarios."""
        sample = range(min(scenarios, 4))
        rows = [(g, i) for g in range(len(self._constraints)) for i in sample]
        if not rows:
            return np.empty(0)
        left = self._search.rows(rows)[:, : self._policy.size] @ self._cost.basis
        return np.linalg.norm(left, axis=1).reshape(-1, len(sample)).max(axis=1)


def _slack_stretch(constraints: Constraints, lengths: Array) -> Array:
    """Slack per unit of the solver's variable, so that it weighs in a row about as y does."""
    soft = constraints.slack >= 0
    stretch = np.zeros(constraints.slacks)
    np.maximum.at(stretch, constraints.slack[soft], lengths[soft] / constraints.unit[soft])
    return 3 * np.maximum(stretch, 0.03 * (stretch.max(initial=0) or 1.0))
