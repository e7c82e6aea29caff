"""Whether a rig still answers an input that has run to its stop.

A dead rig and a large load look alike: the load's estimate grows with the input. But under a load
the rig still answers a change of input. So the input is taken back for a moment, and the reading is
fitted by

    reading = gain (the model's response to the inputs) + a quadratic in time.

The gain is 1 for a sound rig, 0 for a dead one, and -1 for one that is reversed.

The first pulse is only just large enough to show a sound rig. No answer to it proves nothing, since
a valve may be fully open well before its stop. So later pulses go deeper, as far as the limits
leave room, and only the lack of an answer within the range of the model's data counts.
"""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.experiment.room import Room, convolved
from udsmpc_ros.controller.refresh.planner import Planner

# The deepest pulse crosses this share of the input's range in the model's data.
_INTO_DATA = 0.75
# A pulse lasts until the deepest one would have moved the reading by so many standard deviations.
_CLEAR = 25.0
# The model's response, less a quadratic, in standard errors: what shows a sound rig even at half
# the model's gain, and the least that is worth a pulse.
_ENOUGH, _LEAST = 8.0, 4.0
# A pulse lasts at least so many steps and so many readings, and at most so many horizons once it
# has its depth.
_SHORTEST, _READINGS, _HORIZONS = 6, 3, 2
# A first pulse of more than this share of the deepest would spare the rig little.
_WORTH_TRYING = 0.6
# An integrator's step response grows by more than this factor in its second half.
_INTEGRATES = 1.5
# It is watched for so many more steps, in which a drift toward a limit shows.
_FOR_TREND = 20
# Less than this share of the response to the part of a pulse within the data is no answer,
# unless it is significant. Less than its square is none even then.
_NO_ANSWER = 0.2
# On the way there, less than this share shows a stretch of the input to be flat enough to pass.
_ANSWERED = 0.7
# A plan brakes if it would take the input back by this share of the deepest pulse.
_BRAKING = 0.3
# A finding must hold by so many standard errors.
_STANDARD_ERRORS = 3.0
# One small pulse shows a reversed rig only if it does so by this multiple of them.
_PLAIN = 3.0
# A trial's few residuals cannot show a closer correlation than this.
_MOST_LINKED = 0.8


class Answer(Enum):
    SOUND = auto()
    REVERSED = auto()
    MISSING = auto()
    #: Even the deepest pulse is lost in the noise.
    UNCLEAR = auto()


class Trial:
    """Of input `j`, at its upper `stop` (1) or its lower one (-1), by the reading of state `i`,
    which comes once in `spacing` periods.

    It watches for one hold. A round is then a pulse of one hold, the dead time, and one more hold.
    """

    def __init__(
        self, config: Config, planner: Planner, i: int, j: int, stop: int, spacing: float
    ) -> None:
        signal, layout = config.signals[config.inputs[j]], planner.layout
        self.input, self._state, self._stop, self._room = j, i, stop, Room(config)
        self._at = signal.max if stop > 0 else signal.min
        self._rate, self._delay = signal.max_rate * config.period, layout.delay
        self._noises, self._noise = planner.tuned_noise, float(planner.tuned_noise[i])
        #: The step responses of all states to the input, (K, n), and of the reading to all, (K, m).
        self._of_input, self.response = planner.step_response[:, :, j], planner.step_response[:, i]
        self._pulse, self._own = np.diff(self.response, axis=0, prepend=0), self.response[:, j]
        #: How far back from the stop the model's data begins, and how far the deepest pulse goes.
        seen = stop * (self._at - planner.seen[:, layout.n + j].clip(signal.min, signal.max))
        self._known = float(seen.min())
        self._deepest = self._known + _INTO_DATA * float(np.ptp(seen))
        if not self._deepest > self._known:  # The model was given, and has no data.
            self._known, self._deepest = 0.0, _INTO_DATA * (signal.max - signal.min) / 2
        self._spacing, self._shortest = spacing, max(_SHORTEST, round(_READINGS * spacing))
        self._longest = _HORIZONS * config.horizon + int(self._deepest / self._rate)
        self._longest = max(self._longest, self._shortest)
        self.hold = self._hold_for(0.0)
        self._integrates = abs(self._own[-1]) > _INTEGRATES * abs(self._own[len(self._own) // 2])
        #: The depth of the pulse under way, and that of the deepest which got no answer.
        self._depth = self._unanswered = 0.0
        #: The steps left of the pulse, and of the round.
        self._pulse_left, self._left = 0, self.hold + _FOR_TREND * self._integrates
        #: The inputs less the first of them, and the newest readings beside the model's.
        self._moves: deque[Array] = deque(maxlen=len(self.response))
        self._first: Array | None = None
        self._rows: deque[tuple[float, ...]] = deque(maxlen=3 * self._longest)
        self._states: deque[Array] = deque(maxlen=2 * _SHORTEST)
        self._was_reversed = self._has_tried = False
        #: The last input, and how much further from the stop the plan then wanted the next.
        self._last, self._retreat = self._at, 0.0

    @property
    def is_moving(self) -> bool:
        """Whether a round with a pulse is under way."""
        return self._depth > 0

    @property
    def is_in_play(self) -> bool:
        """Whether a pulse, or a wrong answer to the last one, may be what moves the reading."""
        return self.is_moving or self._was_reversed

    @property
    def hinders_plan(self) -> bool:
        """Whether the state is on the move, and the plan wants to take the input off its stop."""
        is_moving = abs(self._states[-1] - self._states[0])[self._state] > _CLEAR * self._noise
        return bool(self._retreat > _BRAKING * self._deepest and is_moving)

    @property
    def round(self) -> int:
        """The steps that a round takes."""
        return self._delay + 2 * self.hold

    @property
    def is_reading_stuck(self) -> bool:
        """Whether the readings of the last hold are all the same."""
        readings = [row[0] for row in self._rows if not math.isnan(row[0])][-self.hold :]
        return len(set(readings)) == 1

    @property
    def shown(self) -> float:
        """How far the deepest pulse would move the reading while it lasts."""
        effect = self._effect(self._own, 0.0, self._deepest, self.hold)
        return float(np.abs(effect[: self._delay + self.hold]).max())

    def moved(self, u: Array) -> Array:
        """The input in place of the plan's `u`."""
        held = u.copy()
        self._retreat = self._stop * (self._last - u[self.input])
        held[self.input] = self._at
        if self._left <= 0:
            self._plan_round()
        if not self.is_moving:
            return u
        held[self.input] -= self._stop * self._depth * (self._pulse_left > 0)
        self._pulse_left -= 1
        return held

    def take(self, x: Array, reading: float, u: Array) -> Answer | None:
        """Take a state, its reading or NaN, and the input before. A round may end in an answer."""
        self._states.append(x)
        self._last = float(u[self.input])
        self._first = u if self._first is None else self._first
        within_data = max(self._stop * (self._at - u[self.input]) - self._known, 0.0)
        self._moves.appendleft(np.append(u - self._first, -self._stop * within_data))
        moves, pulse = np.array(self._moves), self._pulse[: len(self._moves)]
        expected = np.vdot(pulse, moves[:, :-1]), pulse[:, self.input] @ moves[:, -1]
        self._rows.append((reading, *map(float, expected)))
        self._left -= 1
        if self._left > 0 or not self.is_moving:
            return None
        depth, self._depth = self._depth, 0.0
        return self._answer(depth)

    def _answer(self, depth: float) -> Answer | None:
        """By the fit over the last three holds."""
        rows = np.array(self._rows)[-3 * self.hold :]
        reading, expected, sure = _detrended(rows, ~np.isnan(rows[:, 0])).T
        size = max(float(np.linalg.norm(expected)), self._noise)
        gain = float(reading @ expected) / size**2
        # A coarse sensor that stands still leaves no residual, and still hides small answers.
        # Residuals that wander, as after a transient, count as fewer independent ones.
        left = reading - gain * expected
        variance = float(left @ left) / max(len(left) - 4, 1)
        linked = np.clip(left[1:] @ left[:-1] / max(left @ left, 1e-300), 0, _MOST_LINKED)
        deviation = max(math.sqrt(variance * (1 + linked) / (1 - linked)), self._noise)
        doubt = _STANDARD_ERRORS * deviation / size
        is_deepest = depth >= self._deepest
        new = float(np.linalg.norm(sure)) / size if is_deepest else 1 - self._unanswered / depth
        was_reversed, self._was_reversed = self._was_reversed, gain + doubt < -_NO_ANSWER
        if gain > max(_NO_ANSWER**2 * new, doubt):
            return Answer.SOUND
        if self._was_reversed:  # A load that swings may fake a small pulse's answer once.
            is_plain = was_reversed or is_deepest or gain + _PLAIN * doubt < -_NO_ANSWER
            return Answer.REVERSED if is_plain else None
        self._has_tried = True
        if gain + doubt < _ANSWERED * new or is_deepest:
            self._unanswered = depth
        if not is_deepest:
            return None
        return Answer.MISSING if gain + doubt < _NO_ANSWER * new else Answer.UNCLEAR

    def _plan_round(self) -> None:
        """The depth that would teach enough, less what the limits have no room for."""
        short, long, flat = self._hold_for(0.0), self._hold_for(self._known), self._unanswered
        options = [(short, self._enough(short))]
        # An integrator keeps what a pulse adds, and shows a smaller one in a longer round.
        if self._integrates:
            options = [(hold := min(2 * short, self._longest), self._enough(hold))]
        if self._has_tried or options[0][1] > _WORTH_TRYING * self._deepest:
            # Where the deepest pulse has no room, short ones get there soonest.
            options = [(long, self._deepest), (short, self._deepest)]
            options = options if self._share(flat, self._deepest, long) == 1 else options[::-1]
        self._left = _SHORTEST
        for hold, wanted in options:
            share = self._share(flat, wanted, hold)
            depth = wanted if share == 1 else flat + share * (wanted - flat)
            if share == 1 or self._information(flat, depth, hold) > _LEAST:
                self._depth, self._pulse_left, self._left = depth, hold, self._delay + 2 * hold
                self.hold = hold
                return

    def _enough(self, hold: int) -> float:
        """The depth at which a pulse of this length shows a sound rig."""
        return self._deepest * _ENOUGH / max(self._information(0.0, self._deepest, hold), _ENOUGH)

    def _share(self, flat: float, depth: float, hold: int) -> float:
        """The model is in doubt, so the states are taken to go on as they have, or to stay."""
        effect = self._effect(self._of_input, flat, depth, hold)
        slope, x = np.polyfit(np.arange(1 - len(self._states), 1), np.array(self._states), 1)
        paths = (x + share * np.outer(1 + np.arange(len(effect)), slope) for share in (0, 1))
        return min(self._room.share(path, effect, self._noises, x) for path in paths)

    def _information(self, flat: float, depth: float, hold: int) -> float:
        """By how many standard errors a sound rig's answer to a pulse would stand out."""
        response = self._effect(self._own, flat, depth, hold)[self._delay :][: 2 * hold]
        response = np.pad(response, (min(hold, len(self._rows) + self._delay), 0))
        seen = _detrended(response[:, None], np.ones(len(response), dtype=bool))
        return float(np.linalg.norm(seen)) / self._noise / math.sqrt(self._spacing)

    def _effect(self, step_response: Array, flat: float, depth: float, hold: int) -> Array:
        """The response to a pulse, of which the first `flat` does nothing."""
        steps = np.arange(1, len(step_response) + 1)
        ramp = np.minimum(min(self._rate, depth) * steps, depth)
        moves = ramp - np.minimum(min(self._rate, depth) * (steps - hold).clip(0), ramp)
        return convolved(step_response, -self._stop * (moves - flat).clip(0))

    def _hold_for(self, flat: float) -> int:
        """The steps after which the deepest pulse shows clearly, if its first part does nothing."""
        response = self._effect(self._own, flat, self._deepest, self._longest)[self._delay :]
        is_clear = np.abs(response[: self._longest]) >= _CLEAR * self._noise
        return max(int(is_clear.argmax()) + 1 if is_clear.any() else self._longest, self._shortest)


def _detrended(rows: Array, is_read: Array) -> Array:
    """The rows (K, .) in a mask, with each column less its best quadratic in time."""
    rows, trend = rows[is_read], np.vander(np.linspace(-1, 1, len(rows))[is_read], 3)
    rows = rows - rows[:1]
    return np.asarray(rows - trend @ np.linalg.lstsq(trend, rows, rcond=None)[0])
