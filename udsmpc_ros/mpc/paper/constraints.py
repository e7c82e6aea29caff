"""The sampled chance constraints of scenario MPC, with slacks, and the inputs' hard limits.

This only lists them, as in the paper's program (9): every limit, at every step at which it applies.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits


class _Constraint(NamedTuple):
    coefficients: Array
    limit: float
    step: int
    chance_limit: int = -1
    of_mean: bool = False


class Constraints:
    """One-sided constraints, each at one step.

    Constraint g reads  coefficients[g] . [x_(k+1), u_k, u_k - u_(k-1)] <= limit[g] + its slack,
    with k = step[g]. It has the slack with index slack[g], or is hard where that is -1. The
    first `sampled` constraints hold in every scenario, and the rest for the scenarios' mean.
    chance_limit[g] is its place among `chance_limits`, or -1 for a limit of an input.
    `units` (n + m) says how much of each state and input one unit of slack is worth.
    """

    def __init__(self, config: Config, units: Array | None = None) -> None:
        n, m = len(config.states), len(config.inputs)
        rows = [*_chance_constraints(config), *_input_constraints(config)]
        self.coefficients = np.array([row.coefficients for row in rows]).reshape(-1, n + 2 * m)
        self.limit = np.array([row.limit for row in rows], dtype=float)
        self.step = np.array([row.step for row in rows], dtype=int)
        self.chance_limit = np.array([row.chance_limit for row in rows], dtype=int)
        self.sampled = sum(not row.of_mean for row in rows)
        # One move a block cannot always keep a feedback within the input's limits.
        soft = (self.chance_limit >= 0) | ((self.step > 0) & (config.policy == "feedback"))
        self.slack = np.where(soft, 0 if config.slack.shared else np.cumsum(soft) - 1, -1)
        self.slacks = int(self.slack.max(initial=-1)) + 1
        self.unit = soft.astype(float)
        if units is not None:
            each = np.concatenate([units, units[n:]])
            self.unit *= np.abs(self.coefficients * each).max(axis=1, initial=0)

    def __len__(self) -> int:
        return len(self.limit)

    def opposites(self) -> dict[int, int]:
        """For the later side of each band, the place of the earlier one at the same step."""
        places: dict[tuple[float, ...], int] = {}
        opposites = {}
        for g, (step, row) in enumerate(zip(self.step.tolist(), self.coefficients.tolist())):
            if (key := (step, *(-value for value in row))) in places:
                opposites[g] = places[key]
            places[(step, *row)] = g
        return opposites

    def differs_only_in_limits(self, other: "Constraints") -> bool:
        """Whether the same rows serve both."""
        pairs = ((self.coefficients, other.coefficients), (self.step, other.step))
        return all(np.array_equal(ours, theirs) for ours, theirs in pairs)


def _chance_constraints(config: Config) -> Iterable[_Constraint]:
    n, m = len(config.states), len(config.inputs)
    limits = chance_limits(config)
    for j, (row, bound) in enumerate(zip(limits.coefficients, limits.bounds)):
        # No input can reach the states that fall within the delay, but it can reach its own terms.
        reachable = range(0 if row[n:].any() else config.delay, config.horizon)
        for step in reachable if row[:n].any() else _input_steps(config):
            yield _Constraint(np.concatenate([row, np.zeros(m)]), bound, step, j)


def _input_constraints(config: Config) -> Iterable[_Constraint]:
    """Under `policy: feedback` these bind the mean input.

    Binding every scenario's would keep an input off its limit by its whole answer to noise.
    """
    n, m = len(config.states), len(config.inputs)
    basis = np.eye(n + 2 * m)
    for i, name in enumerate(config.inputs):
        signal = config.signals[name]
        change = signal.max_rate * config.period
        value, rate = basis[n + i], basis[n + m + i]
        sides = ((-value, -signal.min), (value, signal.max), (-rate, change), (rate, change))
        for row, limit in sides:
            for step in _input_steps(config) if math.isfinite(limit) else ():
                yield _Constraint(row, limit, step, of_mean=config.policy == "feedback")


def _input_steps(config: Config) -> Iterable[int]:
    """The steps at which an input can change."""
    return range(config.horizon) if config.policy == "feedback" else config.move_steps
