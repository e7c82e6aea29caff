"""Innovation gating: a reading beyond the gate waits one period, and `causes` then decides.

The error that reaches the load's estimate is clipped as in Huber's estimator. Ours widens that clip
for as long as the error persists, so that a real load is not kept out.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.readings.causes import (
    IMPLAUSIBLE,
    LONGEST_GLITCH,
    OUTLYING,
    Cause,
    explain,
)


class Verdict(NamedTuple):
    """What to make of a reading. Each part is (n,), or None where there is nothing to do."""

    #: The transition's disturbance, and the part of it that the load's estimate may follow.
    error: Array | None
    for_load: Array | None
    #: What to add to the newest reading, to the one before, and to all that are older.
    changes: tuple[Array, Array, Array] | None = None
    #: The constant term from before a sensor stuck, which holds again.
    constant: Array | None = None


class InnovationGate:
    """A reading far from its prediction waits for the next, and the prediction stands in for it."""

    def __init__(self, n: int) -> None:
        self._none = np.zeros(n)
        #: The error of the reading that waits, and a shift that may yet prove a longer glitch.
        self._held: Array | None = None
        self._shift, self._shift_age = self._none, LONGEST_GLITCH
        #: Readings in a row that were predicted. Only a model that predicts may gate.
        self._predicted = 0
        #: The last reading, how often each state has repeated, and the constant term (n, n) before.
        self._last, self._repeats, self._before = [0.0] * n, np.zeros(n, int), np.zeros((n, n))
        self._is_repeating = False
        self._before_sticking: Array | None = None

    @property
    def is_gating(self) -> bool:
        """Whether the newest reading waits."""
        return self._held is not None

    @property
    def gated(self) -> Array:
        """A mask of the states whose reading waits."""
        return (self._none if self._held is None else self._held) != 0

    def expect(self, layout: Layout, A: Array, noise: Array, largest: Array) -> None:
        """Take a model, its errors' standard deviation, and the largest that it plans for."""
        self._layout, self._A, self._noise = layout, A, noise
        self._usual = self._allowed = OUTLYING * noise
        self._usual_sizes = self._usual.tolist()
        #: An error beyond these is outlying.
        self.gates = np.maximum(self._usual, IMPLAUSIBLE * largest)

    def restart(self) -> None:
        """Note a reading that has no prediction."""
        self._held, self._predicted, self._shift_age = None, 0, LONGEST_GLITCH

    def skip(self) -> None:
        """Note a period with no readings, while none waits. It is as `weigh` of NaN."""
        self._last, self._allowed = [np.nan] * len(self._last), self._usual
        self._shift_age, self._predicted = self._shift_age + 1, self._predicted + 1
        if self._is_repeating:
            self._is_repeating, self._repeats = False, 0 * self._repeats

    def accepts(self, x: list[float], errors: list[float]) -> bool:
        """Take a reading that is new and near its prediction. Any other is left to `weigh`."""
        if self._held is not None or self._is_repeating:
            return False
        for value, last, error, usual in zip(x, self._last, errors, self._usual_sizes):
            if value == last or abs(error) > usual:
                return False
        self._last, self._allowed = x, self._usual
        self._shift_age, self._predicted = self._shift_age + 1, self._predicted + 1
        return True

    def weigh(self, x: Array, error: Array, constant: Array) -> Verdict:
        """Judge `x`, which is off by `error` under this `constant` term: offset and load."""
        before_sticking = self._watch_repeats(x, constant)
        self._shift_age += 1
        if (held := self._held) is not None:
            self._held = None
            return self._settle(held, error, constant)
        if (np.abs(error) <= self._usual).all():
            self._predicted, self._allowed = self._predicted + 1, self._usual
            return Verdict(error, error)
        is_far = np.abs(error) > self.gates
        if not is_far.any():
            self._predicted += 1
            return Verdict(error, self._credible(error))
        jump, predicted, self._predicted = error * is_far, self._predicted, 0
        if self._shift_age < LONGEST_GLITCH and self._size(jump + self._shift) < self._size(jump):
            self._shift_age = LONGEST_GLITCH
            return Verdict(None, None, (self._none, -self._shift, -self._shift))
        if predicted < LONGEST_GLITCH and before_sticking is None:
            return Verdict(error, self._credible(error))
        self._held, self._before_sticking = jump, before_sticking
        return Verdict(None, None, (-jump, self._none, self._none))

    def _settle(self, held: Array, error: Array, constant: Array) -> Verdict:
        """Decide on the reading that waits, given the next one's error without it."""
        n, sound = len(held), self._before_sticking
        as_read = error - self._A[:, :n] @ held
        wound = self._none if sound is None else constant - sound
        errors = np.array([held + wound, as_read + wound])
        cause = explain(self._layout, self._A, errors, self._noise).cause
        if cause is Cause.GLITCH:
            return Verdict(error, self._credible(error))
        if cause is Cause.LOAD:
            self._allowed = IMPLAUSIBLE * self._usual
            return Verdict(as_read, self._credible(as_read), (self._none, held, self._none))
        shift = errors[0] * (held != 0) if cause is Cause.SHIFT or sound is not None else self._none
        older = self._A[:, n : self._layout.lags * n] @ np.tile(shift, self._layout.lags - 1)
        self._shift, self._shift_age, self._predicted = held, 0, LONGEST_GLITCH
        error = errors[1] - older
        return Verdict(error, self._credible(error), (self._none, held, shift), sound)

    def _credible(self, error: Array) -> Array:
        """An outlying error is cut down to size. One that persists is let in ever faster."""
        credible = np.minimum(np.maximum(error, -self._allowed), self._allowed)
        self._allowed = np.where(credible == error, self._usual, IMPLAUSIBLE * self._allowed)
        return credible

    def _watch_repeats(self, x: Array, constant: Array) -> Array | None:
        """The constant term from before a state stuck, if this reading is the first to differ."""
        is_same, self._last = x == self._last, x.tolist()
        was_repeating, self._is_repeating = self._is_repeating, bool(is_same.any())
        if not (was_repeating or self._is_repeating):
            return None
        self._before[is_same & (self._repeats == 0)] = constant
        ended = self._repeats * ~is_same
        self._repeats = (self._repeats + 1) * is_same
        return self._before[ended.argmax()].copy() if ended.max() >= LONGEST_GLITCH else None

    def _size(self, error: Array) -> float:
        return float(np.linalg.norm(error / self._noise))


def is_leap(first: Array, second: Array, known: Transitions) -> bool:
    """Whether two readings in a row lie far further apart than any that are `known`."""
    steps = np.abs(known.targets - known.regressors[:, : len(first)])
    return len(known) > 0 and bool((np.abs(second - first) > IMPLAUSIBLE * steps.max(axis=0)).any())


def at_present_load(errors: Array, noise: Array) -> Array:
    """A mask of the recent `errors` (K, n) that agree with the newest, and so tell of the load."""
    newest = np.sort(errors[-3 * LONGEST_GLITCH :], axis=0)
    return np.abs(errors - newest[len(newest) // 2]) <= OUTLYING * noise
