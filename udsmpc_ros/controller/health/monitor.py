"""The monitor, which follows the steps under control and gives their `Health`."""

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.estimator.history import History
from udsmpc_ros.controller.estimator.repeats import Repeats
from udsmpc_ros.controller.health.answering import Answering
from udsmpc_ros.controller.health.performance import Performance
from udsmpc_ros.controller.health.value import Health
from udsmpc_ros.controller.refresh.planner import Planner

# The warnings are judged anew after so many steps, however often they are asked for.
_JUDGED_EVERY = 10


class Monitor:
    """A fault that has stopped the rig stays until `reset`."""

    def __init__(self, history: History, repeats: Repeats, m: int) -> None:
        self.answering, self.performance = Answering(history, repeats, m), Performance()
        self._latched: Health | None = None
        self._warnings: tuple[str, ...] = ()
        self._unjudged, self._stops = 0, False

    @property
    def health(self) -> Health:
        """How the loop is doing."""
        if self._latched is not None:
            return self._latched
        if self._unjudged >= _JUDGED_EVERY:
            self._warnings, self._unjudged = self.performance.warnings(), 0
        answering = self.answering
        return Health(answering.fault, answering.signal, answering.warnings + self._warnings)

    @property
    def has_stopped(self) -> bool:
        """Whether a fault calls for the safe input."""
        return self._latched is not None

    @property
    def distrusts_rig(self) -> bool:
        """Whether the transitions now may be a fault's, and must not be learned."""
        return self.has_stopped or self.answering.is_on_trial

    @property
    def is_calm(self) -> bool:
        """Whether only an input at its stop, or a reading that repeats, could raise a doubt."""
        return not (self.has_stopped or self.answering.is_in_doubt)

    def use(self, config: Config, planner: Planner) -> None:
        """Take over settings and a planner."""
        self._stops = config.health.on_fault == "stop"
        self.answering.use(config, planner)
        self.performance.use(config, planner)

    def take(self, x: Array, readings: Array, u: Array, aim: Array, load: Array) -> None:
        """Take a period under control. The arguments are those of `Answering.take`."""
        self.answering.take(x, readings, u, aim, load)
        self.performance.take(x, u, aim)
        self._unjudged += 1
        if self.answering.fault and self._stops:
            self._latched = Health(self.answering.fault, self.answering.signal)

    def pause(self) -> None:
        """Note a step whose input was not the plan's."""
        self.answering.restart()

    def reset(self) -> None:
        """Release a stop, and judge only what follows."""
        self._latched, self._warnings = None, ()
        self.answering.restart()
        self.performance.restart()
