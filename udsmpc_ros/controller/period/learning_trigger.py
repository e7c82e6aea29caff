"""Event-triggered learning: an EWMA chart of the squared errors calls for a refresh at once."""

from operator import gt, sub

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.visits import AVERAGED

# The model is wrong once the average is this multiple of its variance, which noise alone reaches
# less than once in a million periods, and is the second multiple of the most that it was on the
# model's own data.
_WRONG, _WORSE = 5.0, 2.0
# A move of a set-point or of a measured signal can be learned from for this many periods.
_AFTER_MOVE = 300
# A signal has moved, or left the data, if it has gone this share of the data's range further.
_FURTHER = 0.1
# A measured signal that stood still in the data has the range of its noise, so it must go this many
# times further.
_MEASURED_MOVE = 10.0


class LearningTrigger:
    """An exponentially weighted average of the squared one-step errors, against their variance."""

    def __init__(self, n: int) -> None:
        self._squares, self._load = [0.0] * n, [0.0] * n
        self._planner: Planner | None = None
        #: The set-points and measured signals at their last move, and the periods since.
        self._free: list[float] | None = None
        self._still = _AFTER_MOVE
        #: The periods since the last planner came, and those to wait where the rig has been before.
        self._age, self._wait = 0, AVERAGED
        self._is_outside = False

    @property
    def has_external_excitation(self) -> bool:
        """Whether something has lately moved that feedback did not. Only that shows the plant."""
        return self._still < _AFTER_MOVE

    def use(self, planner: Planner, load: Array) -> None:
        """Take over a planner, with the load as it is estimated under its model."""
        old = self._planner
        is_same = old is not None and np.array_equal(old.model.weights, planner.model.weights)
        self._wait = self._wait if is_same else AVERAGED
        self._planner, self._load, self._age, self._is_outside = planner, load.tolist(), 0, False
        self._squares = [0.0] * len(load)
        (low, high), n, m = planner.seen, planner.layout.n, planner.layout.m
        further = _FURTHER * (high - low)
        self._moves = np.concatenate([further[:n], _MEASURED_MOVE * further[n + m :]]).tolist()
        self._low, self._high = (low - further).tolist(), (high + further).tolist()
        self._most = np.maximum(_WRONG * planner.estimate.noise**2, _WORSE * planner.worst).tolist()

    def forget_move(self) -> None:
        """Learn nothing more from the last move: the errors since are a fault's."""
        self._still = _AFTER_MOVE

    def take(self, errors: list[float] | None, load: Array) -> None:
        """Take a step's errors, which the present `load` has been taken off."""
        self._age, self._still = self._age + 1, self._still + 1
        if errors is not None and self._still < _AFTER_MOVE:
            for i, (now, then, error) in enumerate(zip(load.tolist(), self._load, errors)):
                error += now - then
                self._squares[i] += (error * error - self._squares[i]) / AVERAGED

    def calls_for_refresh(self, x: Array, u: Array, w: Array, setpoint: Array) -> bool:
        """Take the signals and set-points. Each fruitless call doubles the wait for the next."""
        if (planner := self._planner) is None:
            return False
        free, signals = setpoint.tolist() + w.tolist(), x.tolist() + u.tolist() + w.tolist()
        if self._free is None:  # The way from where the rig was taken over is a move too.
            is_tracked = planner.config.of_states("weight") > 0
            self._free = np.where(is_tracked, x, setpoint).tolist() + w.tolist()
        if any(map(gt, map(abs, map(sub, free, self._free)), self._moves)):
            self._free, self._still = free, 0
        self._is_outside |= any(map(gt, self._low, signals)) or any(map(gt, signals, self._high))
        is_wrong = any(map(gt, self._squares, self._most))
        if not is_wrong or self._age < (AVERAGED if self._is_outside else self._wait):
            return False
        self._wait, self._age = 2 * self._wait, 0
        return self.has_external_excitation
