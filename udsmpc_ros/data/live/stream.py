"""The timing of one signal's messages."""

import math
from collections import deque

from udsmpc_ros.data.live.stamps import Stamps

# A signal streams if it has come this often. It has then fallen silent after this many of its
# usual intervals.
_STREAMS_AFTER, _SILENT_AFTER = 5, 3.5
# Messages that are more seconds apart than this may each be a decision of its own, and no stream.
_SLOWEST_STREAM = 1.5
# A sensor whose interval is below this share of the period is faster than the loop.
_FAST = 0.75


class StateStream:
    """A state's latest value, when it was measured, and how often it comes.

    `time` is on the sender's clock where messages are stamped. `at` is the same moment on the
    receiver's clock, taking the quickest recent delivery as instant.
    """

    def __init__(self, period: float, stamps: Stamps) -> None:
        self._period, self.stamps = period, stamps
        self.value, self.time, self.at = math.nan, -math.inf, -math.inf
        #: The usual time between messages, which neither repeats nor a few drops move.
        self.interval = period
        #: Times of the value in the last sample, and of the grid point that it stood for.
        self.sampled = self.anchor = -math.inf
        #: Different values since the last sample.
        self.count = 0
        self._intervals: deque[float] = deque(maxlen=12)
        self._behind: list[float] = []
        self._heard = math.nan

    def update(self, value: float, received: float, stamp: float | None) -> bool:
        """Take a message. Return False for a repeated or overtaken one."""
        time = received if stamp is None else stamp
        if stamp is not None and time <= self.time:
            self.stamps.repeat(time == self.time and value != self._heard)
            self._heard = value
            rising = self._behind and self._behind[-1] < time < self.time
            self._behind = [*self._behind, time] if rising else [time]
            return False
        self._behind = []
        if (gap := time - self.time) < math.inf:
            self._intervals.append(gap)
            self.interval = sorted(self._intervals)[2 * len(self._intervals) // 3]
        if stamp is not None:
            self.stamps.advance(received, stamp, gap)
        self.count += value != self.value
        self.value = self._heard = value
        self.time, self.at = time, received if stamp is None else stamp + self.stamps.offset
        return True

    def note_sampled(self) -> None:
        """A fast sensor stays on the grid, so that its samples are one period apart on average."""
        due = self.anchor + self._period
        on_grid = self.is_fast and abs(self.time - due) <= self.interval
        self.anchor, self.sampled, self.count = due if on_grid else self.time, self.time, 0

    @property
    def is_fast(self) -> bool:
        """Whether it comes more often than the loop needs it."""
        return self.interval < _FAST * self._period

    @property
    def restarted(self) -> bool:
        """Whether the stamps went back and carry on from there, as when a driver restarts."""
        return len(self._behind) >= 3

    @property
    def shortest_usual_interval(self) -> float:
        """An interval that a third of the recent ones fall below."""
        return sorted(self._intervals)[len(self._intervals) // 3] if self._intervals else 0.0

    @property
    def is_even(self) -> bool:
        """Whether `interval` is the sensor's own, and not the pause between bursts."""
        return self.shortest_usual_interval > self.interval / 2


class Cadence:
    """When a signal last came, and whether it has fallen silent though it usually streams."""

    def __init__(self) -> None:
        self.heard = -math.inf
        self._intervals: deque[float] = deque(maxlen=12)

    def update(self, time: float) -> None:
        """Take a message."""
        if -math.inf < self.heard < time:
            self._intervals.append(time - self.heard)
        self.heard = time

    def is_silent(self, time: float, least: float) -> bool:
        """Whether the silence at `time` is far longer than usual, and longer than `least`."""
        if time - self.heard <= least or len(self._intervals) < _STREAMS_AFTER:
            return False
        return time - self.heard > _SILENT_AFTER * self._usual()

    def has_ended(self, time: float, least: float) -> bool:
        """The same for a signal that need not stream at all, such as a set-point."""
        return self.is_silent(time, least) and self._usual() <= max(_SLOWEST_STREAM, least)

    def _usual(self) -> float:
        return sorted(self._intervals)[3 * len(self._intervals) // 4]


class InputStream:
    """An input's recent values, each held until the next, or until it `expires` to `safe`."""

    def __init__(self, value: float, expires: float, safe: float) -> None:
        self._changes: deque[tuple[float, float]] = deque([(-math.inf, value)], maxlen=10_000)
        self._expires, self.safe = expires, safe
        self.cadence = Cadence()

    @property
    def value(self) -> float:
        """The value in force."""
        return self._changes[-1][1]

    def update(self, value: float, time: float) -> None:
        """Take a new value."""
        self.expire(time)
        self.cadence.update(time)
        if value != self.value:
            self._changes.append((time, value))

    def expire(self, time: float) -> None:
        """Note that the driver has dropped the last command, if it has by this time."""
        if (
            -math.inf < (end := self.cadence.heard + self._expires) < time
            and self.value != self.safe
        ):
            self._changes.append((end, self.safe))

    def between(self, start: float, end: float) -> tuple[float, float, float]:
        """The value that acted longest, its share of the time, and the mean. Forgets the older."""
        changes = self._changes
        while len(changes) > 1 and changes[1][0] <= start:
            changes.popleft()
        if len(changes) == 1 or not -math.inf < start < end:
            return self.value, 1.0, self.value
        share, longest, mean, until = 0.0, 0.0, 0.0, end
        for time, value in reversed(changes):
            since = start if time < start else time
            if since < until:
                part, until = (until - since) / (end - start), since
                mean += part * value
                if part > share:
                    share, longest = part, value
        return longest, share, mean
