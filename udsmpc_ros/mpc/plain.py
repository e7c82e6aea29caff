"""The scenario program (9) written plainly in cvxpy, from the paper's equations.

It shares no matrix with the fast path, so it says what that path must mean. It also takes any
convex cost and constraint.
"""

import math
import time
import warnings
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.errors import ConfigError, require
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.policy import Policy
from udsmpc_ros.mpc.problem import Constraints, Problem, matrix_root, weights


def _cvxpy() -> Any:
    return require("cvxpy", "cvxpy", "`solver: cvxpy`, or a cost or constraint of your own,")


def count_own_constraints(config: Config, problem: Problem) -> int:
    """How many expressions the user's `constraints` returns."""
    if problem.constraints is None:
        return 0
    x, u = (
        [_cvxpy().Variable((2, len(names))) for _ in range(config.horizon)]
        for names in (config.states, config.inputs)
    )
    return len(problem.constraints(x, u))


class PlainProgram:
    """Every scenario's dynamics, cost and constraints, handed to Clarabel as they are."""

    def __init__(
        self, config: Config, scenarios: Scenarios, problem: Problem, constraints: Constraints
    ) -> None:
        _cvxpy()
        self._config, self._scenarios, self._problem = config, scenarios, problem
        self._constraints, self._layout, self._policy = constraints, Layout(config), Policy(config)

    def solve(self, parameters: Array, deadline: float) -> Plan:
        """Solve for [z, load, previous input, 1, state references, input references]."""
        cp, layout, policy = _cvxpy(), self._layout, self._policy
        sizes = [layout.size, layout.n, layout.m, 1, policy.horizon * layout.n]
        z, load, previous, _, x_ref, u_ref = np.split(parameters, np.cumsum(sizes))
        variables = cp.Variable(policy.size)
        u = self._inputs(variables)
        x, dynamics = self._states(z, load, u)
        every = np.ones((len(self._scenarios), 1))
        changes = [now - before for now, before in zip(u, [every * previous, *u])]
        limits, slacks = self._limits(x, u, changes)
        if self._problem.cost is not None:
            total = self._problem.cost(x, u)
        else:
            Q, R, rate = weights(self._config, self._problem)
            x_ref, u_ref = x_ref.reshape(len(x), -1), u_ref.reshape(len(u), -1)
            total = sum(
                cp.sum_squares((x[k] - every * x_ref[k]) @ matrix_root(Q[k]))
                + cp.sum_squares((u[k] - every * u_ref[k]) @ matrix_root(R))
                + (cp.sum_squares(changes[k] @ matrix_root(rate)) if rate.any() else 0)
                for k in range(len(x))
            )
        objective = total / len(every) + self._config.slack.weight * cp.sum(slacks)
        program = cp.Problem(cp.Minimize(objective), dynamics + limits)
        if not program.is_dcp():
            raise ConfigError("Your cost or a constraint is not convex by cvxpy's rules (DCP).")
        if not _solve(program, deadline):
            status = "timeout" if time.perf_counter() >= deadline else "failed"
            nothing = np.full(policy.size, math.nan)
            return Plan(nothing[: layout.m], status, math.nan, math.nan, "cvxpy", nothing, policy)
        # An interior-point method leaves an unused slack just above zero.
        slack = float(slacks.value.max()) if slacks.value.max() > 1e-8 else 0.0
        first = variables.value[: layout.m].copy()
        return Plan(first, "optimal", float(program.value), slack, "cvxpy", variables.value, policy)

    def _inputs(self, variables: Any) -> list[Any]:
        """u_k = gamma_k + sum over j < k of lambda_(k,j) eta_j, for every scenario."""
        policy, eta = self._policy, self._scenarios.eta
        features = np.hstack([np.ones((len(eta), 1)), eta.reshape(len(eta), -1)])

        def move(index: int) -> Any:
            own = np.flatnonzero(policy.move == index)
            return features[:, policy.feature[own]] @ variables[own]

        return [_cvxpy().vstack([move(index) for index in step]).T for step in policy.move_at]

    def _states(self, z: Array, load: Array, u: list[Any]) -> tuple[list[Any], list[Any]]:
        """x_(k+1) = A z_k + B u_k + offset + load + eta_k, for every scenario."""
        cp, scenarios, layout = _cvxpy(), self._scenarios, self._layout
        x = [cp.Variable((len(scenarios), layout.n)) for _ in u]
        past: Any = np.tile(z, (len(scenarios), 1))
        dynamics = []
        for k in range(len(u)):
            for i in range(layout.n):
                dynamics.append(
                    x[k][:, i]
                    == cp.sum(cp.multiply(scenarios.A[:, i], past), axis=1)
                    + cp.sum(cp.multiply(scenarios.B[:, i], u[k]), axis=1)
                    + (scenarios.offset[:, i] + load[i] + scenarios.eta[:, k, i])
                )
            past = (
                x[k] if layout.size == layout.n else cp.hstack([x[k], past, u[k]])[:, layout.shift]
            )
        return x, dynamics

    def _limits(self, x: list[Any], u: list[Any], changes: list[Any]) -> tuple[list[Any], Any]:
        """f(x, u) <= sigma for the chance constraints, and the hard limits without it."""
        cp, stated = _cvxpy(), self._constraints
        own = list(self._problem.constraints(x, u)) if self._problem.constraints else []
        shared = self._config.slack.shared
        slacks = cp.Variable(1 if shared else max(stated.slacks + len(own), 1), nonneg=True)
        limits = [f <= slacks[0 if shared else stated.slacks + i] for i, f in enumerate(own)]
        for g, k in enumerate(stated.step):
            left = cp.hstack([x[k], u[k], changes[k]]) @ stated.coefficients[g]
            loosening = stated.unit[g] * slacks[stated.slack[g]] if stated.slack[g] >= 0 else 0
            limits.append(left <= stated.limit[g] + loosening)
        return limits, slacks


def _solve(program: Any, deadline: float) -> bool:
    """Solve tightly, or else to Clarabel's own tolerances, and check the constraints."""
    cp = _cvxpy()
    for tolerance in (1e-11, 1e-8):
        if (seconds := deadline - time.perf_counter()) <= 0:
            break
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The status says the same.
                program.solve(cp.CLARABEL, time_limit=seconds, **options)
        except cp.SolverError:
            continue
        if program.status == cp.OPTIMAL:
            size = 1 + max(np.abs(variable.value).max() for variable in program.variables())
            if all(np.max(limit.violation()) <= 1e-7 * size for limit in program.constraints):
                return True
    return False
