"""From signal values as they arrive to commands. The node and the simulation both go by this."""

import math
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.controller.step import Step
from udsmpc_ros.data.live.sampling import Sample, Sampler


class Tick(NamedTuple):
    """A sample, what was decided on it, and the real seconds that the decision took."""

    sample: Sample
    step: Step
    seconds: float


class Driver:
    """Samples the signals, steps the controller, and notes when each command went out.

    `send` publishes an input and returns the values that the message really holds. `now` is the
    caller's clock. With `timed`, a solve gets the budget that the settings give it.
    """

    def __init__(
        self,
        controller: Controller,
        send: Callable[[Array], Array],
        now: Callable[[], float],
        timed: bool,
    ) -> None:
        config = controller.config
        self.controller, self._send, self._now, self._timed = controller, send, now, timed
        #: The inputs that are not heard on a topic: their place in [x, u, w], and in u.
        self._own = {
            len(config.states) + i: i
            for i, name in enumerate(config.inputs)
            if not (config.shadow or config.signals[name].applied_topic)
        }
        self.sampler = Sampler(config, own=set(self._own.values()))
        self._waiting: Array | None = None

    def receive(self, values: Iterable[tuple[int, float]], stamp: float | None) -> Tick | None:
        """Take the signals of one message, and command if that completes a sample."""
        sample = self.sampler.feed(values, self._now(), stamp)
        if sample is None:
            return None
        start, config = time.perf_counter(), self.controller.config
        deferred = config.timing.next_period
        if self._waiting is not None:
            # The limits may have narrowed since it was decided.
            self._command(self._waiting.clip(config.of_inputs("min"), config.of_inputs("max")))
        step = self.controller.step(
            sample.x,
            measured=sample.measured,
            applied=None if deferred else sample.applied,
            periods=sample.periods,
            learn=sample.true,
            budget=config.timing.budget * config.period if self._timed else math.inf,
        )
        seconds = time.perf_counter() - start
        self._waiting = step.u if deferred else None
        if not deferred or step.mode == "safe":
            self._command(step.u)
        return Tick(sample, step, seconds)

    def interrupt(self, reason: str) -> Step:
        """Command the safe input now."""
        step, self._waiting = self.controller.interrupt(reason), None
        self._command(step.u)
        return step

    def _command(self, u: Array) -> None:
        sent = self._send(u).tolist()
        self.sampler.feed([(place, sent[i]) for place, i in self._own.items()], self._now())
