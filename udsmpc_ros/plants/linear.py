"""A linear plant with uniform noise, and a sensor with faults. The defaults are the paper's."""

from collections import deque
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import SimulatorConfig

# Keeps the plant's random numbers apart from those of a controller with the same seed.
_STREAM = 77


class Reading(NamedTuple):
    """What the sensor reports: `x`, sent `copies` times (0 for a drop) after `wait` seconds."""

    x: Array
    copies: int
    wait: float


class LinearPlant:
    """x+ = A x + B u + offset + eta, the paper's equation (13)."""

    def __init__(self, config: SimulatorConfig) -> None:
        self._config = config
        self.x = np.array(config.start)
        n = len(self.x)
        self.A, self.B = np.reshape(config.A, (n, n)), np.reshape(config.B, (n, -1))
        self.offset = np.array(config.offset or [0.0] * n)
        seeds = np.random.SeedSequence(config.seed, spawn_key=(_STREAM,)).spawn(2)
        self._noise, self._faults = map(np.random.default_rng, seeds)
        self._on_the_way = deque([np.zeros(self.B.shape[1])] * config.faults.delay)
        self.steps = 0

    def step(self, u: Array) -> Array:
        """Advance one period, and return the true state."""
        change, noise = self._config.change, self._config.noise
        if self.steps == change.step:
            for name in ("A", "B", "offset"):
                if (values := getattr(change, name)) is not None:
                    setattr(self, name, np.reshape(values, getattr(self, name).shape))
        self.steps += 1
        self._on_the_way.append(u)
        eta = self._noise.uniform(-noise, noise, len(self.x))
        self.x = self.A @ self.x + self.B @ self._on_the_way.popleft() + self.offset + eta
        return self.x

    def read(self) -> Reading:
        """Measure the state."""
        faults, x = self._config.faults, self.x.copy()
        drop, repeat, outliers, wait = self._faults.random(4)
        if outliers < faults.outlier:
            x[self._faults.integers(len(x))] += self._faults.choice([-1, 1]) * faults.outlier_size
        copies = 0 if drop < faults.drop else 1 + int(repeat < faults.repeat)
        return Reading(x, copies, wait * faults.jitter)
