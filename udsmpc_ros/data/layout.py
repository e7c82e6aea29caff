"""The model's state z, which holds the past that lags and delay call for."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.data.trajectory import Trajectory

Names = tuple[str, ...]


class _Regressors(NamedTuple):
    #: (signal, age in periods) of each regressor.
    terms: tuple[tuple[str, int], ...]
    #: For each regressor, its signal's place in [x, u, w], its age, and whether it is an input.
    signal: Array
    age: Array
    is_input: Array
    #: The regressors that the model may use. Inputs younger than the delay have not acted.
    used: Array
    #: z_(k+1) = [x_(k+1), z_k, u_k][shift], with w held at its last value.
    shift: Array


@lru_cache  # One refresh asks a dozen times. The arrays are shared, and so read-only.
def _regressors(
    states: Names, inputs: Names, measured: Names, held: Names, lags: int, delay: int
) -> _Regressors:
    terms = (
        *((name, age) for age in range(lags) for name in states),
        *((name, age) for age in range(1, lags + delay) for name in inputs),
        *((name, age) for age in range(lags) for name in measured),
        *((name, 0) for name in inputs),
    )
    signal = np.array([(states + inputs + measured).index(name) for name, _ in terms])
    ages = np.array([age for _, age in terms])
    is_input = np.array([name in inputs for name, _ in terms])
    is_held = np.array([name in held for name, _ in terms])
    used = np.flatnonzero((~is_input | (ages >= delay)) & ~is_held)
    shift = np.array(
        [
            states.index(name)
            if age == 0 and name in states
            else len(states) + terms.index((name, max(age - 1, 0)))
            for name, age in terms[: -len(inputs)]
        ]
    )
    for array in (signal, ages, is_input, used, shift):
        array.flags.writeable = False
    return _Regressors(terms, signal, ages, is_input, used, shift)


class Layout:
    """z_k = [x_k .. x_(k-lags+1), u_(k-1) .. u_(k-delay-lags+1), w_k .. w_(k-lags+1)].

    The model is x_(k+1) = A z_k + B u_k + offset + eta_k, and its regressor is [z_k, u_k].
    With one lag, no delay and no measured disturbance w, z is x and this is the paper's model.
    """

    def __init__(self, config: Config, lags: int | None = None, delay: int | None = None) -> None:
        self.n, self.m, self.p = len(config.states), len(config.inputs), len(config.measured)
        self.lags = config.lags if lags is None else lags
        self.delay = config.delay if delay is None else delay
        #: Periods before k that z_k reaches back.
        self.memory = self.lags + self.delay - 1
        #: Those of [x, u, w].
        self.names = config.states + config.inputs + config.measured
        roles = (config.states, config.inputs, config.measured, tuple(config.held))
        self.terms, self.signal, self.age, self.is_input, self.used, self.shift = _regressors(
            *roles, self.lags, self.delay
        )
        self.size = len(self.terms) - self.m
        self.newest_measured = slice(
            self.size - self.lags * self.p, self.size - (self.lags - 1) * self.p
        )

    def labels(self) -> list[str]:
        """The name of each regressor, such as `T1` or `Q1[k-2]`."""
        return [f"{name}[k-{age}]" if age else name for name, age in self.terms]

    def at_rest(self, x: Array, u: Array, w: Array) -> Array:
        """The z of a plant whose signals have stood still."""
        return np.concatenate([x, u, w])[self.signal[: self.size]]

    def advance(self, z: Array, u: Array, x: Array, w: Array | None = None) -> Array:
        """The next z, after `u` led to `x`. The arrays may share leading axes."""
        following = np.concatenate([x, z, u], axis=-1)[..., self.shift]
        if w is not None and self.p:
            following[..., self.newest_measured] = w
        return following

    def transitions(self, run: Trajectory) -> tuple[Array, Array, Array]:
        """The steps k of a run that have a whole past, their regressors, and x_(k+1)."""
        signals = np.hstack(
            [
                checked(run.x, ("K + 1", self.n), "The data's x", finite=False)[:-1],
                checked(run.u, ("K", self.m), "The data's u", finite=False),
                checked(run.measured, ("K", self.p), "The data's measured", finite=False),
            ]
        )
        steps = np.arange(self.memory, len(run))
        regressors, targets = signals[steps[:, None] - self.age, self.signal], run.x[steps + 1]
        whole = np.isfinite(regressors).all(axis=1) & np.isfinite(targets).all(axis=1)
        return steps[whole], regressors[whole], targets[whole]
