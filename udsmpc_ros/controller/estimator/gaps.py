"""A time-out for each sensor, `max_gap`: how long it is missing, and whether control goes on."""

import math
from collections import deque

from udsmpc_ros.arrays import HUGE
from udsmpc_ros.config import Config
from udsmpc_ros.data.durations import duration

# A reading is late once it has been away for this multiple of its usual interval, plus one period.
_OVERDUE = 1.5
# The usual interval is the longest of this many, so that an analyser's own pace is no loss.
_INTERVALS = 3


class Gaps:
    """Of the states and then the measured signals."""

    def __init__(self, config: Config) -> None:
        self._names, self._period = config.states + config.measured, config.period
        self._n = len(config.states)
        self._most = [config.signals[name].max_gap or 0.0 for name in self._names]
        #: The periods since each was read, and its last intervals.
        self._ages = [0] * len(self._names)
        self._intervals = [deque[int](maxlen=_INTERVALS) for _ in self._names]
        self._allowed = [i for i, most in enumerate(self._most) if most]
        #: Whether any signal has a `max_gap`.
        self.may_lack = bool(self._allowed)
        self.use(config)

    def use(self, config: Config) -> None:
        """Take settings. A signal that is out of service is not missed."""
        self.unused = [i for i, own in enumerate(self._names) if not config.signals[own].in_service]

    @property
    def unread(self) -> list[int]:
        """The places of the signals that may be missing, and have been so from the start."""
        return [i for i in self._allowed if not self._intervals[i]]

    def take(self, values: list[float], periods: int) -> str:
        """Take a step's readings. Return why control cannot go on with them, or nothing."""
        for i in self.unused:
            values[i] = 0.0
        for i in self._allowed:
            self._ages[i] += periods
            if abs(values[i]) < HUGE:
                self._intervals[i].append(self._ages[i])
                self._ages[i] = 0
        if math.hypot(*values) < HUGE:
            return ""
        for i, value in enumerate(values):
            if abs(value) < HUGE:
                continue
            if not self._most[i]:
                return "A state or a measured disturbance is not finite."
            if self._ages[i] * self._period > self._most[i] * (1 + 1e-9):
                return f"{self._names[i]} has been missing for longer than its max_gap."
        return ""

    def warnings(self) -> list[str]:
        """A note on each reading that is later than it usually comes."""
        notes = []
        for i in self._allowed:
            age, most = self._ages[i] * self._period, self._most[i]
            intervals = sorted(self._intervals[i])
            usual = intervals[len(intervals) // 2] if intervals else 1
            if self._ages[i] > _OVERDUE * usual + 1 and age <= most:
                end = f" The safe input follows after {duration(most)}." * (most < math.inf)
                other = "estimate" if i < self._n else "last value"
                notes.append(f"{self._names[i]} is missing, and its {other} stands in.{end}")
        return notes
