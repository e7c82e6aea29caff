"""`Plan`: the value that a solve returns. It holds no method."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from udsmpc_ros.arrays import Array


class Policy(Protocol):
    """What gives a plan's numbers w their meaning."""

    horizon: int

    def affine(self, w: Array) -> Array:
        """[Gamma, Lambda], (T, m, 1 + T n)."""


@dataclass
class Plan:
    """A policy over the horizon.

    `status` is "optimal" only for an answer that was checked against every scenario. With
    "timeout" or "failed", the plan is the last answer reached, which may violate some
    scenarios, or holds NaN where there is none. `cost` includes the slack's penalty, `slack` is
    the largest slack, and `solver` names the solver that gave the answer.
    """

    u: Array
    status: str
    cost: float
    slack: float
    solver: str
    #: The decision variables w, which only its program can read.
    numbers: Array
    _policy: Policy
    #: The places of the chance limits that it presses against, where margins were given.
    pressed: Collection[int] = ()
    #: Under `policy: tube`, the reference (n,) as the limits and their back-offs have left it.
    aim: Array | None = None
    #: How far toward that target it heads for now. An unstable plant is led there by degrees.
    pursued: Array | None = None
    #: Whether a tube's law asks for more than an input has, even at the end of its rows.
    is_overloaded: bool = False
    #: Where there are prices: what a unit more of room at each chance limit would save a period.
    limit_costs: Array | None = None
    #: The places of the limits that it crosses, each with that of a higher one that it keeps.
    given_up: Collection[tuple[int, int]] = ()

    @property
    def horizon(self) -> int:
        """T, the steps that it has inputs for."""
        return self._policy.horizon

    @property
    def Gamma(self) -> Array:
        """The planned inputs with no disturbance, (T, m)."""
        return self._policy.affine(self.numbers)[:, :, 0]

    @property
    def Lambda(self) -> Array:
        """The feedback on the stacked disturbances, (T m, T n)."""
        gains = self._policy.affine(self.numbers)[:, :, 1:]
        return gains.reshape(-1, gains.shape[2])

    def input_after(self, eta: Array) -> Array:
        """The input of step k, given the disturbances (k, n) of the steps before it."""
        gains = self._policy.affine(self.numbers)[len(eta)]
        return gains[:, : 1 + eta.size] @ np.concatenate([[1.0], eta.ravel()])
