"""How far each input has run away: the load that works against it, and how near its stop it is."""

import math

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import AT_STOP
from udsmpc_ros.controller.refresh.planner import Planner

#: An input within this share of its range from a stop is still running away.
NEAR = 0.2


class Runaway:
    """A one-sided CUSUM of the load's changes, for each input and each of its stops."""

    def __init__(self, m: int) -> None:
        #: (2, m): the load that has come to work against each lower and upper stop, in ranges.
        self.against = np.zeros((2, m))
        #: Each input's share of its range from the nearer stop, and the steps spent near one.
        self.rooms, self.near_for = [1.0] * m, [0] * m
        self._load: Array | None = None

    def use(self, config: Config, planner: Planner, longest: int) -> None:
        """Take over settings and a planner. The steps near a stop count up to the `longest`."""
        self._config, self._longest = config, longest
        self._low, self._high = config.of_inputs("min"), config.of_inputs("max")
        self._bounds = np.c_[self._low, self._high].tolist()
        model, layout, ranges = planner.estimate, planner.layout, self._high - self._low
        of_inputs = np.eye(len(layout.names))[layout.signal, layout.n : layout.n + layout.m]
        drive = np.hstack([model.A, model.B]) @ of_inputs / model.noise[:, None]
        squares = np.maximum((drive**2).sum(axis=0), 1e-300) * np.where(ranges > 0, ranges, np.inf)
        #: (m, n): the move of each input alone that comes nearest to a change of the load.
        self._as_inputs = drive.T / model.noise / squares[:, None]

    def restart(self) -> None:
        """Count no change of the load up to the next period."""
        self._load = None

    def take(self, u: Array, load: Array) -> None:
        """Take a period's input, and the load."""
        if self._load is not None:
            change = self._as_inputs.dot(load - self._load)
            self.against = np.maximum(self.against + np.array([change, -change]), 0)
        self._load = load
        self.rooms = [
            min(value - low, high - value) / (high - low) if 0 < high - low < math.inf else 1.0
            for value, (low, high) in zip(u.tolist(), self._bounds)
        ]
        # An input that rattles at its stop has been running away all that time.
        self.near_for = [
            min(steps + 1, self._longest) if room < NEAR else max(steps - 1, 0)
            for steps, room in zip(self.near_for, self.rooms)
        ]

    def stops(self, u: Array) -> tuple[Array, Array]:
        """The sign (m,) of the stop at which each input is, or 0, and a mask of those for which
        that is also where a fault would put them."""
        config, is_upper = self._config, self._high - u < u - self._low
        safe = config.of_inputs("safe").clip(self._low, self._high)
        is_safe = np.where(is_upper, safe == self._high, safe == self._low)
        is_safe &= [config.signals[name].on_stop == "safe" for name in config.inputs]
        return np.where(is_upper, 1, -1) * np.less_equal(self.rooms, AT_STOP), is_safe
