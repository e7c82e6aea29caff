"""When to doubt that the rig answers, and what to make of the trial."""

import math
from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import AT_STOP
from udsmpc_ros.controller.health.repeats import Repeats
from udsmpc_ros.controller.health.trial import Trial, hold_for
from udsmpc_ros.controller.refresh.planner import Planner

# An input at its stop is doubted once a load has taken this share of its range.
_UNEXPLAINED = 0.1
# A trial takes the input back by this share of its range.
_BACK = 0.4
# A driver that reconnects is given so many seconds, and a slow rig so many of its time constants,
# up to so many steps.
_SECONDS, _TIME_CONSTANTS, _STEPS = 2.3, 3.0, 45
# A state is on its way once it has come this share of its error, and so many standard deviations.
_PROGRESS, _SIGNIFICANT = 0.3, 5.0
# On a long move it need only come this share of what a trial's move would show.
_OF_TRIAL = 0.5
# The data is bad for so many times as long as the doubt lasted: an input takes time to run away.
_RUN_UP = 4
# A doubt is dropped once the model foretells less than this share of the answer that it did.
_STILL_HOLDS = 0.5

_STUCK = (
    "The reading of {state} is stuck, and does not answer {input}. The sensor may be frozen or "
    "clipped, or the rig may be blocked or without power."
)
_REVERSED = (
    "{state} answers {input} the wrong way. The leads or the sensor's sign may be reversed, or "
    "the data may be of another rig."
)
_SILENT = (
    "{state} does not answer {input}. The drive may be off or reversed, an emergency stop "
    "pressed, or the sensor loose. If the drive is only slow, state its max_rate."
)
_UNTESTED = " Or else a load is more than {input} can hold."


@dataclass
class _Doubt:
    """Of one input at one stop, and the state that it pushes for."""

    input: int
    state: int
    #: The stop's sign, and the way in which the model says that it moves the state.
    stop: int
    way: float
    #: The reading at the start, and how far it may come before the doubt is dropped.
    start: float
    enough: float
    #: The state's step response (K, m) in the model, by which the trial judges.
    response: Array
    trial: Trial
    patience: int
    steps: int


class Answering:
    """Under `health.on_fault: warn` it only watches, and cannot tell a dead rig from a load."""

    def __init__(self, n: int, m: int) -> None:
        #: (2, m): the load, as inputs, that has come to work against each lower and upper stop.
        self._against = np.zeros((2, m))
        self._load: Array | None = None
        #: The steps for which each input has been near a stop, which count toward the patience.
        self._near_for = [0] * m
        self._doubt: _Doubt | None = None
        #: The same load when no lively reading last stood still.
        self._repeats, self._against_before = Repeats(n), self._against
        #: The verdict, the state that it is about, and the periods of data that it casts doubt on.
        self.fault, self.signal, self._periods = "", "", 0

    @property
    def is_in_doubt(self) -> bool:
        return self._doubt is not None or bool(self.fault)

    @property
    def is_on_trial(self) -> bool:
        """Whether the doubt has outlasted a first look, or has become a verdict."""
        return bool(self.fault) or (
            self._doubt is not None and self._may_move and self._doubt.trial.has_begun
        )

    def use(self, config: Config, planner: Planner) -> None:
        """Take over settings and a planner."""
        self._config, self._planner, self._load = config, planner, None
        self._low, self._high = config.of_inputs("min"), config.of_inputs("max")
        self._ranges, self._bounds = self._high - self._low, np.c_[self._low, self._high].tolist()
        self._head_start = max(round(_SECONDS / config.period), _STEPS) // 2
        model, layout = planner.estimate, planner.layout
        of_inputs = np.eye(layout.n + layout.m + layout.p)[layout.signal][:, layout.n :][
            :, : layout.m
        ]
        drive = np.hstack([model.A, model.B]) @ of_inputs / model.noise[:, None]
        #: (m, n): the move of each input alone that comes nearest to a change of the load.
        self._as_inputs = (
            drive.T / model.noise / np.maximum((drive**2).sum(axis=0), 1e-300)[:, None]
        )
        self._may_move = config.health.on_fault == "stop" and not planner.runs_away
        if self._doubt is not None and not self.fault:
            # A trial holds only for its own model, and a car's steering fades with its speed.
            then, now = self._doubt.response, planner.step_response[:, self._doubt.state]
            then, now = (own[: min(len(then), len(now)), self._doubt.input] for own in (then, now))
            if then @ now < _STILL_HOLDS * then @ then:
                self._doubt = None

    def restart(self) -> None:
        """Drop any doubt and verdict: the rig is not under control."""
        self._doubt, self._load, self.fault, self.signal = None, None, "", ""

    def take(self, x: Array, u: Array, aim: Array, load: Array) -> None:
        """Take a reading, the input that led to it, what it was aimed at, and the load."""
        if self._load is not None:
            change = self._as_inputs.dot(load - self._load)
            self._against = np.maximum(self._against + np.array([change, -change]), 0)
        self._load = load
        # An input that rattles at its stop has been running away all that time.
        rooms = [
            min(value - low, high - value) / (high - low) if 0 < high - low < math.inf else 1.0
            for value, (low, high) in zip(u.tolist(), self._bounds)
        ]
        self._near_for = [
            min(steps + 1, self._head_start) if room < _BACK / 2 else max(steps - 1, 0)
            for steps, room in zip(self._near_for, rooms)
        ]
        self._repeats.take(x.tolist())
        if not (frozen_for := max(self._repeats.steps)):
            self._against_before = self._against
        elif self._is_frozen(self._repeats.steps.index(frozen_for)):
            return
        if self._doubt is not None:
            self._go_on(self._doubt, x, u, aim, rooms[self._doubt.input] < _BACK / 2)
        else:
            self.fault = self.signal = ""
            if min(rooms) <= AT_STOP:
                sides = np.where(self._high - u < u - self._low, 1, -1)
                self._doubt = self._raised(x, aim, (sides * np.less_equal(rooms, AT_STOP)).tolist())

    def take_periods(self) -> int:
        """The periods of data that a new verdict casts doubt on. They are given once."""
        periods, self._periods = self._periods, 0
        return periods

    def tested(self, u: Array) -> Array:
        """The input that goes out in place of the plan's `u`."""
        if (doubt := self._doubt) is None or not self._may_move or not doubt.trial.has_begun:
            return u
        j, u = doubt.input, u.copy()
        u[j] = self._high[j] if doubt.stop > 0 else self._low[j]
        u[j] -= doubt.trial.is_backing_off * doubt.stop * _BACK * self._ranges[j]
        return u

    def _is_frozen(self, i: int) -> bool:
        """A lively reading that stands still while an input runs away needs no trial."""
        shares = (self._against - self._against_before).max(axis=0) / self._ranges
        j, steps = int(shares.argmax()), self._repeats.steps[i]
        if not shares[j] >= _UNEXPLAINED or steps < self._patience(i, j):
            return False
        if not self.fault:
            self._convict(i, j, _STUCK, steps)
        return True

    def _patience(self, i: int, j: int) -> int:
        """The steps for which state i may fail to answer input j."""
        delay = self._planner.layout.delay
        sizes = np.abs(self._planner.step_response[delay:, i, j])
        rise = int((sizes >= (1 - 1 / math.e) * sizes.max()).argmax()) + 1
        return max(
            round(_SECONDS / self._config.period), delay + min(int(_TIME_CONSTANTS * rise), _STEPS)
        )

    def _raised(self, x: Array, aim: Array, stops: list[int]) -> _Doubt | None:
        config, planner = self._config, self._planner
        shares = [
            abs(s) * self._against[int(s > 0), j] / self._ranges[j] if s else 0.0
            for j, s in enumerate(stops)
        ]
        if max(shares) < _UNEXPLAINED:
            return None
        j, noise, delay = int(np.argmax(shares)), planner.estimate.noise, planner.layout.delay
        is_tracked = config.of_states("weight") > 0
        if is_tracked.any() and (np.abs(aim - x) < _SIGNIFICANT * noise)[is_tracked].all():
            return None  # It has only just the input that it needs.
        own = planner.step_response[:, :, j]
        peaks = stops[j] * own[np.abs(own).argmax(axis=0), np.arange(len(x))]
        # The state that the input pushes for, or failing that, the one that shows it best.
        wanted = (aim - x) * peaks * config.of_states("weight")
        i = int(wanted.argmax() if wanted.max() > 0 else np.abs(peaks / noise).argmax())
        back, fastest = _BACK * self._ranges[j], config.of_inputs("max_rate")[j] * config.period
        moves = np.diff(np.minimum(fastest * np.arange(1, len(own) + 1), back), prepend=0)
        response = np.convolve(moves, own[:, i])[: len(own)]
        hold = hold_for(response, noise[i], delay, 2 * config.horizon + int(back / fastest))
        patience = self._patience(i, j)
        shown = _OF_TRIAL * abs(response[min(delay + hold, len(response)) - 1])
        enough = max(min(_PROGRESS * abs(aim[i] - x[i]), shown), _SIGNIFICANT * noise[i])
        trial = Trial(whole := planner.step_response[:, i], noise[i], delay, hold)
        steps = min(self._near_for[j], patience // 2)
        return _Doubt(
            j, i, stops[j], np.sign(peaks[i]), x[i], enough, whole, trial, patience, steps
        )

    def _go_on(self, doubt: _Doubt, x: Array, u: Array, aim: Array, is_near: bool) -> None:
        trial, i = doubt.trial, doubt.state
        is_moved = self._may_move and trial.has_begun
        doubt.steps += 1
        trial.take(x[i], u)
        answer = trial.answer() if is_moved and trial.has_lasted else None
        has_come = doubt.way * (x[i] - doubt.start) > doubt.enough
        if is_moved and (answer is None or answer.is_reversed):  # Taking it back may be the cause.
            has_come = False
        is_past = doubt.way * (x[i] - aim[i]) > doubt.enough and self._config.of_states("weight")[i]
        if has_come or is_past or not (is_moved or is_near):
            self._doubt, self.fault, self.signal = None, "", ""
        elif trial.has_lasted and not self.fault:
            if answer is not None and answer.is_sound:
                self._doubt, self._against[:, doubt.input] = None, 0.0
            elif doubt.steps >= doubt.patience and (answer is None or answer.is_missing):
                words = _REVERSED if answer is not None and answer.is_reversed else _SILENT
                words = (_STUCK if trial.is_reading_stuck else words) + _UNTESTED * (answer is None)
                self._convict(i, doubt.input, words, doubt.steps)
            elif doubt.steps >= 2 * doubt.patience:  # Too noisy to tell.
                self._doubt, self._against[:, doubt.input] = None, 0.0

    def _convict(self, i: int, j: int, words: str, steps: int) -> None:
        self.signal, self._periods = self._config.states[i], _RUN_UP * steps
        self.fault = words.format(state=self.signal, input=self._config.inputs[j])
