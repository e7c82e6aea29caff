"""A differential-drive base, and a task that turns it across the heading of pi."""

import math

import numpy as np

from examples.rig import Rig
from udsmpc_ros.arrays import Array

#: The speed and the turn rate that teleop asks for.
TELEOP = (0.3, 0.0)
_HALF_TRACK = 0.15
# Each wheel follows its command with a lag in seconds, and the right one is a little smaller.
_LAGS, _GAINS = np.array([0.18, 0.22]), np.array([1.0, 0.97])
# Standard deviations of the speed and the heading as they are read.
_SENSOR_NOISE = np.array([0.003, 0.002])


class BaseRig(Rig):
    SETTINGS = "base.yaml"
    TASK = np.repeat([[0.3, 2.6], [0.4, -2.6], [0.5, math.pi], [0.2, 2.6]], 80, axis=0)
    DISTURBED_AT = 200
    PREVIEW = False

    def __init__(self, seed: int) -> None:
        self._rng, self._drag = np.random.default_rng(seed), np.zeros(2)
        self._wheels, self._heading = TELEOP[0] * _GAINS, 2.8

    def read(self) -> Array:
        speed, heading = self._rng.normal([self._wheels.mean(), self._heading], _SENSOR_NOISE)
        return np.array([speed, math.remainder(heading, math.tau)])

    def advance(self, u: Array, seconds: float) -> None:
        wanted = _GAINS * (u[0] + _HALF_TRACK * u[1] * np.array([-1, 1])) - self._drag
        self._wheels = self._wheels - np.expm1(-seconds / _LAGS) * (wanted - self._wheels)
        self._heading += seconds * (self._wheels[1] - self._wheels[0]) / (2 * _HALF_TRACK)

    def disturb(self) -> None:
        """The left wheel meets a carpet."""
        self._drag = np.array([0.05, 0.0])
