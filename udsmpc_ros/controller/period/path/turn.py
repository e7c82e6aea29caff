"""A turn on the spot, by a trapezoidal profile of the heading's rate."""

import math

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.path import Path
from udsmpc_ros.controller.period.path.leg import LEAD, Motion

# Its rate in rad/s where `path.turn_rate` is higher, and the seconds in which it gets there.
_FASTEST, _SPEEDING_UP = 2.0, 0.7


class Turn:
    """From the reference `before` to a heading, the short way."""

    def __init__(self, before: Motion, heading: float, settings: Path) -> None:
        self._top = min(settings.turn_rate, _FASTEST)
        self.motion = before._replace(speed=0.0)
        self.heading = before.pose[2] + math.remainder(heading - before.pose[2], math.tau)

    @property
    def has_ended(self) -> bool:
        """Whether the reference has come to that heading."""
        return bool(self.motion.pose[2] == self.heading)

    def advance(self, position: Array, yaw: float | None, seconds: float) -> None:
        """Move on by so many seconds, but wait for a base that lags."""
        (x, y, heading), _, rate = self.motion
        lag = 0.0 if yaw is None else math.remainder(heading - yaw, math.tau)
        if lag * np.sign(self.heading - heading) < LEAD * self._top:
            heading, rate = self._moved(heading, rate, seconds)
            self.motion = Motion(np.array([x, y, heading]), 0.0, rate)

    def ahead(self, steps: int, period: float) -> Array:
        """x, y and heading (steps, 3) for the coming periods."""
        poses = np.tile(self.motion.pose, (steps, 1))
        heading, rate = float(self.motion.pose[2]), self.motion.rate
        for pose in poses:
            heading, rate = self._moved(heading, rate, period)
            pose[2] = heading
        return poses

    def _moved(self, heading: float, rate: float, seconds: float) -> tuple[float, float]:
        left, acceleration = self.heading - heading, self._top / _SPEEDING_UP
        wanted = math.copysign(min(self._top, math.sqrt(2 * acceleration * abs(left))), left)
        rate = min(max(wanted, rate - acceleration * seconds), rate + acceleration * seconds)
        if rate * left >= 0 and abs(rate) * seconds >= abs(left):
            return self.heading, 0.0
        return heading + rate * seconds, rate
