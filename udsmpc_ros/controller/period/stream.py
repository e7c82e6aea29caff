"""A set-point that streams: where it is going, from where it has been.

A bank of fading-memory polynomial filters follows it, of degree 0, 1 and 2, each with several
memories. They are blended by how well each has predicted the last values, so a clean stream is
continued exactly, and a noisy one is smoothed.
"""

import math

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.significance import Z_MONITOR

# The share of its estimate that a filter keeps at each value.
_KEPT = np.array([0.0, 0.5, 0.7, 0.82, 0.9, 0.95])
#: (filters, 3): the gains of position, speed and acceleration, for values one unit of time apart.
_GAINS = np.vstack(
    [
        np.transpose([1 - _KEPT, 0 * _KEPT, 0 * _KEPT]),
        np.transpose([1 - _KEPT**2, (1 - _KEPT) ** 2, 0 * _KEPT]),
        np.transpose([1 - _KEPT**3, 1.5 * (1 - _KEPT) ** 2 * (1 + _KEPT), (1 - _KEPT) ** 3]),
    ]
)
# A filter passes noise on to its forecast this many values ahead. One that passes on more must
# predict that much better to count as much.
_LEAD = 5
_NOISE_WEIGHTS = (_GAINS @ [1, _LEAD, _LEAD**2 / 2]) ** -2.0
# The stream's habits are remembered for about this many values.
_MEMORY = 20
# A filter is scored on this many values, which are few so that a stop is soon noticed.
_SCORED = 6
# A filter's weight falls with this power of its error, so that the best one nearly decides alone.
_SHARPNESS = 4
# In periods: values that come further apart than this are steps, and no stream.
_LONGEST_GAP = 10
# It takes this many values to be a stream, so that a few quick steps are not extrapolated.
_FEWEST = 6
# A jump is significant beside the usual errors, and off by this share of the usual change too.
_OF_CHANGE = 0.5


class Stream:
    """Of one state. Only a value that differs from the last counts as news."""

    def __init__(self, value: float) -> None:
        self.last, self._since, self._gap = value, _LONGEST_GAP + 1, 1.0
        #: The usual error of the blend, which outlasts a jump, so that noise is soon no jump.
        self._usual = 0.0
        self._restart(value)

    def _restart(self, value: float) -> None:
        #: (filters, 3): position, speed and acceleration.
        self._filters = np.tile([value, 0.0, 0.0], (len(_GAINS), 1))
        self._scores, self._weights = np.zeros(len(_GAINS)), np.eye(len(_GAINS))[0]
        self._count, self._age, self._change = 1, 0, 0.0

    @property
    def is_moving(self) -> bool:
        """Whether it has streamed for a while, and the next value is not overdue."""
        return self._count >= _FEWEST and self._since <= 1.5 * self._gap + 0.75

    def advance(self, periods: int, value: float) -> None:
        """Move on by so many periods, to the newest value."""
        self._since += periods
        if math.isclose(value, self.last, rel_tol=1e-14):
            return
        gap, change, self.last, self._since = self._since, abs(value - self.last), value, 0
        if gap > _LONGEST_GAP or (self._count >= _FEWEST and gap > 3 * self._gap + 1):
            self._restart(value)
            return
        self._gap += (gap - self._gap) / min(self._count, _MEMORY)
        self._filters = self._filters @ np.array([[1, 0, 0], [gap, 1, 0], [gap**2 / 2, gap, 1]])
        errors = value - self._filters[:, 0]
        missed, allowed = (
            abs(self._weights @ errors),
            Z_MONITOR * self._usual + _OF_CHANGE * self._change,
        )
        if self._count > 3:  # By then the exact filters have caught up.
            self._usual += (min(missed, allowed) - self._usual) / min(self._count - 3, _MEMORY)
            if missed > allowed and self._count >= _FEWEST:
                self._restart(value)
                return
        self._change += (change - self._change) / min(self._count, _MEMORY)
        self._count, self._age = self._count + 1, self._age + gap
        self._filters += errors[:, None] * self._starting_gains() / self._gap ** np.arange(3)
        if self._count > 3:
            self._scores += (errors**2 - self._scores) / min(self._count - 3, _SCORED)
            weights = (
                _NOISE_WEIGHTS
                * ((self._scores.min() + 1e-300) / (self._scores + 1e-300)) ** _SHARPNESS
            )
            self._weights = weights / weights.sum()

    def ahead(self, steps: int) -> Array:
        """Its values 1 .. `steps` periods from now. It goes on no longer than it has lasted."""
        position, speed, acceleration = self._weights @ self._filters
        time = np.minimum(self._since + 1 + np.arange(steps), self._age)
        return position + time * (speed + time * acceleration / 2)

    def _starting_gains(self) -> Array:
        """With few values, a filter is the least-squares fit to them all."""
        k = self._count - 1
        line = np.array([2 * (2 * k + 1), 6, 0]) / ((k + 1) * (k + 2))
        curve = np.array([3 * (3 * k * k + 3 * k + 2), 18 * (2 * k + 1), 60])
        curve = curve / ((k + 1) * (k + 2) * (k + 3)) if k > 1 else line
        return np.maximum(_GAINS, np.repeat([[1 / (k + 1), 0, 0], line, curve], len(_KEPT), axis=0))
