"""Readings that repeat, where the sensor's own noise should not let them."""

# A sensor is lively while its reading turns round in this share of the steps and never repeats,
# judged over about so many steps. White noise turns in two of three, and smooth motion seldom.
_TURNING, _MEMORY = 0.3, 40


class Repeats:
    """`steps[i]` is how often the reading of a lively sensor i has repeated, and else 0."""

    def __init__(self, n: int) -> None:
        self.steps = [0] * n
        #: Whether each has repeated at all, and came to that value with no leap.
        self.has_crept = [False] * n
        #: Whether each last changed by a leap. The estimator says so.
        self.has_leapt = [False] * n
        #: The last reading of each.
        self.last = [0.0] * n
        self._change, self._turning = [0.0] * n, [0.0] * n

    def take(self, x: list[float]) -> None:
        """Take the next readings. NaN stands for none."""
        for i, (now, before) in enumerate(zip(x, self.last)):
            if now == before:
                self.steps[i] += self._turning[i] > _TURNING
                self.has_crept[i] = not self.has_leapt[i]
            elif now == now:
                has_turned = (now - before) * self._change[i] < 0
                turning = self._turning[i] if self._change[i] else 0.0
                self._turning[i], self.steps[i] = turning + (has_turned - turning) / _MEMORY, 0
                self.has_crept[i] = self.has_leapt[i] = False
            else:
                continue
            self._change[i], self.last[i] = now - before, now
