"""What the suite knows of a plant: its dynamics, its sensors, its task and its baseline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import cont2discrete

from udsmpc_ros import Config
from udsmpc_ros.arrays import Array

#: (state, input, load) to the next state. The load is 0 or 1.
Dynamics = Callable[[Array, Array, float], Array]
Numbers = Sequence[float]


@dataclass(frozen=True)
class Pid:
    """Gains for each loop, from a tracked output to the input in the same place. Times in s."""

    gains: Numbers
    integral_times: Numbers
    derivative_times: Numbers = ()


@dataclass(frozen=True)
class Lqg:
    """Weights of the outputs and inputs, and the Kalman filter's noise of input and load."""

    outputs: Numbers
    inputs: Numbers
    input_noise: float
    load_noise: float


@dataclass(frozen=True)
class ScheduledLqg(Lqg):
    """The same, designed anew on the true plant at each set-point."""


@dataclass(frozen=True)
class Log:
    """A recording under the baseline, with a random probe of this size added and held."""

    steps: int
    probe: Numbers
    hold: int


@dataclass(frozen=True, kw_only=True)
class Plant:
    """`signals` is all that a newcomer writes. Without a `log`, the controller explores."""

    kind: str
    period: float
    signals: dict[str, dict[str, float]]
    dynamics: Dynamics
    start: Numbers
    start_input: Numbers
    #: The measured outputs are sensors @ state. Left out, they are the first states.
    sensors: Array | None = None
    noise: Numbers
    resolution: float = 0.0
    #: A usual set-point, another, and one near a limit.
    set_points: Sequence[Numbers]
    #: Periods for each of the task's eight parts.
    part: int
    is_lost: Callable[[Array], bool]
    #: Where the search for the baseline's gains starts.
    baseline: Pid | Lqg
    other_baseline: Pid | None = None
    log: Log | None = None
    more_settings: dict[str, Any] = field(default_factory=dict)

    @property
    def output_matrix(self) -> Array:
        return np.eye(len(self.noise), len(self.start)) if self.sensors is None else self.sensors

    @property
    def config(self) -> Config:
        names, n = list(self.signals), len(self.noise)
        roles = {"states": names[:n], "inputs": names[n:], "signals": self.signals}
        extras = {"explore.enabled": self.log is None, **self.more_settings}
        return Config.from_dict({"period": self.period, "tuning.auto": True, **roles, **extras})

    @property
    def tracked(self) -> list[int]:
        return [i for i, own in enumerate(self.signals.values()) if "reference" in own]


def linear(A: Any, B: Any, load: Numbers, period: float) -> Dynamics:
    """dx/dt = A x + B (u + the load, where that is on), sampled."""
    A, B = np.array(A, float), np.array(B, float)
    Ad, Bd, *_ = cont2discrete((A, B, np.eye(len(A)), 0 * B), period)
    return lambda x, u, on: Ad @ x + Bd @ (u + on * np.asarray(load))


def at_rest(
    dynamics: Dynamics, x: Numbers, u: Numbers, held: dict[int, float]
) -> tuple[list[float], list[float]]:
    """The equilibrium near a state and an input at which some of the states have given values."""

    def residuals(point: Array) -> Array:
        state = point[: len(x)]
        missed = state[list(held)] - list(held.values())
        return np.r_[dynamics(state, point[len(x) :], 0) - state, missed]

    start = np.r_[x, u].astype(float)
    start[list(held)] = list(held.values())
    found = least_squares(residuals, start, jac=partial(jacobian, residuals), x_scale="jac").x
    return found[: len(x)].tolist(), found[len(x) :].tolist()


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """By central differences, over a step that single precision can resolve."""
    nudges = 1e-4 * np.eye(len(point))
    return np.transpose([function(point + h) - function(point - h) for h in nudges]) / 2e-4


def delayed(dynamics: Dynamics, steps: int) -> Dynamics:
    """One input that acts so many periods late. The state ends with those on their way."""
    return lambda x, u, on: np.r_[dynamics(x[:-steps], x[-1:], on), u, x[-steps:-1]]


def integrated(rates: Dynamics, period: float, parts: int) -> Dynamics:
    """dx/dt = rates, by the midpoint rule."""

    def dynamics(x: Array, u: Array, on: float) -> Array:
        for _ in range(parts):
            x = x + period / parts * rates(x + period / parts / 2 * rates(x, u, on), u, on)
        return x

    return dynamics
