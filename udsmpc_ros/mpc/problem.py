"""The cost's weights and the constraints, from the settings and from a user's own code."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.errors import ConfigError


@dataclass(frozen=True)
class Problem:
    """What the settings cannot say.

    `Q`, `R` and `terminal` are full weight matrices, and stay on the fast path.
    `cost` and `constraints` are solved by cvxpy. Each is called with `x` and `u`, lists of T
    expressions of shapes (N, n) and (N, m), where x[k] follows u[k]. `cost` returns the sum over
    all scenarios, and replaces the quadratic cost. `constraints` returns convex expressions that
    must not be positive; they join those of the settings as chance constraints.
    """

    Q: ArrayLike | None = None
    R: ArrayLike | None = None
    terminal: ArrayLike | None = None
    cost: Callable[[list[Any], list[Any]], Any] | None = None
    constraints: Callable[[list[Any], list[Any]], Sequence[Any]] | None = None


class Weights(NamedTuple):
    """State weights for each step (T, n, n), and input and rate weights (m, m)."""

    Q: Array
    R: Array
    rate: Array


def weights(config: Config, problem: Problem) -> Weights:
    """The matrices of the quadratic cost."""
    Q = _matrix("Q", problem.Q, np.diag(config.of_states("weight")))
    terminal, stated = Q.copy(), config.of_states("terminal_weight")
    if problem.Q is None:
        np.fill_diagonal(terminal, np.where(np.isnan(stated), np.diag(Q), stated))
    return Weights(
        np.array([Q] * (config.horizon - 1) + [_matrix("terminal", problem.terminal, terminal)]),
        _matrix("R", problem.R, np.diag(config.of_inputs("weight"))),
        np.diag(config.of_inputs("rate_weight")),
    )


def matrix_root(weight: Array) -> Array:
    """L with L L' = weight, for one matrix or a stack of them."""
    values, vectors = np.linalg.eigh(weight)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def _matrix(name: str, given: ArrayLike | None, default: Array) -> Array:
    if given is None:
        return default
    matrix = checked(given, default.shape, name)
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] < -1e-12 * np.abs(matrix).max():
        raise ConfigError(f"{name} has a negative eigenvalue; a convex cost needs none.")
    return matrix


class Constraints:
    """One-sided constraints, each at one step, each to hold in every scenario.

    Constraint g reads  coefficients[g] . [x_(k+1), u_k, u_k - u_(k-1)] <= limit[g] + its slack,
    with k = step[g]. It has the slack with index slack[g], or is hard where that is -1.
    `units` (n + m) says how much of each state and input one unit of slack is worth.
    """

    def __init__(self, config: Config, units: Array | None = None) -> None:
        n, m = len(config.states), len(config.inputs)
        basis = np.eye(n + 2 * m)
        rows: list[tuple[Array, float, int, bool]] = []

        def add(row: Array, low: float, high: float, steps: Sequence[int], soft: bool) -> None:
            for sign, limit in ((-1, -low), (1, high)):
                if math.isfinite(limit):
                    rows.extend((sign * row, limit, step, soft) for step in steps)

        # No input can reach the states that fall within the delay.
        reachable = range(config.delay, config.horizon)
        for i, name in enumerate(config.states):
            add(basis[i], config.signals[name].min, config.signals[name].max, reachable, True)
        names = config.states + config.inputs
        for constraint in config.constraints.values():
            row = np.array([constraint.terms.get(name, 0.0) for name in names] + [0.0] * m)
            steps = reachable if row[:n].any() else config.move_steps
            add(row, constraint.min, constraint.max, steps, True)
        for i, name in enumerate(config.inputs):
            signal = config.signals[name]
            change = signal.max_rate * config.period
            add(basis[n + i], signal.min, signal.max, config.move_steps, False)
            add(basis[n + m + i], -change, change, config.move_steps, False)

        self.coefficients = np.array([row[0] for row in rows]).reshape(-1, n + 2 * m)
        self.limit = np.array([row[1] for row in rows], dtype=float)
        self.step = np.array([row[2] for row in rows], dtype=int)
        soft = np.array([row[3] for row in rows], dtype=bool)
        self.slack = np.where(soft, 0 if config.slack.shared else np.cumsum(soft) - 1, -1)
        self.slacks = int(self.slack.max(initial=-1)) + 1
        self.unit = soft.astype(float)
        if units is not None:
            self.unit *= np.abs(self.coefficients[:, : n + m] * units).max(axis=1, initial=0)

    def __len__(self) -> int:
        return len(self.limit)
