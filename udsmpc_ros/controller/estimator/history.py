"""The tapped delay line of the ARX model: the last values of every signal, also across gaps."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.angles import nearest
from udsmpc_ros.data.layout import Layout

# An angle is turned back toward its centre from this far. Half a turn would make it flip to and
# fro at the far side.
_FARTHEST = 1.5 * math.pi
# It holds this many transitions, for health to judge by. That is about as long as a stop should
# take.
_TRANSITIONS = 40


class History:
    """Row a holds [x, u, w] of a periods ago, so any layout's z and regressor can be read off.

    `memory` is the longest that a layout may reach back. `angles` gives each angle's centre.
    """

    def __init__(self, layout: Layout, memory: int, angles: Mapping[int, float]) -> None:
        self._n, self._m, self._angles = layout.n, layout.m, angles
        self.has_angles = bool(angles)
        self._rows = np.zeros((memory + 1 + _TRANSITIONS, layout.n + layout.m + layout.p))
        #: Readings less the values that took their place, for as long as any is remembered.
        self._replaced: Array | None = None
        self.is_empty = True
        #: The first state since the history was empty, until a second one comes.
        self.only_reading: Array | None = None
        self._starts = 0
        #: The periods since that state. What lies before it is made up, as if the rig had rested.
        self.age = 0
        self._estimated_at: deque[int] = deque(maxlen=_TRANSITIONS)
        #: Transitions in a row between whole readings, one period apart and under a known input.
        self.true_steps = 0

    @property
    def newest(self) -> Array:
        """The newest [x, u, w]."""
        return self._rows[0].copy()

    def places(self, layout: Layout) -> tuple[Array, Array]:
        """Where `take` finds a layout's present z, and the regressor that led to the present x."""
        width = self._rows.shape[1]
        present = layout.age * width + layout.signal
        return present[: layout.size], present + width

    def take(self, places: Array) -> Array:
        """The values that are believed."""
        return self._rows.take(places)

    def take_as_read(self, places: Array) -> Array:
        """The values as the sensors gave them."""
        values = self._rows.take(places)
        return values if self._replaced is None else values + self._replaced.take(places)

    def transitions(self, layout: Layout) -> tuple[Array, Array]:
        """The regressors (K, nz + m) and targets (K, n) of the newest as read, oldest first."""
        ages = np.arange(min(_TRANSITIONS, self.age))[::-1]
        places = self.places(layout)[1] + ages[:, None] * self._rows.shape[1]
        targets = np.arange(self._n) + ages[:, None] * self._rows.shape[1]
        return self.take_as_read(places), self.take_as_read(targets)

    @property
    def estimated_share(self) -> float:
        """The share of those transitions' targets that hold an estimate in place of a reading."""
        return sum(self.age - at < _TRANSITIONS for at in self._estimated_at) / _TRANSITIONS

    def guess(self, values: Array) -> None:
        """Take the [x, u, w] that stand in for a signal which has never been read."""
        self._rows[0] = values

    def forget(self) -> None:
        """Start again with the next state."""
        self.is_empty, self.only_reading = True, None

    def distrust(self) -> None:
        """Let no transition that is learned from reach back to the newest state."""
        self.true_steps = -1

    def advance(self, x: Array, u: Array, w: Array, true: bool) -> Array:
        """Take the state that `u` led to, and return it with its angles made continuous."""
        rows, n = self._rows, self._n
        if self._angles:
            x, is_continuous = self._continued(x)
            true = true and is_continuous
        self.true_steps = self.true_steps + 1 if true and not self.is_empty else 0
        # A rig that leaps again and again is in fast motion, and its readings are right.
        self._starts = self._starts + 1 if self.is_empty else 0
        self.only_reading = x.copy() if 0 < self._starts <= 2 else None
        if self.is_empty:
            rows[:], self._replaced = np.concatenate([x, u, w]), None
            self.is_empty, self.age = False, 0
            self._estimated_at.clear()
            return x
        rows[0, n : n + self._m] = u
        rows[1:] = rows[:-1]
        rows[0, :n], self.age = x, self.age + 1
        if len(w):
            rows[0, n + self._m :] = w
        if self._replaced is not None:
            self._replaced[1:], self._replaced[0] = self._replaced[:-1].copy(), 0
            self._replaced = self._replaced if self._replaced.any() else None
        return x

    def overwrite(self, x: Array) -> None:
        """Take this as the newest reading."""
        self._rows[0, : self._n] = x

    def replace(self, newest: Array, previous: Array, older: Array) -> None:
        """Believe the newest state, the one before, and all older ones to be so much other."""
        if self._replaced is None:
            self._replaced = np.zeros_like(self._rows)
        changes = np.vstack([newest, previous, np.tile(older, (len(self._rows) - 2, 1))])
        self._rows[:, : self._n] += changes
        self._replaced[:, : self._n] -= changes

    def estimate(self, changes: Array, is_missing: bool) -> None:
        """Add (K, n) to the estimates among the newest K states. The newest may be one."""
        self._rows[: len(changes), : self._n] += changes
        if is_missing:
            self._estimated_at.append(self.age)

    def _continued(self, x: Array) -> tuple[Array, bool]:
        x, is_continuous = x.copy(), True
        for i, centre in self._angles.items():
            x[i] = nearest(x[i], centre if self.is_empty else self._rows[0, i])
            if abs(x[i] - centre) > _FARTHEST:
                turns = nearest(x[i], centre) - x[i]
                x[i] += turns
                self._rows[:, i] += turns
                is_continuous = False
        return x, is_continuous
