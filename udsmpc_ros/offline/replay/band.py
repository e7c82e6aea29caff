"""The range of the scenarios' one-step predictions along a log.

It is that of `Controller.next_states`, worked out for many periods in one product.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller import Controller
from udsmpc_ros.learning.model import OneStepPredictor
from udsmpc_ros.learning.scenarios import Scenarios

# About this many predictions are made at a time, so that they stay in a processor's cache.
_CHUNK = 60_000
# This many periods wait at most, which bounds the memory where refreshes are rare.
_MOST_WAITING = 1000


class Band:
    """For a log of `count` periods and n states."""

    def __init__(self, count: int, n: int) -> None:
        self._band = np.full((count, 2, n), np.nan)
        self._made_by: tuple[Scenarios, OneStepPredictor] | None = None
        #: Of each period that waits: its place, z, the input and the load.
        self._waiting: list[tuple[int, Array, Array, Array]] = []

    def add(self, k: int, controller: Controller, u: Array) -> None:
        """Predict period k's state from the controller's last step, under the input `u`."""
        if (start := controller.state_and_load()) is None:
            return
        scenarios = controller.scenarios
        assert scenarios is not None
        if self._made_by is None or self._made_by[0] is not scenarios:
            self._catch_up()
            self._made_by = scenarios, OneStepPredictor(controller.dynamics, scenarios)
        elif len(self._waiting) >= _MOST_WAITING:
            self._catch_up()
        self._waiting.append((k, start[0], u, start[1]))

    def edges(self) -> Array:
        """The lowest and the highest prediction, (K, 2, n). NaN where there was none."""
        self._catch_up()
        return self._band

    def _catch_up(self) -> None:
        if not self._waiting or self._made_by is None:
            return
        (scenarios, predict), waiting, self._waiting = self._made_by, self._waiting, []
        places, z, u, load = map(np.array, zip(*waiting))
        size = max(_CHUNK // scenarios.offset.size, 1)
        for start in range(0, len(places), size):
            own = slice(start, start + size)
            states = predict(np.hstack([z[own], u[own]]))
            self._band[places[own], 0] = states.min(axis=2) + load[own]
            self._band[places[own], 1] = states.max(axis=2) + load[own]
