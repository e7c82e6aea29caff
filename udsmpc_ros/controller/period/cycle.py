"""The receding-horizon loop, once round: estimate, learn, target, plan, apply."""

import math

import numpy as np

from udsmpc_ros.arrays import Array, is_sane
from udsmpc_ros.controller.estimator.intake import Intake
from udsmpc_ros.controller.experiment.experiment import Experiment
from udsmpc_ros.controller.period.actuators import Actuators
from udsmpc_ros.controller.period.regulator import Regulator
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.controller.step import Step


class Cycle:
    """The buffer must hold the data that the controller starts from."""

    def __init__(self, learning: LearningLoop, rng: np.random.Generator) -> None:
        self._learning = learning
        self.intake, self.actuators = Intake(learning), Actuators(learning.stated)
        self.regulator = Regulator(learning, self.intake, self.actuators)
        self.experiment = Experiment(learning, self.actuators, rng)
        #: Why the rig is stopped until `reset`, or nothing.
        self._trip = ""
        #: The buffer's index at which the first model came.
        self._modelled_at = learning.buffer.now

    @property
    def warnings(self) -> list[str]:
        """What the periods have shown to be wrong."""
        return self.experiment.warnings + self.intake.gaps.warnings() + self.regulator.warnings

    def run(
        self,
        readings: Array,
        w: Array,
        applied: Array | None,
        in_force: Array | None,
        base: Array | None,
        periods: int,
        learn: bool,
        budget: float,
    ) -> Step:
        """One period. The arguments are those of `Controller.step`, checked."""
        regulator, experiment = self.regulator, self.experiment
        regulator.advance(periods)
        if reason := self._why_unusable(readings, w, periods):
            self.catch_up()
            self._learning.buffer.gap(periods)
            return self.interrupt(reason, periods)
        u, previous = self.actuators.take(readings, applied, in_force, base)
        if self.intake.gaps.may_lack and (unread := self.intake.awaited()):
            return self._apply(self._waiting_for(unread, previous), previous)

        learn = learn and (applied is None or is_sane(applied))
        x = regulator.estimate(readings, u, w, periods, learn)
        self._learn(x, previous)
        if self._trip:
            step = Step(previous, "safe", self._trip)
        elif self._learning.planner is None:
            step = experiment.without_model(x, previous, base)
        else:
            faults = regulator.monitor.faults
            target = regulator.target(x, experiment.without_probe(previous, faults))
            step = regulator.plan(target, budget)
            if experiment.is_probing:
                regulator.monitor.performance.note_dither()
            step = experiment.added_to(
                step, faults, regulator.in_effect, self.intake.estimator.free_path
            )
        return self._apply(step, previous)

    def catch_up(self) -> None:
        """Bring the history, the buffer and health up to date, before they are used."""
        self.regulator.steady_filter.end()

    def interrupt(self, reason: str, periods: int = 1) -> Step:
        """Let so many periods pass with no state, and give the safe input."""
        self.catch_up()
        last = self.actuators.last
        self.intake.skip(last, periods)
        self.experiment.stop_probe()
        return self._apply(Step(last, "safe", self._trip or reason), last)

    def let_go(self) -> None:
        """Have the next period take the rig over anew."""
        self.interrupt("")
        self.intake.history.forget()
        self.actuators.let_go()
        self.regulator.reference.let_go()
        self.experiment.explore_anew()

    def reset(self) -> None:
        """Release a trip or a stop."""
        self.catch_up()
        if self.regulator.monitor.has_stopped and (planner := self._learning.planner):
            self.intake.restart(planner)
        self._trip = ""
        self.experiment.explore_anew()
        self.regulator.risk.restart_counts()
        self.regulator.monitor.reset()

    def forget(self, periods: int, with_load: bool) -> int:
        """Drop the data of the last periods, and count the transitions that were in them."""
        if periods <= 0:
            return 0
        dropped = self._learning.forget(self._learning.buffer.now - periods)
        self.experiment.stop_probe()
        self.intake.forget_data(with_load)
        self.regulator.follow_learning()
        if with_load and (planner := self._learning.planner) is not None:
            self.intake.use(planner, is_first=False)
        return dropped

    def _why_unusable(self, x: Array, w: Array, periods: int) -> str:
        """Mask the readings that are out of service, and check the rest for trips and gaps."""
        gaps, n = self.intake.gaps, len(x)
        for i in gaps.unused:
            (x if i < n else w)[i if i < n else i - n] = math.nan
        values = x.tolist()
        self._trip = self._trip or self.regulator.risk.limits.tripped(values)
        return gaps.take(values + w.tolist(), periods)

    def _waiting_for(self, signal: str, previous: Array) -> Step:
        self.catch_up()
        self.intake.history.forget()
        mode = "safe" if self._trip or self.actuators.silent else "explore"
        reason = self._trip or f"{signal} has not been read yet, so the input is held."
        return Step(previous, mode, reason)

    def _learn(self, x: Array, previous: Array) -> None:
        """Unlearn a fault's data, take over a finished refresh, and start one that is due."""
        learning, regulator, experiment = self._learning, self.regulator, self.experiment
        if regulator.monitor.faults.fault:
            self._take_fault()
        had_model = learning.planner is not None
        learning.collect()
        is_on_trial = not regulator.steady_filter.is_running and regulator.monitor.distrusts_rig
        if learning.is_due(had_model or experiment.is_ready, is_on_trial):
            self.catch_up()
            if not had_model:
                self.intake.backlog.store_in(learning.buffer)
            learning.refresh(
                regulator.situation(x, previous),
                experiment.uncertainty,
                experiment.has_tried_all,
                guess=regulator.last_numbers,
            )
        if not had_model:
            self._modelled_at = learning.buffer.now
        elif learning.planner is None:  # Its data has been forgotten.
            self.intake.backlog.clear()
            experiment.explore_anew()
        if learning.planner is not regulator.planner:
            regulator.follow_learning()

    def _take_fault(self) -> None:
        """Unlearn what led up to a fault, and stop the rig where that is asked for.

        The first model's own data is spared. It passed every check, so the rig answered then.
        """
        monitor = self.regulator.monitor
        under_control = self._learning.buffer.now - self._modelled_at
        self.forget(min(monitor.faults.take_periods(), under_control), monitor.has_stopped)
        if monitor.has_stopped:
            self._trip = self._trip or f"{monitor.health.fault} Fix that, and call reset."

    def _apply(self, step: Step, previous: Array) -> Step:
        """The step with its input held to the limits, or replaced by the one for a stop."""
        actuators = self.actuators
        u = None if step.mode == "safe" else actuators.command(step.u, previous)
        if u is None:
            if step.mode != "safe":
                step = Step(previous, "safe", "The input came out as not finite.")
            u, step.silent = actuators.stop(), actuators.silent
        step.u = u.copy()
        self.regulator.note(step, previous)
        return step
