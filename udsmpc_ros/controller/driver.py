"""From signal values as they arrive to commands, live and simulated. It holds no method."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.controller.paths import Paths
from udsmpc_ros.controller.set_points import SetPoints
from udsmpc_ros.controller.step import IN_CONTROL, Step
from udsmpc_ros.controller.timed_forecasts import TimedForecasts
from udsmpc_ros.controller.trajectories import Trajectories
from udsmpc_ros.data.live.sampling import Sample, Sampler

Values = Iterable[tuple[int, float]]
# A state that is this many periods old should have a successor close behind, as in a burst.
_OVERDUE = 0.75
# Seconds to wait, before taking over, to hear at which input the rig is running.
_TAKE_OVER_WAIT = 0.5
# The rig is excited only after this many samples have come on time.
_ON_TIME_FIRST = 3
DISABLED = "Control is disabled, until enable_topic says true."


class Tick(NamedTuple):
    """A sample, what was decided on it, and the real seconds that the decision took."""

    sample: Sample
    step: Step
    seconds: float


class Driver:
    """Samples the signals, steps the controller, and notes when each command went out.

    `send` publishes a step's input and returns the values that the message really holds. `now` is
    the caller's clock. A `live` rig has real timing: a solve gets the budget that the settings give
    it, and a sample may be held for a moment. The caller then calls `release` soon after.
    """

    def __init__(
        self,
        controller: Controller,
        send: Callable[[Step], Array],
        now: Callable[[], float],
        live: bool,
    ) -> None:
        config, self._n = controller.config, len(controller.config.states)
        self.controller, self._send, self._now, self._live = controller, send, now, live
        signals = [config.signals[name] for name in config.inputs]
        #: The inputs that are not heard on a topic.
        self._own = [i for i, s in enumerate(signals) if not (config.shadow or s.applied_topic)]
        self._is_own = np.isin(np.arange(len(signals)), self._own)
        self._nan_if_own = np.where(self._is_own, math.nan, 0.0)
        self._has_base = np.array([bool(s.base_topic) and not config.shadow for s in signals])
        self._base, self._base_at = np.full(len(signals), math.nan), -math.inf
        self.sampler = Sampler(config, own=set(self._own))
        self.set_points = SetPoints(controller)
        self.trajectories = Trajectories(controller, self.set_points)
        self.paths, self.forecasts = Paths(controller), TimedForecasts(controller)
        self.is_enabled, self._is_in_control = True, False
        self._has_others = False
        #: A sample that is held, and whether any has been decided on since taking over.
        self.held: Sample | None = None
        self.has_taken_over = False
        self.samples = self._on_time = 0
        self._first_heard: float | None = None
        self._for_next_period: Step | None = None
        #: The last command, if every input is ours. That it has acted is no news to the controller.
        self._commanded: list[float] | None = None

    @property
    def would_intrude(self) -> bool:
        """Whether another node still drives the rig, so that a safe input would be a bump."""
        return not self.has_taken_over and (self._has_others or self._uses_base())

    def note_others(self, has_others: bool) -> None:
        """Note whether another node may be commanding the inputs."""
        self._has_others = has_others

    def let_go(self) -> None:
        """Stop commanding, and forget all that was about to go out."""
        self.controller.let_go()
        self.set_points.let_go()
        self.sampler.forget_inputs(self._own)
        self.held = self._for_next_period = self._first_heard = None
        self.has_taken_over = self._is_in_control = False

    def enable(self, is_enabled: bool) -> None:
        """While disabled, each sample gets the safe input, and the controller sees none of them.

        The rig may be moved meanwhile, so it is then taken over anew.
        """
        if is_enabled and not self.is_enabled:
            self.let_go()
        self.is_enabled = is_enabled
        self.sampler.enable(is_enabled, self._now())

    def listen(self, values: Values, stamp: float | None) -> None:
        """Take the signals of one message, and command nothing."""
        self.sampler.feed(values, self._now(), stamp, more=True)

    def receive(self, values: Values, stamp: float | None) -> Tick | None:
        """Take the signals of one message, and command if that completes a sample."""
        now = self._now()
        if (sample := self.sampler.feed(values, now, stamp)) is None:
            return None
        if self.held is not None:  # It is overtaken, and only the newest is acted on.
            sample = sample._replace(
                periods=sample.periods + self.held.periods, true=False, on_time=False
            )
        self.held, self.samples = sample, self.samples + 1
        if self._live and (
            now - sample.time > _OVERDUE * self.sampler.config.period or self._awaits_base(now)
        ):
            return None
        return self.release()

    def receive_base(self, values: Values) -> Tick | None:
        """Take another controller's command, which a held sample may be waiting for."""
        for place, value in values:
            self._base[place - self._n] = value
        self._base_at = self._now()
        return self.release()

    def overhear(self, values: Values) -> None:
        """Take a command that another node sent on our topic."""
        now = self._now()
        self.sampler.feed(
            [(p, value) for p, value in values if p - self._n in self._own], now, more=True
        )
        self.sampler.spoil(now)

    def release(self) -> Tick | None:
        """Act on the held sample, if there is one."""
        sample, self.held = self.held, None
        if sample is not None and not self.is_enabled:
            return Tick(sample, self.interrupt(DISABLED), 0.0)
        if sample is None or self._awaits_input(sample):
            return None
        start = time.perf_counter()
        self._on_time += sample.on_time
        if sample.fault:
            return Tick(sample, self.interrupt(sample.fault), 0.0)
        if reason := self._refusal():
            # A rig that has not been taken over is left running as it is.
            step = self.interrupt(reason) if self.has_taken_over else self._left_alone(reason)
            return Tick(sample, step, 0.0)
        config = self.controller.config
        self.sampler.configure(config)
        deferred = config.timing.next_period
        if self._for_next_period is not None:
            # The limits may have narrowed since it was decided.
            waiting, self._for_next_period = self._for_next_period, None
            self._command(
                replace(waiting, u=waiting.u.clip(config.of_inputs("min"), config.of_inputs("max")))
            )
        now = self._now()
        in_force: Array | None = sample.in_force
        applied = None if deferred else sample.applied
        if self.has_taken_over and sample.applied.tolist() == self._commanded:
            applied = in_force = None
        elif self.has_taken_over:  # The controller knows its own commands.
            in_force = sample.in_force + self._nan_if_own
        self.has_taken_over = True
        self.set_points.before_step(sample.x, now, sample.periods)
        self.trajectories.before_step(sample.x, now, self._is_in_control)
        self.paths.before_step(now)
        self.forecasts.before_step(now, sample.periods)
        step = self.controller.step(
            sample.x,
            measured=sample.measured if len(sample.measured) else None,
            applied=applied,
            periods=sample.periods,
            learn=sample.true,
            budget=config.timing.budget * config.period if self._live else math.inf,
            in_force=in_force,
            base=self._base if self._uses_base() else None,
        )
        seconds, self._is_in_control = time.perf_counter() - start, step.mode in IN_CONTROL
        if seconds > config.period and (age := self._now() - sample.time) > config.timeout:
            step = self.interrupt(f"The step took so long that its state was {age:.2g} s old.")
        elif deferred and step.mode != "safe":
            self._for_next_period = step
        else:
            self._command(step)
        return Tick(sample, step, seconds)

    def interrupt(self, reason: str) -> Step:
        """Command the safe input now. A rig that another node still drives is left alone."""
        self.held = self._for_next_period = None
        self._is_in_control = False
        if self.would_intrude:
            return self._left_alone(reason)
        step = self.controller.interrupt(reason)
        self._command(step)
        return step

    def _left_alone(self, reason: str) -> Step:
        return replace(self.controller.stop_input(), reason=reason)

    def _uses_base(self) -> bool:
        return self.controller.model is None and bool(self._has_base.any())

    def _awaits_base(self, now: float) -> bool:
        """The other controller answers the same state, and its last command is a period old."""
        return self._uses_base() and now - self._base_at > self.sampler.config.period / 2

    def _awaits_input(self, sample: Sample) -> bool:
        if self.has_taken_over or not self._live or self.sampler.config.shadow:
            return False
        if self._first_heard is None:
            self._first_heard = sample.time
        unknown = np.isnan(sample.in_force) & (self._has_others | ~self._is_own)
        unknown &= not self.sampler.config.path.action  # Between goals, silence means rest.
        unknown |= np.isnan(self._base) & self._has_base & self._uses_base()
        return bool(unknown.any()) and 0 <= sample.time - self._first_heard < _TAKE_OVER_WAIT

    def _refusal(self) -> str:
        """Why a rig that has no model yet must not be excited now."""
        config, sampler = self.sampler.config, self.sampler
        if not self._live or self.controller.model is not None or config.shadow:
            return ""
        if self._uses_base():
            is_stale = self._now() - self._base_at > config.timeout
            return "The other controller's command on base_topic is stale." if is_stale else ""
        if config.explore.enabled and self._on_time < _ON_TIME_FIRST:
            waiting = "Exploration waits for states that come one period apart."
            return f"{waiting} {sampler.pace()}".strip()
        return ""

    def _command(self, step: Step) -> None:
        sent, config = self._send(step).tolist(), self.sampler.config
        is_plain = len(self._own) == len(sent) and not (config.timing.next_period or step.silent)
        self._commanded = step.u.tolist() if is_plain else None
        values = [(self._n + i, sent[i]) for i in self._own if config.inputs[i] not in step.silent]
        self.sampler.feed(values, self._now(), more=True)
