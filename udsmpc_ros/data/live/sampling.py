"""From messages at any rate to one sample a period, each marked as a true transition or not.

The slowest state sets the pace, so a command follows its state at once and no clock can drift
against the sensor's. A state with a `max_gap` is waited for only while it keeps that pace, and is
NaN in the samples that it misses. If every state may be missing, the receiver's clock stands in.

The node and the log readers use this same code.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live import advice
from udsmpc_ros.data.live.advice import (
    DISABLED,
    LATE_COMMAND,
    NOT_ONE_PERIOD,
    NOT_OURS,
    NOT_TOGETHER,
    SILENT_COMMAND,
    UNKNOWN,
    Tally,
)
from udsmpc_ros.data.live.stamps import Stamps
from udsmpc_ros.data.live.stream import Cadence, InputStream, StateStream

# A state with a `max_gap` keeps the pace if it comes within this many periods, and has not been
# away for longer.
_IN_PACE = 1.5
# On the receiver's clock a sample may come this share of a period early, which allows for rounding.
_EARLY = 0.05


class Sample(NamedTuple):
    """A state, and the input that acted since the sample `periods` periods before it.

    `in_force` is the input at the sample's own time. `on_time` says that its states came
    together, one period after the last. With a `fault`, it is not fit to act on.
    """

    time: float
    x: Array
    measured: Array
    applied: Array
    periods: int
    true: bool
    in_force: Array
    on_time: bool
    fault: str


class Sampler:
    """Signals are named by their place in [x, u, w].

    The inputs in `own` are the caller's commands. One that did not act for nearly the whole
    period spoils the transition. Any other input that varied counts with its mean. With `exact`,
    as in a table, times carry no latency and the mean is always taken.
    """

    def __init__(
        self, config: Config, own: Collection[int] = (), exact: bool = False, recorded: bool = False
    ) -> None:
        self.config, self._own, self._exact, self._recorded = config, own, exact, recorded
        self._n, self._m = len(config.states), len(config.inputs)
        self._signals = [config.signals[name] for name in config.inputs]
        self._inputs: list[InputStream] = []
        self._measured = [math.nan] * len(config.measured)
        self._received = -math.inf
        #: Which states, and which measured signals, may be missing.
        self._is_optional: list[bool] = []
        self._may_pause: list[bool] = []
        self.configure(config)
        self.tally = Tally()
        self._spoiled_until = self._enabled_since = -math.inf
        self.forget_inputs(range(self._m))
        self.restart()

    def configure(self, config: Config) -> None:
        """Take settings for the same signals. A new time-out holds for stamps after `restart`."""
        if config is not self.config or not self._is_optional:
            self._is_optional, self._may_pause = (
                [
                    bool(own.max_gap) or not own.in_service
                    for own in map(config.signals.__getitem__, names)
                ]
                for names in (config.states, config.measured)
            )
        self.config = config

    def restart(self) -> None:
        """Forget all times, as after a jump of the clock."""
        config = self.config
        self._states = [
            StateStream(config.period, Stamps(config.timeout, self._recorded))
            for _ in config.states
        ]
        self._all_states = dict(enumerate(self._states))
        self._inputs = [self._input(i, stream.value) for i, stream in enumerate(self._inputs)]
        self._cadences = [Cadence() for _ in config.measured]
        self._start = self._spoiled_until = -math.inf
        if self._enabled_since < math.inf:
            self._enabled_since = -math.inf
        self._together, self._is_fresh = True, False
        self._awaited: set[int] | None = None
        self._sampled_at = -math.inf

    def forget_inputs(self, which: Collection[int]) -> None:
        """Note that these inputs are no longer known."""
        self._inputs = [
            self._input(i, math.nan) if i in which else self._inputs[i] for i in range(self._m)
        ]

    def spoil(self, time: float) -> None:
        """Note another node's command. Which of the two acted cannot be told for a period."""
        self._spoiled_until = time + self.config.period

    def enable(self, is_enabled: bool, time: float) -> None:
        """Note the value on `enable_topic`. No transition is true that was disabled in part."""
        self._enabled_since = min(self._enabled_since, time) if is_enabled else math.inf

    def feed(
        self,
        values: Iterable[tuple[int, float]],
        received: float,
        stamp: float | None = None,
        more: bool = False,
    ) -> Sample | None:
        """Take the signals of one message, and return a sample if one is now due.

        With `more`, newer messages are already waiting, and the sample waits for those.
        """
        if received < self._received:
            self.restart()
        self._received = received
        stamp = stamp if self.config.timing.stamps or self._exact else None
        for place, value in values:
            if place >= self._n + self._m:
                self._measured[place - self._n - self._m] = value
                self._cadences[place - self._n - self._m].update(received)
            elif place >= self._n:
                self._inputs[place - self._n].update(value, received)
            elif self._states[place].update(value, received, stamp):
                # A state that took longer than the time-out to get here is stale already.
                self._is_fresh = received - self._states[place].at < self.config.timeout
                if self._awaited:
                    self._awaited.discard(place)
            elif self._states[place].restarted:
                self.restart()
        if more:
            return None
        is_fresh, self._is_fresh = self._is_fresh, False
        if pacing := self._pacing(received):
            return self._sample(pacing) if is_fresh and self._due(pacing) else None
        if self._sampled_at == -math.inf:
            return None
        periods = math.floor((received - self._sampled_at) / self.config.period + _EARLY)
        return (
            self._sample({}, self._sampled_at + periods * self.config.period) if periods else None
        )

    @property
    def needs_clock(self) -> bool:
        """Whether samples may be due with no message, so that the caller must `feed` it none."""
        return all(self._is_optional)

    def _pacing(self, now: float) -> dict[int, StateStream]:
        """The states that a sample waits for, by their places."""
        # A table's row is whole, so a cell that is empty will not come.
        if not any(self._is_optional):
            return self._all_states
        silence = 0.0 if self._exact else _IN_PACE * self.config.period
        return {
            i: s
            for i, (s, is_optional) in enumerate(zip(self._states, self._is_optional))
            if not is_optional
            or (s.interval <= _IN_PACE * self.config.period and now - s.at <= silence)
        }

    def _input(self, i: int, value: float) -> InputStream:
        signal = self._signals[i]
        is_command = not (self._exact or signal.applied_topic)
        return InputStream(value, signal.expires if is_command else math.inf, signal.safe)

    def _due(self, pacing: dict[int, StateStream]) -> bool:
        period, states = self.config.period, pacing.values()
        if self._awaited is None:
            pacer, newest = next(iter(states)), -math.inf
            for stream in states:
                if stream.time <= stream.sampled:
                    return False
                pacer = stream if stream.interval > pacer.interval else pacer
                newest = stream.at if stream.at > newest else newest
            if pacer.time < pacer.anchor + period - min(pacer.interval, period) / 2:
                return False
            # Wait once for a signal whose next message will be nearer in time than its last.
            self._awaited = {i for i, s in pacing.items() if newest - s.at > 0.6 * s.interval}
        return not (self._awaited and self._awaited & pacing.keys())

    def _sample(self, pacing: dict[int, StateStream], time: float = math.nan) -> Sample:
        """At the time of the states that set the pace, or with none at this `time`."""
        config, states = self.config, list(pacing.values())
        period, slack = config.period, config.timing.tolerance * config.period
        x = [s.value if s.time > s.sampled else math.nan for s in self._states]
        times = [stream.at for stream in states] or [time]
        earliest, latest = min(times), max(times)
        # A state that has been away says nothing of the time since the last sample.
        steady = [
            stream
            for i, stream in pacing.items()
            if not self._is_optional[i] or stream.time - stream.sampled <= _IN_PACE * period
        ]
        elapsed = steady[0].time - steady[0].sampled if steady else latest - self._sampled_at
        together, self._sampled_at = latest - earliest <= slack, latest
        applied, in_force, share, cause = self._inputs_until(latest)
        measured, fault = self._measured_at(latest)
        if self._start < self._spoiled_until:
            cause = NOT_OURS
        if cause != SILENT_COMMAND and not math.isfinite(sum(x + measured + applied)):
            optional = zip([*x, *measured], self._is_optional + self._may_pause)
            needed = [*applied, *(value for value, may_lack in optional if not may_lack)]
            cause = cause if all(map(math.isfinite, needed)) else UNKNOWN
        if self._start < self._enabled_since:
            cause = DISABLED
        if abs(elapsed - period) > slack or not all(self._one_period_on(s, slack) for s in steady):
            cause = NOT_ONE_PERIOD
        elif not (together and self._together):
            cause = NOT_TOGETHER
        if cause is None:
            self.tally.accept(elapsed, share < 1 - config.timing.tolerance)
        elif elapsed < math.inf:
            self.tally.reject(cause)
        for state in self._states:
            state.note_sampled()
        self._start, self._together, self._awaited = earliest, together, None
        # After an unknown time, count just enough periods for the model to forget its past.
        unknown = config.lags + config.delay + 1
        periods = max(1, round(elapsed / period)) if elapsed < math.inf else unknown
        arrays = np.array(x), np.array(measured), np.array(applied)
        on_time = cause not in (NOT_ONE_PERIOD, NOT_TOGETHER)
        return Sample(latest, *arrays, periods, cause is None, np.array(in_force), on_time, fault)

    def _inputs_until(self, time: float) -> tuple[list[float], list[float], float, str | None]:
        """What acted since the last sample and what acts now, the least share of that time for
        which one value held, and why the transition cannot be learned from, if it cannot."""
        config, applied, in_force, share, cause = self.config, [], [], 1.0, None
        for i, (stream, signal) in enumerate(zip(self._inputs, self._signals)):
            stream.expire(time)
            longest, part, mean = stream.between(self._start, time)
            is_steady, is_known = part >= 1 - config.timing.tolerance, True
            if i in self._own:
                cause = cause if is_steady else LATE_COMMAND
            elif signal.applied_topic:  # A reading is worth nothing once stale.
                is_known = self._exact or time - stream.cadence.heard <= config.timeout
            elif not self._exact and signal.expires == math.inf and stream.value != signal.safe:
                is_known = signal.on_stop == "hold" or not stream.cadence.is_silent(
                    time, config.period
                )
                cause = cause if is_known else SILENT_COMMAND
            applied.append(
                (longest if is_steady and not self._exact else mean) if is_known else math.nan
            )
            in_force.append(stream.value if is_known else math.nan)
            share = min(share, part)
        return applied, in_force, share, cause

    def _measured_at(self, time: float) -> tuple[list[float], str]:
        values, fault = list(self._measured), ""
        for i, cadence in enumerate(() if self._exact else self._cadences):
            if cadence.is_silent(time, self.config.timeout):
                values[i] = math.nan
                if not self._may_pause[i]:
                    fault = f"{self.config.measured[i]} is stale: it has stopped coming."
        return values, fault

    def _one_period_on(self, stream: StateStream, slack: float) -> bool:
        period = self.config.period
        # More messages than fit in a period show that the last sample came from a backlog.
        if not stream.is_fast:
            backlog = stream.count > 1
        else:
            backlog = (stream.count - 1) * stream.shortest_usual_interval > period + slack
        return abs(stream.time - stream.sampled - period) <= slack and not backlog

    def stamp_fault(self) -> str:
        """Why states that do arrive give no samples, if that is the stamps' fault."""
        return advice.stamp_fault(self._states)

    def pace(self) -> str:
        """Why the states are not one period apart, once a few have not been, and the remedy."""
        return advice.pace(self.config, self._states, self.tally)

    def advice(self) -> list[str]:
        """What is wrong with the timing: lately on a live rig, and in all of a log."""
        advise = advice.after_log if self._exact or self._recorded else advice.while_live
        return advise(self.config, self._states, self.tally)
