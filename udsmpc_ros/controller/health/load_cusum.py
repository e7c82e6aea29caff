"""A one-sided CUSUM of the load that works against each input:  S <- max(S + change, 0)."""

import math

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import AT_STOP
from udsmpc_ros.controller.refresh.planner import Planner

#: An input within this share of its range from a stop is still running away.
NEAR = 0.2
# The sums are brought up to date when they are read, or after this many periods.
_BATCH = 64
_SIDES = np.array([[1.0], [-1.0]])


class LoadCusum:
    """A one-sided CUSUM of the load's changes, for each input and each of its stops."""

    def __init__(self, m: int) -> None:
        self._against = np.zeros((2, m))
        #: Each input's share of its range from the nearer stop, and the steps spent near one.
        self.rooms, self.near_for = [1.0] * m, [0] * m
        #: The last load that the sums hold, and those since.
        self._loads: list[Array] = []

    @property
    def against(self) -> Array:
        """(2, m): the load that has come to work against each lower and upper stop, in ranges."""
        self._catch_up()
        return self._against

    def use(self, config: Config, planner: Planner, longest: int) -> None:
        """Take over settings and a planner. The steps near a stop count up to the `longest`."""
        self._catch_up()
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
        self._catch_up()
        self._loads = []

    def take(self, u: Array, load: Array) -> None:
        """Take a period's input, and the load."""
        self._loads.append(load)
        if len(self._loads) > _BATCH:
            self._catch_up()
        for j, (value, (low, high)) in enumerate(zip(u.tolist(), self._bounds)):
            is_bounded = 0 < high - low < math.inf
            self.rooms[j] = min(value - low, high - value) / (high - low) if is_bounded else 1.0
            if self.rooms[j] < NEAR:
                self.near_for[j] = min(self.near_for[j] + 1, self._longest)
            elif self.near_for[j]:  # One that rattles at its stop has run away all that time.
                self.near_for[j] -= 1

    def stops(self, u: Array) -> tuple[Array, Array]:
        """The sign (m,) of the stop at which each input is, or 0, and a mask of those for which
        that is also where a fault would put them."""
        config, is_upper = self._config, self._high - u < u - self._low
        safe = config.of_inputs("safe").clip(self._low, self._high)
        is_safe = np.where(is_upper, safe == self._high, safe == self._low)
        is_safe &= [config.signals[name].on_stop == "safe" for name in config.inputs]
        return np.where(is_upper, 1, -1) * np.less_equal(self.rooms, AT_STOP), is_safe

    def _catch_up(self) -> None:
        """S <- max(S + change, 0) over many periods: S_K = C_K - min(-S_0, C_1, .., C_K).

        C_k is the sum of the first k changes.
        """
        if len(loads := self._loads) > 1:
            sums = (np.array(loads[1:]) - loads[0]).dot(self._as_inputs.T)[:, None] * _SIDES
            self._against = sums[-1] - np.minimum(sums.min(axis=0), -self._against)
            del loads[:-1]
