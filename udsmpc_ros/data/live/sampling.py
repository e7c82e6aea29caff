"""From messages at any rate to one sample a period, each marked as a true transition or not.

The slowest state sets the pace, so a command follows its state at once and no clock can drift
against the sensor's. The node and the log readers use this same code.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.stream import InputStream, StateStream

NOT_ONE_PERIOD = "the states were not one period apart"
NOT_TOGETHER = "the states' topics were not measured together"
LATE_COMMAND = "the command followed its state too late"
UNKNOWN = "a value was missing"


class Sample(NamedTuple):
    """A state, and the input that acted since the sample `periods` periods before it."""

    time: float
    x: Array
    measured: Array
    applied: Array
    periods: int
    true: bool


class Sampler:
    """Signals are named by their place in [x, u, w].

    The inputs in `own` are the caller's commands. One that did not act for nearly the whole
    period spoils the transition. Any other input that varied counts with its mean. With `exact`,
    as in a table, times carry no latency and the mean is always taken.
    """

    def __init__(self, config: Config, own: Collection[int] = (), exact: bool = False) -> None:
        self._config, self._own, self._exact = config, own, exact
        self._n, self._m = len(config.states), len(config.inputs)
        self._inputs = [InputStream() for _ in config.inputs]
        self._measured = [math.nan] * len(config.measured)
        self._received = -math.inf
        # A command holds until the next. A reading of the input is worth nothing once stale.
        read_back = [config.signals[name].applied_topic and not exact for name in config.inputs]
        self._shelf_life = [config.timeout if is_read else math.inf for is_read in read_back]
        self._heard = [0.0] * self._m
        #: Why transitions were left out.
        self.rejected: Counter[str] = Counter()
        #: True transitions; those of them whose input varied; and their total duration.
        self.accepted = self.blended = 0
        self.duration = 0.0
        self.restart()

    def restart(self) -> None:
        """Forget all times, as after a jump of the clock."""
        self._states = [StateStream(self._config.period) for _ in self._config.states]
        self._inputs = [InputStream(stream.value) for stream in self._inputs]
        self._start = -math.inf
        self._together = True
        self._awaited: set[int] | None = None

    def feed(
        self, values: Iterable[tuple[int, float]], received: float, stamp: float | None = None
    ) -> Sample | None:
        """Take the signals of one message, and return a sample if one is now due."""
        if received < self._received:
            self.restart()
        self._received, fresh = received, False
        for place, value in values:
            if place >= self._n + self._m:
                self._measured[place - self._n - self._m] = value
            elif place >= self._n:
                self._inputs[place - self._n].update(value, received)
                self._heard[place - self._n] = received
            elif self._states[place].update(value, received, stamp):
                # A state that took longer than the time-out to get here is stale already.
                fresh = received - self._states[place].at < self._config.timeout
                if self._awaited:
                    self._awaited.discard(place)
            elif self._states[place].restarted:
                self.restart()
        return self._sample() if fresh and self._due() else None

    def _due(self) -> bool:
        period, states = self._config.period, self._states
        if self._awaited is None:
            pacer = max(states, key=lambda stream: stream.interval)
            if pacer.time < pacer.anchor + period - min(pacer.interval, period) / 2:
                return False
            if any(stream.time <= stream.sampled for stream in states):
                return False
            # Wait once for a signal whose next message will be nearer in time than its last.
            newest = max(stream.at for stream in states)
            self._awaited = {i for i, s in enumerate(states) if newest - s.at > 0.6 * s.interval}
        return not self._awaited

    def _sample(self) -> Sample:
        period, states = self._config.period, self._states
        slack = self._config.timing.tolerance * period
        earliest, latest = min(s.at for s in states), max(s.at for s in states)
        elapsed = states[0].time - states[0].sampled
        applied, share = [], 1.0
        cause = None
        for i, stream in enumerate(self._inputs):
            longest, part, mean = stream.between(self._start, latest)
            steady = part >= 1 - self._config.timing.tolerance
            applied.append(longest if steady and not self._exact else mean)
            if latest - self._heard[i] > self._shelf_life[i]:
                applied[i] = math.nan
            share = min(share, part)
            if not steady and i in self._own:
                cause = LATE_COMMAND
        together = latest - earliest <= slack
        x = [stream.value for stream in states]
        if not (together and self._together):
            cause = NOT_TOGETHER
        if not math.isfinite(sum(x) + sum(applied) + sum(self._measured)):
            cause = UNKNOWN
        if not all(self._one_period_on(stream, slack) for stream in states):
            cause = NOT_ONE_PERIOD
        if cause is None:
            self.accepted += 1
            self.blended += share < 1 - self._config.timing.tolerance
            self.duration += elapsed
        elif elapsed < math.inf:
            self.rejected[cause] += 1
        for state in states:
            # A fast sensor stays on the grid, so that its samples are one period apart on average.
            due = state.anchor + period
            on_grid = state.interval < 0.75 * period and abs(state.time - due) <= state.interval
            state.anchor, state.sampled, state.count = due if on_grid else state.time, state.time, 0
        self._start, self._together, self._awaited = earliest, together, None
        # After an unknown time, count just enough periods for the model to forget its past.
        unknown = self._config.lags + self._config.delay + 1
        periods = max(1, round(elapsed / period)) if elapsed < math.inf else unknown
        arrays = np.array(x), np.array(self._measured), np.array(applied)
        return Sample(latest, *arrays, periods, cause is None)

    def _one_period_on(self, stream: StateStream, slack: float) -> bool:
        period = self._config.period
        # More messages than fit in a period show that the last sample came from a backlog.
        if stream.interval >= 0.75 * period:
            backlog = stream.count > 1
        else:
            backlog = (stream.count - 1) * stream.shortest_usual_interval > period + slack
        return abs(stream.time - stream.sampled - period) <= slack and not backlog

    def advice(self) -> list[str]:
        """What is wrong with the timing, where enough of it is."""
        notes, lost = [], sum(self.rejected.values())
        if lost > max(self.accepted, 10):
            cause = self.rejected.most_common(1)[0][0]
            slowest = max(stream.interval for stream in self._states)
            notes.append(
                f"{lost} of {lost + self.accepted} transitions were left out, mostly because "
                f"{cause}. The slowest state comes every {slowest:.3g} s, and period is "
                f"{self._config.period:g} s. Check period and timing.tolerance."
            )
        if (
            self.accepted > 10
            and abs(self.duration / self.accepted / self._config.period - 1) > 0.05
        ):
            notes.append(
                f"Samples are {self.duration / self.accepted:.4g} s apart; set period to that."
            )
        if self.blended > max(self.accepted / 2, 10):
            notes.append(
                "The input mostly changed within a period, and counts with its mean. "
                "A shorter period would follow it more closely."
            )
        return notes
