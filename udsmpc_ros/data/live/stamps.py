"""A sender's header stamps against the receiver's clock: how late a message is, and why."""

import math
from collections import deque

# The fastest that a sender's clock is taken to drift against ours, and over a long time.
_DRIFT, _LASTING_DRIFT = 0.03, 1e-3
# Stamps within this many seconds of our time are on our clock.
_SAME_CLOCK = 60.0
# The messages over which the stamps' pace is judged, and how far from 1 it is worth a word.
_WINDOW, _OFF_PACE = 12, 2.0
# This many messages in a row make a fault of the stamps, and not an accident.
_LASTING = 5
_IGNORE = "set timing.stamps: false to go by arrival times"


class Stamps:
    """The quickest recent delivery counts as instant, since a constant latency cannot be seen.

    A foreign clock may run at any steady pace. But a message that is later than the time-out stays
    late for as long as that lasts: a clock that has paused looks just like a queue that has filled.
    In a recording nothing is at stake, and such a step is taken for the clock's.
    """

    def __init__(self, timeout: float, is_recorded: bool) -> None:
        self._timeout, self._is_recorded = timeout, is_recorded
        #: Our time less the stamp, for a prompt message; and the most that it may become.
        self.offset = self._ceiling = math.inf
        self._paces: deque[float] = deque(maxlen=_WINDOW)
        self._pace, self._received, self._lateness = 1.0, -math.inf, 0.0
        self._late = self._repeated = 0

    def repeat(self, is_new_value: bool) -> None:
        """Take a message whose stamp is the last one's."""
        self._repeated += is_new_value

    def advance(self, received: float, stamp: float, gap: float) -> None:
        """Take a message whose stamp is `gap` later than the last one's."""
        delay = received - stamp
        if gap == math.inf:
            is_ours = abs(delay) < _SAME_CLOCK and not self._is_recorded
            self.offset, self._ceiling = delay, delay if is_ours else math.inf
        elif self.offset < 0 and abs(delay) < self._timeout <= delay - self.offset:
            self.offset = self._ceiling = delay  # Our clock lagged, as /clock does at first.
        else:
            self._paces.append((received - self._received) / gap)
            self._pace = sorted(self._paces)[(len(self._paces) - 1) // 2]
            drift = max(self._pace - 1, 0.0) if len(self._paces) > 2 else 0.0
            if delay - self.offset < self._timeout:
                drift += _DRIFT
            self._ceiling += _LASTING_DRIFT * gap
            self.offset = min(delay, self.offset + drift * gap, self._ceiling + self._timeout)
        self._received, self._lateness = received, delay - self.offset
        self._late = self._late + 1 if self._lateness >= self._timeout else 0
        self._repeated //= 2
        if self._is_recorded and self._late > _WINDOW:
            self.offset = delay

    def fault(self) -> str:
        """Why messages that do arrive are of no use, or nothing."""
        if self._repeated >= _LASTING:
            return (
                "New values keep coming with the same header stamp: it is frozen, or counts whole "
                f"seconds. Fix the sender, or {_IGNORE}."
            )
        if self._late >= _LASTING:
            return (
                f"By their header stamps, states come {self._lateness:.2g} s later than they did: "
                "a queue has filled, or the sender's clock has paused or runs slow. Fix that and "
                f"call reset. For a simulator, set use_sim_time, or {_IGNORE}."
            )
        return ""

    def advice(self) -> str:
        """What is odd about stamps that do give samples, or nothing."""
        pace = sum(self._paces) / _WINDOW
        if len(self._paces) == _WINDOW and not 1 / _OFF_PACE < pace < _OFF_PACE:
            return (
                f"The header stamps run {1 / max(pace, 1e-9):.4g} times as fast as this node's "
                f"clock. Check their unit, set use_sim_time, or {_IGNORE}."
            )
        if self._ceiling < math.inf and self.offset > self._timeout:
            return (
                f"States arrive {self.offset:.2g} s after their header stamps. Unless the clocks "
                "differ, that is a latency, and control acts on the past."
            )
        return ""
