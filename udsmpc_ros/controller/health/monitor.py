"""It joins fault detection and performance monitoring into one `Health`, and holds no method."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.estimator.history import History
from udsmpc_ros.controller.estimator.stuck import StuckDetector
from udsmpc_ros.controller.health.faults import FaultDetector
from udsmpc_ros.controller.health.performance import Performance
from udsmpc_ros.controller.health.value import Health
from udsmpc_ros.controller.refresh.planner import Planner

# The warnings are judged anew after this many steps, however often they are asked for.
_JUDGED_EVERY = 10


class Monitor:
    """A fault that has stopped the rig stays until `reset`."""

    def __init__(self, history: History, repeats: StuckDetector, m: int) -> None:
        self.faults, self.performance = FaultDetector(history, repeats, m), Performance()
        self._latched: Health | None = None
        #: The last reading of each state.
        self._read: Array | None = None
        self._warnings: tuple[str, ...] = ()
        self._unjudged, self._stops = 0, False

    @property
    def health(self) -> Health:
        """How the loop is doing."""
        if self._latched is not None:
            return self._latched
        if self._unjudged >= _JUDGED_EVERY:
            self._warnings, self._unjudged = self.performance.warnings(), 0
        faults = self.faults
        return Health(faults.fault, faults.signal, faults.warnings + self._warnings)

    @property
    def has_stopped(self) -> bool:
        """Whether a fault calls for the safe input."""
        return self._latched is not None

    @property
    def distrusts_rig(self) -> bool:
        """Whether the transitions now may be a fault's, and must not be learned."""
        return self.has_stopped or self.faults.is_on_trial

    @property
    def is_nominal(self) -> bool:
        """Whether only an input at its stop, or a reading that repeats, could raise a suspicion."""
        return not (self.has_stopped or self.faults.has_suspicion)

    def use(self, config: Config, planner: Planner) -> None:
        """Take over settings and a planner."""
        self._stops = config.health.on_fault == "stop"
        self.faults.use(config, planner)
        self.performance.use(config, planner)

    def take(self, x: Array, readings: Array, u: Array, setpoint: Array, load: Array) -> None:
        """Take a period under control. The arguments are those of `FaultDetector.take`."""
        self.faults.take(x, readings, u, setpoint, load)
        if readings is not x and self._read is not None:  # An estimate follows even a dead input.
            x = np.where(np.isnan(readings), self._read, x)
        self._read = x
        self.performance.take(x, u, setpoint)
        self._unjudged += 1
        if self.faults.fault and self._stops:
            self._latched = Health(self.faults.fault, self.faults.signal)

    def pause(self) -> None:
        """Note a step whose input was not the plan's."""
        self.faults.restart()

    def reset(self) -> None:
        """Release a stop, and judge only what follows."""
        self._latched, self._warnings = None, ()
        self.faults.restart()
        self.performance.restart()
