"""The one place where an input is added on purpose. It holds no method; its neighbours do.

With no model that is exploration. With one it is a probe, which tests the model, or a trial, which
tests the rig. Each is a design of moves, and `Room` cuts each move to what the limits allow.
"""

import math
from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.experiment.adaptive import AdaptiveExploration
from udsmpc_ros.controller.experiment.probe import Probe
from udsmpc_ros.controller.experiment.room import FreePath
from udsmpc_ros.controller.experiment.uniform import UniformExploration
from udsmpc_ros.controller.health.faults import FaultDetector
from udsmpc_ros.controller.period.actuators import Actuators
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.controller.step import Step


class Experiment:
    """It answers to what the learning loop lacks."""

    def __init__(
        self, learning: LearningLoop, actuators: Actuators, rng: np.random.Generator
    ) -> None:
        self._learning, self._actuators, self._rng = learning, actuators, rng
        self._probe = Probe(len(learning.stated.inputs), rng)
        self.explore_anew()

    @property
    def is_ready(self) -> bool:
        """Whether exploration, if it runs, has gone far enough to try for a model."""
        return not self._is_exploring or self._exploration.is_ready

    @property
    def uncertainty(self) -> float:
        """How unsure a model may be to end the exploration now."""
        return self._exploration.uncertainty if self._is_exploring else math.inf

    @property
    def has_tried_all(self) -> bool:
        """Whether an input that has shown no effect so far is not going to."""
        return not self._is_exploring or self._exploration.has_tried_all

    def explore_anew(self) -> None:
        """Let the next exploration start small, with its whole allowance."""
        stated = self._learning.stated
        kind = AdaptiveExploration if stated.tuning.auto else UniformExploration
        self._exploration = kind(stated, self._rng)

    @property
    def warnings(self) -> list[str]:
        """Why exploration has ended early, while there is no model."""
        return [self._exploration.failure] * bool(self._exploration.failure and self._is_exploring)

    def stop_probe(self) -> None:
        """End a probe that is under way."""
        self._probe.stop()

    def without_model(self, x: Array, previous: Array, base: Array | None) -> Step:
        """Explore, or else pass the `base` on, or else stop."""
        learning = self._learning
        stated, lacks = learning.stated, " ".join(learning.quality.problems)
        if not stated.explore.enabled:
            remedy = "Give a log in `data`, or allow excitation with `explore.enabled`."
        elif (u := self._exploration.next(stated, x, previous, base)) is not None:
            return Step(u, "explore", lacks or "Gathering transitions for a first model.")
        else:
            lacks = lacks or f"Exploration gave only {learning.buffer.total} true transitions."
            remedy = (
                self._exploration.failure or "Exploration has stopped; call reset to explore again."
            )
        reason = f"There is no model. {lacks} {remedy}"
        if base is None:
            return Step(previous, "safe", reason)
        passed_on = np.where(np.isnan(base), self._actuators.stop_input(), base)
        return Step(passed_on, "explore", f"The other controller's command is passed on. {reason}")

    @property
    def is_probing(self) -> bool:
        """Whether the next input gets dither."""
        return self._probe.is_running

    def without_probe(self, previous: Array, faults: FaultDetector) -> Array:
        """The input that a plan counts from. One that counted from a probe would carry it on.

        A probe that the last refresh has called for starts here, unless a fault is suspected.
        """
        learning, probe = self._learning, self._probe
        if faults.has_suspicion:
            probe.stop()
        elif (errors := learning.take_probe_request()) is not None and learning.planner is not None:
            probe.consider(learning.config, learning.planner, errors, learning.buffer.now)
        return self._actuators.within_range(previous - probe.last) if probe.is_running else previous

    def added_to(
        self, step: Step, faults: FaultDetector, config: Config, free_path: FreePath
    ) -> Step:
        """A plan's step, with the pulse of any trial or the move of any probe."""
        probe = self._probe
        if (trial := faults.trial) is not None and (u := trial.moved(step.u)) is not step.u:
            why = "The input is moved, to test whether the rig answers."
            return replace(step, u=u, covered=False, uncovered=why)
        if not probe.is_running:
            return step
        if step.mode != "control" or self._actuators.overridden:
            probe.stop()
            return step
        u = probe.added_to(config, step.u, free_path)
        if not probe.is_running:
            self._learning.request()
        why = "The input has dither added, to test the model."
        return replace(step, u=u, covered=False, uncovered=why)

    @property
    def _is_exploring(self) -> bool:
        config = self._learning.config
        return self._learning.planner is None and config.explore.enabled and not config.shadow
