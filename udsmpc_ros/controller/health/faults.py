"""Fault detection and isolation for actuators and sensors: a state machine.

A CUSUM of the load, or a stuck reading, raises a suspicion. The loop's own moves may clear it.
Otherwise a `Trial` decides, and the fault is declared.
"""

import math
from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import AT_STOP, nearest_limits
from udsmpc_ros.controller.estimator.history import History
from udsmpc_ros.controller.estimator.stuck import StuckDetector
from udsmpc_ros.controller.experiment.trial import Answer, Trial
from udsmpc_ros.controller.health.gains import Gain, gain_of
from udsmpc_ros.controller.health.load_cusum import NEAR, LoadCusum
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.significance import Z_MONITOR

# An input at its stop is suspected once a load has taken this share of its range.
_UNEXPLAINED = 0.1
# Once it has been seen to answer, it takes this share. An input that dies loses at least half.
_AGAIN = 0.3
# Chance may clear a dead rig. So one that stays at its stop is tried again after this many steps.
_FIRST_TRUST = 200
# That wait grows by this factor each time, so that a sound rig under a load is left in peace.
_LONGER_TRUST = 8
# The loop's own moves clear an input whose gain is above the first share of the model's, and speak
# against one below the second.
_SOUND, _DEAD = 0.4, 0.1
# They say nothing if more than this share of the states are estimates, which follow the model.
_MOST_ESTIMATED = 0.3
# A coarse reading may stand still for this many more readings than a fine one.
_LONG = 30
# Fewer repeats than these prove nothing.
_FEWEST_REPEATS = 4
# It may be at the end of its range from this many, which noise alone seldom gives a coarse one.
_AT_END = 12
# This share of the data's range counts as its edge: a log that touched a sensor's end blurs it.
_EDGE = 0.1
# In seconds: the least wait before a verdict, which gives a driver time to reconnect.
_SECONDS = 2.3
# A slow rig gets this many of its time constants, in which it makes 95% of its answer.
_TIME_CONSTANTS = 3.0
# The most steps of that wait, since a dead rig may be running away meanwhile.
_STEPS = 45
# A state is on its way once it has come significantly, and by this share of its error.
_PROGRESS = 0.3
# On a long move it need only come this share of what a trial's move would show.
_OF_TRIAL = 0.5
# The data is bad for this multiple of the time that the suspicion lasted: a runaway starts slowly.
_RUN_UP = 4
# A suspicion is dropped once the model predicts less than this share of the answer that it did.
_STILL_HOLDS = 0.5

_STUCK = (
    "The reading of {state} is stuck, and does not answer {input}. The sensor may be frozen or "
    "clipped, or the rig may be blocked or without power."
)
_REVERSED = (
    "{state} answers {input} the wrong way. The leads or the sensor's sign may be reversed, or "
    "the data may be of another rig."
)
_WORSENED = (
    "{state} is beyond its limit, and answers {input} the wrong way: the input that should bring "
    "it back makes it worse. The model is wrong here; record around this operating point."
)
_SILENT = (
    "{state} does not answer {input}. The drive may be off or reversed, an emergency stop "
    "pressed, or the sensor loose. If the drive is only slow, state its max_rate."
)
_TESTING = (
    "{input} has run to its stop, and {state} has not followed. {input} is taken back now and "
    "then, to test whether the rig still answers."
)
_UNTESTED = " Or else a load is more than {input} can hold."


@dataclass
class _Suspicion:
    """Of one input at one stop, and the state that it pushes for."""

    state: int
    #: The way in which the model says that the stop moves the state.
    way: float
    #: The reading at the start, and how far it may come before the suspicion is dropped.
    start: float
    enough: float
    trial: Trial
    patience: int
    steps: int
    #: Whether it pushes for a limit that is crossed, and not for a set-point.
    is_for_limit: bool
    #: Whether a pulse has gone out.
    is_tried: bool = False


class FaultDetector:
    """Under `health.on_fault: warn` it only watches, and cannot tell a dead rig from a load."""

    def __init__(self, history: History, repeats: StuckDetector, m: int) -> None:
        self._history = history
        #: The share of its range that a load must take of each input, to raise a suspicion.
        self._needed = [_UNEXPLAINED] * m
        self._cusum = LoadCusum(m)
        #: The last input that was seen to answer, its state, the load that was then put down to a
        #: disturbance, and the steps until that is suspected again. Those grow each time.
        self._cleared: tuple[int, int, Array] | None = None
        self._trusted_for, self._next_trust = 0, _FIRST_TRUST
        self._suspicion: _Suspicion | None = None
        #: For each state whose reading stands still, `LoadCusum.against` when it last changed.
        self._repeats, self._against_before = repeats, dict[int, Array]()
        #: Each state's least excess over its limits since an input came to its stop, and whether
        #: a trial has since shown that the input does not make it worse.
        self._least_excess: Array | float = math.inf
        self._is_limit_tried = False
        #: The verdict, the state that it is about, and the periods of data that it condemns.
        self.fault, self.signal, self._periods = "", "", 0

    @property
    def has_suspicion(self) -> bool:
        return self._suspicion is not None or bool(self.fault)

    @property
    def is_on_trial(self) -> bool:
        """Whether the suspicion has outlasted a first look, or has become a verdict."""
        return bool(self.fault) or (self._suspicion is not None and self._suspicion.is_tried)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What an operator who sees the pulses needs to know."""
        if self._suspicion is None or not self._suspicion.is_tried or self.fault:
            return ()
        config, suspicion = self._config, self._suspicion
        state, moved = config.states[suspicion.state], config.inputs[suspicion.trial.input]
        return (_TESTING.format(state=state, input=moved),)

    @property
    def trial(self) -> Trial | None:
        """The experiment that would settle the suspicion, if it may be made."""
        return self._suspicion.trial if self._suspicion is not None and self._may_move else None

    def use(self, config: Config, planner: Planner) -> None:
        """Take over settings and a planner."""
        self._config, self._planner = config, planner
        self._cusum.use(config, planner, max(round(_SECONDS / config.period), _STEPS) // 2)
        self._may_move = config.health.on_fault == "stop" and not planner.runs_away
        if self._suspicion is not None and not self.fault:
            # A trial holds only for its own model, and a car's steering fades with its speed.
            trial = self._suspicion.trial
            then, now = trial.response, planner.step_response[:, self._suspicion.state]
            then, now = (own[: min(len(then), len(now)), trial.input] for own in (then, now))
            if then @ now < _STILL_HOLDS * then @ then:
                self._suspicion = None

    def restart(self) -> None:
        """Drop any suspicion and verdict: the rig is not under control."""
        self._suspicion, self.fault, self.signal = None, "", ""
        self._cusum.restart()

    def take(self, x: Array, readings: Array, u: Array, setpoint: Array, load: Array) -> None:
        """Take a state, its readings with NaN for none, its input, its target and the load."""
        cusum, still = self._cusum, self._repeats.unlikely
        if (is_still := any(still)) or self._against_before:
            self._against_before = {
                i: self._against_before.get(i, cusum.against)
                for i, steps in enumerate(still)
                if steps
            }
        cusum.take(u, load)
        if is_still and self._is_frozen(x, setpoint):
            return
        rooms = cusum.rooms
        if self._suspicion is not None:
            self._follow_up(
                self._suspicion, x, readings, u, setpoint, rooms[self._suspicion.trial.input] < NEAR
            )
            return
        self.fault = self.signal = ""
        self._trusted_for -= 1
        if self._cleared is not None and self._trusted_for <= 0:
            cusum.against[:, self._cleared[0]] += self._cleared[2]
            self._cleared = None
        if (room := min(rooms)) <= AT_STOP:
            self._suspicion = self._new_suspicion(x, setpoint, *cusum.stops(u))
        elif room >= NEAR:
            self._least_excess, self._is_limit_tried = math.inf, False
            self._needed = [_UNEXPLAINED] * len(rooms)
            self._cleared, self._next_trust = None, _FIRST_TRUST

    def take_periods(self) -> int:
        """The periods of data that a new verdict condemns. They are given once."""
        periods, self._periods = self._periods, 0
        return periods

    def _gain(self, i: int, inputs: Array) -> Gain:
        """An estimate follows the model, so it raises the gain of the two transitions it is in."""
        if self._history.estimated_share > _MOST_ESTIMATED:
            return Gain()
        gain = gain_of(self._planner, *self._history.transitions(self._planner.layout), i, inputs)
        return gain._replace(least=gain.least - 2 * self._history.estimated_share)

    def _clear(self, i: int, j: int, is_for_limit: bool) -> None:
        self._cleared = (j, i, self._cusum.against[:, j].copy())
        self._trusted_for, self._next_trust = self._next_trust, _LONGER_TRUST * self._next_trust
        self._suspicion, self._cusum.against[:, j], self._needed[j] = None, 0.0, _AGAIN
        self._is_limit_tried |= is_for_limit

    def _is_frozen(self, x: Array, setpoint: Array) -> bool:
        """A noisy reading that stands still while its error drives an input away needs no trial.

        Zero does not count, since many drivers report just that at a standstill.
        """
        is_tracked = self._config.of_states("weight") > 0
        steps = self._repeats.unlikely * (is_tracked & (x != 0) & ~self._is_at_end(x, setpoint))
        i = int(steps.argmax())
        if not steps[i]:
            return False
        shares = (self._cusum.against - self._against_before[i]).max(axis=0)
        j = int(shares.argmax())
        # A slow sensor's repeats count for the periods between them, once there are enough.
        periods = steps[i] * (self._repeats.spacing[i] if steps[i] >= _FEWEST_REPEATS else 1)
        needed = self._patience(i, j) + (
            0 if self._repeats.impossible[i] else _LONG * self._repeats.spacing[i]
        )
        if not shares[j] >= _UNEXPLAINED or periods < needed:
            return False
        if not self.fault:
            self._declare(i, j, _STUCK, int(periods))
        return True

    def _is_at_end(self, x: Array, setpoint: Array, is_stuck: bool = False) -> Array:
        """A mask of the readings that may be at the end of a sound sensor's range.

        Each has crept to the data's edge or past a limit, away from its target, and stays there. If
        the rig is further out still, the loop pushes the right way, and a pulse would go unseen.
        """
        low, high = self._planner.seen[:, : len(x)]
        slack, is_outside = self._planner.tuned_noise, x != x.clip(*nearest_limits(self._config))
        edge = np.maximum(slack, _EDGE * (high - low))
        is_still = (np.array(self._repeats.unlikely) >= _AT_END) | (is_stuck & (x != 0))
        is_still |= is_outside & (np.array(self._repeats.count) >= _FEWEST_REPEATS) & (x != 0)
        is_beyond = is_outside | np.where(x > setpoint, x > high - edge, x < low + edge)
        is_beyond &= np.abs(x - setpoint) > Z_MONITOR * slack
        return np.asarray(is_beyond & is_still & ~np.array(self._repeats.has_leapt))

    def _patience(self, i: int, j: int) -> int:
        """The steps for which state i may fail to answer input j."""
        delay = self._planner.layout.delay
        sizes = np.abs(self._planner.step_response[delay:, i, j])
        rise = int((sizes >= (1 - 1 / math.e) * sizes.max()).argmax()) + 1
        return max(
            round(_SECONDS / self._config.period), delay + min(int(_TIME_CONSTANTS * rise), _STEPS)
        )

    def _new_suspicion(
        self, x: Array, setpoint: Array, stops: Array, is_safe: Array
    ) -> _Suspicion | None:
        """For the inputs at these `stops`, as `LoadCusum.stops` gives them."""
        config, planner, noise = self._config, self._planner, self._planner.tuned_noise
        if (stops * ~is_safe).any():
            stops = stops * ~is_safe
        #: (n, m): how far each stop moves each state, by the model.
        largest = np.abs(planner.step_response).argmax(axis=0)[None]
        peaks = np.take_along_axis(planner.step_response, largest, axis=0)[0] * stops
        outside = x - x.clip(config.of_states("min"), config.of_states("max"))
        self._least_excess = np.minimum(self._least_excess, np.abs(outside))
        is_worse = np.abs(outside) > self._least_excess + Z_MONITOR * noise
        is_tracked, sizes = config.of_states("weight") > 0, planner.spread[len(x) :]
        relief = (
            -np.sign(outside * (is_worse & ~is_tracked))[:, None] * peaks * sizes / noise[:, None]
        )
        if is_for_limit := self._may_move and not self._is_limit_tried and bool(relief.max() > 0):
            i, j = map(int, np.unravel_index(relief.argmax(), relief.shape))
            error = float(outside[i])
        else:
            shares = np.choose(stops > 0, self._cusum.against) * np.abs(stops) / self._needed
            is_met = (
                is_tracked.any() and (np.abs(setpoint - x) < Z_MONITOR * noise)[is_tracked].all()
            )
            # Another input may be what meets them. With none, the reading may be stuck there.
            if (is_met and max(self._cusum.rooms) > AT_STOP) or shares.max() < 1:
                return None
            # The pair that pushes most for a set-point, or failing that, the one that shows best.
            effects = peaks * sizes * (shares >= 1)
            wanted = ((setpoint - x) * config.of_states("weight"))[:, None] * effects
            wanted = wanted if wanted.max() > 0 else np.abs(effects) / noise[:, None]
            i, j = map(int, np.unravel_index(wanted.argmax(), wanted.shape))
            error = float(setpoint[i] - x[i])
        # While another input holds that state up, a stop could only make things worse.
        is_held_up = self._cleared is not None and self._cleared[1] == i and self._cleared[0] != j
        if is_held_up or self._is_at_end(x, setpoint)[i]:
            return None
        gain = self._gain(i, np.arange(len(stops)) == j)
        # A stop would not move an input that is at its safe value. It is left in peace, unless the
        # rig failed to answer it on the way there.
        if is_safe[j] and not gain.most < _DEAD:
            return None
        if self._may_move and gain.least > _SOUND:
            self._clear(i, j, is_for_limit)
            return None
        trial = Trial(config, planner, i, j, int(stops[j]), self._repeats.spacing[i])
        patience = self._patience(i, j)
        enough = max(
            min(_PROGRESS * abs(error), _OF_TRIAL * trial.pulses.shown), Z_MONITOR * noise[i]
        )
        steps = min(self._cusum.near_for[j], patience // 2)
        return _Suspicion(
            i, np.sign(peaks[i, j]), x[i], enough, trial, patience, steps, is_for_limit
        )

    def _follow_up(
        self,
        suspicion: _Suspicion,
        x: Array,
        readings: Array,
        u: Array,
        setpoint: Array,
        is_near: bool,
    ) -> None:
        trial, i = suspicion.trial, suspicion.state
        suspicion.steps += 1
        suspicion.is_tried |= (was_moving := trial.is_moving)
        answer = trial.take(x, float(readings[i]), u)
        # While the input is taken back, that may be why the state comes.
        has_come = (
            not trial.is_in_play and suspicion.way * (x[i] - suspicion.start) > suspicion.enough
        )
        is_past = (
            suspicion.way * (x[i] - setpoint[i]) > suspicion.enough
            and self._config.of_states("weight")[i]
        )
        j = np.arange(len(u)) == trial.input
        # A plan that must brake ends the trial. An input that swings with no effect does not.
        is_wanted = not trial.hinders_plan if was_moving else is_near
        has_left = not (is_wanted or self._gain(i, j).most < _DEAD)
        is_stuck = self._repeats.count[i] * self._repeats.spacing[i] >= trial.hold - 1
        is_at_end = self._repeats.count[i] >= _FEWEST_REPEATS and self._is_at_end(x, setpoint)[i]
        # With no room for a pulse, another input may be the better one to try.
        is_stale = (
            self._may_move and not suspicion.is_tried and suspicion.steps > 2 * suspicion.patience
        )
        if has_come or is_past or has_left or is_at_end or is_stale:
            self._suspicion, self.fault, self.signal = None, "", ""
            return
        if was_moving and not trial.is_moving and self._gain(i, j).least > _SOUND:
            self._clear(i, trial.input, suspicion.is_for_limit)
            return
        if not self._may_move:
            if not self.fault and suspicion.steps >= max(
                suspicion.patience, trial.hold + trial.round
            ):
                words = (_STUCK if is_stuck else _SILENT) + _UNTESTED
                self._declare(i, trial.input, words, suspicion.steps)
            return
        if answer is Answer.REVERSED:
            words = _WORSENED if suspicion.is_for_limit else _REVERSED
        elif answer is Answer.MISSING and self._is_at_end(x, setpoint, is_stuck)[i]:
            self._clear(i, trial.input, suspicion.is_for_limit)
            return
        elif answer is Answer.MISSING and not suspicion.is_for_limit:
            words = _STUCK if is_stuck else _SILENT
        else:
            if answer is not None:
                self._clear(i, trial.input, suspicion.is_for_limit)
            return
        if suspicion.steps + trial.round > suspicion.patience:  # Another would outlast it.
            self._declare(i, trial.input, words, suspicion.steps)

    def _declare(self, i: int, j: int, words: str, steps: int) -> None:
        self.signal, self._periods = self._config.states[i], _RUN_UP * steps
        self.fault = words.format(state=self.signal, input=self._config.inputs[j])
