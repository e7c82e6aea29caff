"""Set-points from topics, and what becomes of each after a silence. It holds no method."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.data.live.stream import Cadence

# A state is held at the median of this many readings, so that one glitch cannot become its goal.
_READINGS = 3


class SetPoints:
    """Passes set-points to the controller, and takes them back after `reference_expires`."""

    def __init__(self, controller: Controller) -> None:
        self._controller, config = controller, controller.config
        names = [name for name in config.states if config.signals[name].reference_topic]
        self._cadences = {name: Cadence() for name in names}
        #: The last value from each topic, for as long as it is in force.
        self._in_force: dict[str, float] = {}
        #: The last value of each that has expired.
        self._expired: dict[str, float] = {}
        #: The states that have no set-point from a topic, and those of them still to be held.
        self._unset: set[str] = set(names)
        self._to_hold: set[str] = set()
        self._readings: deque[Array] = deque(maxlen=_READINGS)

    def hear(self, values: Mapping[str, float], now: float) -> None:
        """Take set-points from their own topics."""
        self.override(values)
        self._in_force |= values
        for name in values:
            self._cadences[name].update(now)

    def override(self, references: Mapping[str, ArrayLike]) -> None:
        """Take set-points or trajectories from elsewhere. These never expire."""
        if not references:
            return
        self._controller.set_reference(references)
        for name in references:
            self._in_force.pop(name, None)
            self._expired.pop(name, None)
        self._unset -= set(references)
        self._to_hold -= set(references)

    def let_go(self) -> None:
        """Note that the rig may be moved. What is held is then held where it is found."""
        self._to_hold |= self._unset
        self._readings.clear()

    def before_step(self, x: Array, now: float, periods: int) -> None:
        """Let old set-points expire, given the state (n,) that is `periods` after the last."""
        if not self._cadences:
            return
        config = self._controller.config
        for name in list(self._in_force):
            # A clock that has jumped back must not give it a second life.
            if abs(now - self._cadences[name].heard) > config.signals[name].reference_expires:
                self._expired[name] = self._in_force.pop(name)
                self._unset.add(name)
                self._to_hold.add(name)
        if periods > 1:
            self._readings.clear()
        self._readings.append(x)
        for name in list(self._to_hold):
            own = np.array(self._readings)[:, config.states.index(name)]
            read = np.sort(own[np.abs(own) < HUGE])
            if (goal := self._stated(name)) is not None or len(read):
                goal = read[len(read) // 2] if goal is None else goal
                self._controller.set_reference({name: goal})
                self._to_hold.remove(name)

    def warnings(self, now: float) -> list[str]:
        """Each set-point that has expired, or that is followed though its stream has ended.

        A stream whose last word was the stated `reference` has ended in good order.
        """
        config, notes = self._controller.config, []
        for name, value in self._expired.items():
            if value != (stated := self._stated(name)):
                notes.append(
                    f"The set-point of {name} has expired, since "
                    f"{config.signals[name].reference_topic} is silent. "
                    + ("It is held where it was." if stated is None else f"It is now {stated:g}.")
                )
        for name, value in self._in_force.items():
            signal = config.signals[name]
            is_over = self._cadences[name].has_ended(now, config.timeout)
            if is_over and signal.reference_expires == np.inf and value != self._stated(name):
                notes.append(
                    f"{signal.reference_topic} usually streams and has fallen silent, so {name} "
                    f"still follows its last set-point, {value:g}. To end that, set "
                    f"signals.{name}.reference_expires."
                )
        return notes

    def _stated(self, name: str) -> float | None:
        """The user's own `reference`, if there is one."""
        controller, key = self._controller, f"signals.{name}.reference"
        is_stated = controller.config.stated(key) and key not in controller.choices
        return controller.config.signals[name].reference if is_stated else None
