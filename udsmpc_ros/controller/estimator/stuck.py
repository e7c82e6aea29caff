"""Flat-line detection of a stuck sensor, gated by the turning-point test for randomness.

A noisy signal changes direction in two steps of three, and never repeats a value. So a repeat is
evidence of a stuck sensor only where the recent share of turning points was high.
"""

from udsmpc_ros.learning.judging.readings.causes import IMPLAUSIBLE

# The share of the steps in which a reading turns round is followed over about this many steps.
_MEMORY = 40
_KEPT = 1 - 1 / _MEMORY
# White noise turns in two steps of three, and smooth motion seldom. From the first share a sensor
# that has not repeated meanwhile never should. From the second, a coarse one flickers between two
# of its values too often to stay on one for long.
_NOISY, _FLICKERING = 0.3, 0.05
# A coarse reading turns round if it goes back within this many steps.
_SOON = 2
# The largest recent change keeps this share a step, so it stands for the last few.
_FADES = 0.7
# The spacing of a sensor's readings is averaged over about this many.
_INTERVALS = 8


class StuckDetector:
    """Each list has an entry for each state."""

    def __init__(self, n: int) -> None:
        #: How often a reading has repeated that never should, and one that should not for long.
        self.impossible, self.unlikely = [0] * n, [0] * n
        #: Whether it last changed by a leap, and by far more than it did just before.
        self.has_leapt, self._is_sudden, self._largest = [False] * n, [False] * n, [0.0] * n
        #: The periods from one reading to the next, on average, and those since the last.
        self.spacing, self._missed = [1.0] * n, [0] * n
        #: The last reading, its last change, and how often it has repeated since.
        self.last, self._change, self.count = [0.0] * n, [0.0] * n, [0] * n
        #: The share of turns since it last repeated, and that of all steps up to its last change.
        self._turn_rate, self._flickering = [0.0] * n, [0.0] * n

    def note_outlier(self, i: int) -> None:
        """Note that the model did not foresee a reading. In a fast move that is no leap."""
        self.has_leapt[i] = self._is_sudden[i]

    def take(self, x: list[float]) -> None:
        """Take the next readings. NaN stands for none."""
        for i, (now, before) in enumerate(zip(x, self.last)):
            if now != now:
                self._missed[i] += 1
                continue
            self.spacing[i] += (1 + self._missed[i] - self.spacing[i]) / _INTERVALS
            self._missed[i] = 0
            if now == before:
                self.count[i] += 1
                self.impossible[i] += self._turn_rate[i] > _NOISY
                self.unlikely[i] += self._flickering[i] > _FLICKERING
            else:
                repeats, change, largest = self.count[i], now - before, self._largest[i]
                turn = 1 / _MEMORY if change * self._change[i] < 0 and repeats < _SOON else 0.0
                if repeats:
                    self._turn_rate[i] = turn
                    self._flickering[i] *= _KEPT**repeats
                    self.impossible[i] = self.unlikely[i] = self.count[i] = 0
                else:
                    self._turn_rate[i] = turn + _KEPT * self._turn_rate[i]
                self._flickering[i] = turn + _KEPT * self._flickering[i]
                size, faded = abs(change), _FADES * largest
                self._is_sudden[i], self.has_leapt[i] = size > IMPLAUSIBLE * largest, False
                self._largest[i] = size if size > faded else faded
                self._change[i], self.last[i] = change, now
