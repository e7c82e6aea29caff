"""Active fault diagnosis of an input that has run to its stop, by a sequential test of its gain.

A dead rig and a large load look alike: the load's estimate grows with the input. But under a load
the rig still answers a change of input. So the input is taken back for a moment, and the reading is
fitted by

    reading = gain (the model's response to the inputs) + a quadratic in time.

The gain is 1 for a sound rig, 0 for a dead one, and -1 for one that is reversed.

The first pulse is only just large enough to show a sound rig. No answer to it proves nothing, since
a valve may be fully open well before its stop. So later pulses go deeper, and only the lack of an
answer within the range of the model's data counts. Where such a flat stretch ends is unknown, so
several ends are tried, as in a generalised likelihood ratio test. An answer ends a pulse at once.
"""

from collections import deque
from enum import Enum, auto

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.experiment.pulses import CLEAR, SHORTEST, Pulse, Pulses
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.effects import fit_gains
from udsmpc_ros.significance import Z_ONCE, critical_value

# An integrator is watched for this many more steps, in which a drift toward a limit shows.
_FOR_TREND = 20
# Less than this share of the response to the part of a pulse within the data is no answer,
# unless it is significant. Less than its square is none even then.
_NO_ANSWER = 0.2
# On the way there, less than this share shows a stretch of the input to be flat enough to pass.
_ANSWERED = 0.7
# A plan brakes if it would take the input back by this share of the deepest pulse.
_BRAKING = 0.3
# The ends of a flat stretch that are tried, in each of the three dozen steps of a round.
_FLAT_ENDS = 12
_Z_ROUND = critical_value(36 * _FLAT_ENDS)
# One small pulse shows a reversed rig only if it does so by this multiple of the standard errors.
_PLAIN = 3.0
# This many of the deepest pulses halve the standard error of one. More would cost the rig too much.
_DEEP_ROUNDS = 4
# A trial's few residuals cannot show a closer correlation than this.
_MOST_CORRELATION = 0.8


class Answer(Enum):
    SOUND = auto()
    REVERSED = auto()
    MISSING = auto()
    #: Even the deepest pulse is lost in the noise.
    UNCLEAR = auto()


class Trial:
    """Of input `j`, at its upper `stop` (1) or its lower one (-1), by the reading of state `i`,
    which comes once in `spacing` periods.

    It watches for the dead time and one hold. A round is then a pulse, the dead time, and time to
    see the answer.
    """

    def __init__(
        self, config: Config, planner: Planner, i: int, j: int, stop: int, spacing: float
    ) -> None:
        self.input, self._state, self._stop = j, i, stop
        self.pulses = pulses = Pulses(config, planner, i, j, stop, spacing)
        self._delay, self._noise = planner.layout.delay, float(planner.tuned_noise[i])
        #: The reading's step response to each input, (K, m).
        self.response = planner.step_response[:, i]
        self._pulse_response = np.diff(self.response, axis=0, prepend=0)
        #: The depths at which a flat stretch may end: none, where the data begins, and others.
        self._ends = np.r_[0, pulses.known, np.linspace(0, pulses.deepest, _FLAT_ENDS + 1)[1:-1]]
        #: The last pulse, and the steps since it began, or None between rounds.
        self._pulse = Pulse(0.0, pulses.hold, pulses.hold)
        self._step: int | None = None
        #: The steps until the next pulse may be planned. A load that is still growing shows in the
        #: readings only a dead time after the input has come to its stop, and its trend takes
        #: some more to fit.
        late = self._delay + min(self._delay, SHORTEST)
        self._wait = late + pulses.hold + _FOR_TREND * pulses.integrates
        #: The depth of the deepest pulse that got no answer, or None before the first try.
        self._flat: float | None = None
        #: The inputs, newest first, and the newest readings beside the model's for each end.
        self._inputs: deque[Array] = deque(maxlen=len(self.response))
        self._rows: deque[Array] = deque(maxlen=2 * len(self.response))
        self._states: deque[Array] = deque(maxlen=2 * SHORTEST + _FOR_TREND * pulses.integrates)
        self._first: Array | None = None
        self._was_reversed = self._looks_reversed = False
        #: The gain that each of the deepest pulses has shown, and its weight.
        self._deep: list[tuple[float, float]] = []
        #: How much further from the stop than the last input the plan wanted the next.
        self._retreat = 0.0

    @property
    def is_moving(self) -> bool:
        """Whether a round with a pulse is under way."""
        return self._step is not None

    @property
    def is_in_play(self) -> bool:
        """Whether a pulse, or a wrong answer to the last one, may be what moves the reading."""
        return self.is_moving or self._was_reversed

    @property
    def hinders_plan(self) -> bool:
        """Whether the state is on the move, and the plan wants to take the input off its stop.

        A move that so far looks like a wrong answer to the pulse is watched to the round's end.
        """
        earlier = self._states[max(len(self._states) - 2 * SHORTEST, 0)]
        is_moving = abs(self._states[-1] - earlier)[self._state] > CLEAR * self._noise
        return bool(
            self._retreat > _BRAKING * self.pulses.deepest
            and is_moving
            and not self._looks_reversed
        )

    @property
    def hold(self) -> int:
        """The steps for which a reading is watched before a pulse acts, and after it."""
        return self._pulse.hold

    @property
    def round(self) -> int:
        """The steps that a round takes."""
        return self._delay + self._pulse.ramp + 2 * self.hold

    def moved(self, u: Array) -> Array:
        """The input in place of the plan's `u`."""
        last = self._inputs[0][self.input] if self._inputs else self.pulses.at
        self._retreat = self._stop * (last - u[self.input])
        if self._step is None and self._wait <= 0:
            self._wait = SHORTEST
            if pulse := self.pulses.next(np.array(self._states), self._flat):
                self._pulse, self._step, self._wait, self._looks_reversed = pulse, 0, 0, False
        if self._step is None:
            return u
        held = u.copy()
        held[self.input] = self.pulses.at - self._stop * self._pulse.depths(np.array(self._step))
        return held

    def take(self, x: Array, reading: float, u: Array) -> Answer | None:
        """Take a state, its reading or NaN, and the input before. That may give an answer."""
        self._states.append(x)
        self._inputs.appendleft(u)
        self._rows.append(np.append(reading, self._foretold()))
        self._wait -= 1
        if self._step is None:
            return None
        self._step += 1
        before = self.hold - self._delay + self._step  # The steps since one hold before it acted.
        if self._step <= self._delay:
            return None
        rows = np.array(self._rows)[-before:]
        gains, errors = fit_gains(rows[:, 0], rows[:, 1:], self._noise, _MOST_CORRELATION)
        best = int(np.abs(gains / errors).argmax())  # The end that explains the most.
        self._looks_reversed = gains[best] + _PLAIN * _Z_ROUND * errors[best] < -_NO_ANSWER
        if gains[best] > max(_NO_ANSWER, _Z_ROUND * errors[best]):
            self._step = None
            return Answer.SOUND
        if self._step < self.round:
            return None
        self._step = None
        return self._answer(gains, errors, best if gains[best] < -_Z_ROUND * errors[best] else 0)

    def _foretold(self) -> Array:
        """The model's response to the inputs so far, for each end of a flat stretch."""
        inputs = np.array(self._inputs)
        self._first = inputs[0] if self._first is None else self._first
        pulse, j = self._pulse_response[: len(inputs)], self.input
        others = np.vdot(np.delete(pulse, j, 1), np.delete(inputs - self._first, j, 1))
        acting, at_first = (
            np.subtract.outer(self._stop * (self.pulses.at - own), self._ends).clip(0)
            for own in (inputs[:, j], self._first[j])
        )
        return np.asarray(others - self._stop * pulse[:, j] @ (acting - at_first))

    def _answer(self, gains: Array, errors: Array, end: int) -> Answer | None:
        """At a round's end, from the gain of the pulse beyond one `end` of a flat stretch."""
        gain, half_width = gains[end], Z_ONCE * errors[end]
        depth, flat = self._pulse.depth, self._flat or 0.0
        is_deepest = depth >= self.pulses.deepest
        # The share of the pulse that must have acted: that within the data, or that which is new.
        new = min(errors[0] / errors[1], 1.0) if is_deepest else 1 - flat / depth
        was_reversed, self._was_reversed = self._was_reversed, gain + half_width < -_NO_ANSWER
        if gain > max(_NO_ANSWER**2 * new, half_width):
            return Answer.SOUND
        if self._was_reversed:  # A load that swings may fake a small pulse's answer once.
            is_plain = was_reversed or is_deepest or gain + _PLAIN * half_width < -_NO_ANSWER
            return Answer.REVERSED if is_plain else None
        self._flat = depth if gain + half_width < _ANSWERED * new or is_deepest else flat
        if not is_deepest:
            return None
        # The deepest rounds are pooled, each weighted by the inverse of its variance.
        self._deep.append((gain / new, (new / half_width) ** 2))
        shares, weights = np.transpose(self._deep)
        if np.average(shares, weights=weights) + weights.sum() ** -0.5 < _NO_ANSWER:
            return Answer.MISSING
        return Answer.UNCLEAR if len(self._deep) >= _DEEP_ROUNDS else None
