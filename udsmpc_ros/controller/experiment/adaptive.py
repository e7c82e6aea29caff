"""Adaptive input design: a random binary signal that finds its own size and pace within the limits.

Each round moves every input twice up and twice down about its centre, in random order, so an
integrating plant comes back. Between rounds an interim model sets the amplitudes and the hold.
Short rounds show nothing of a slow mode, so a slow wave runs beneath them.
Each move is cut to the `Room` that the limits leave, and a `Hold` keeps the rig near its start.
Where that fails, exploration ends.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import nearest_limits
from udsmpc_ros.controller.experiment.hold import Hold
from udsmpc_ros.controller.experiment.interim_model import InterimModel
from udsmpc_ros.controller.experiment.room import Room
from udsmpc_ros.controller.experiment.uniform import bounds
from udsmpc_ros.data.angles import centres, nearest
from udsmpc_ros.learning.judging.readings.causes import LONGEST_GLITCH, without_glitches
from udsmpc_ros.tuning.structure import ample_transitions, needs_features

# The first amplitude, as a share of an input's range. Nothing is known yet, so it must be harmless.
_FIRST = 0.005
# The least amplitude that is sure to overcome friction and dead bands, as such a share.
_BREAKAWAY = 0.05
# The largest amplitude, as such a share. The moves then span half of the range.
_LARGEST = 0.25
# Features show only in moves that are wide enough to bend.
_WIDE = 0.25
# The moves grow or shrink by at most this factor a round, so one bad model does little harm.
_GROWTH = 2.0
# The moves may not outgrow the interim model. They grow in proportion to the time, and reach
# _BREAKAWAY after this many periods at the soonest.
_BREAKAWAY_AFTER = 50
# The same in periods for each signal, since a larger model takes more data.
_BREAKAWAY_AFTER_EACH = 10
# Holds, in periods.
_FIRST_HOLD, _LONGEST_HOLD = 3, 60
# In periods: the slow wave's hold for the first input. It shows the gain that short holds hide, so
# it runs while the rounds' hold is under half of this.
_SLOW_HOLD = 24
# The periods that each further input adds to that hold, so that their waves are not correlated.
_SLOW_APART = 7
# The slow wave's share of the rounds' swing.
_SLOW_SHARE = 0.4
# The rise time ends at this share of the step response's peak.
_RISEN = 0.8
# A response of this many standard deviations stands clear of the noise.
_CLEAR = 60.0
# The moves are sized for this share of the way from the start to a limit.
_SWING = 0.5
# A move that is longer than any before may at worst use this share of the way. However far the rig
# has been, moves may grow by this factor, or a drift would end their growth.
_SAFE_SWING, _LEAST_GROWTH = 0.9, 1.5
# They are sized for a room of at least this many standard deviations, which the hold then makes.
_LEAST_ROOM = 12.0
# The slow wave counts toward the swing that is no drift with at most this share of what is allowed.
_SLOW_SWING = 0.25
# The rig cannot be held once a state has been beyond a limit for this many periods past the dead
# time, or by as much as it started within it.
_LONGEST_BEYOND = 30
# The centre is drawn back to the start by this share of the distance in each round.
_RECENTRING = 0.1
# Periods that are predicted beyond three holds.
_LOOK_AHEAD = 25
# The interim model is fitted to this many of the newest periods, which keeps it quick.
_REMEMBERED = 600
# In periods. A fit needs about the first, and an operator should hear of a failure by the second.
_FEWEST_STEPS, _MOST_STEPS = 100, 3000
# A model is good enough once the sampled loops' set-point responses differ by this share of a step.
_GOOD_ENOUGH = 0.04
# After this many periods that demand eases, since the spread falls only with the root of the time.
_EASES_AFTER = 300
# An input's moves have grown to their largest, and have had three rounds at the longest hold, after
# about this many steps.
_GIVES_UP_INPUT = 900
# A base's position never stops rising, and moves longer than this many seconds only take it away.
_BASE_HOLD = 1.0


class AdaptiveExploration:
    """With another controller's command as a base, the plant that it sees is that closed loop."""

    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        self._rng, self._steps = rng, 0
        #: The newest states as read, the same without glitches, and the inputs between them less
        #: any base: (K + 1, n) twice, and (K, m).
        self._read = self._x = np.empty((0, len(config.states)))
        self._u = np.empty((0, len(config.inputs)))
        self._hold = _FIRST_HOLD if config.leaves("explore.hold") else config.explore.hold
        usual = max(_FEWEST_STEPS, ample_transitions(config) if needs_features(config) else 0)
        self._fewest = usual if config.leaves("explore.steps") else config.explore.steps
        self._signs, self._place = np.empty((0, len(config.inputs))), 0
        self._interim: InterimModel | None = None
        #: The interim model before that, which has not seen the newest periods.
        self._earlier: InterimModel | None = None
        self._holder = Hold(np.zeros(len(config.states)))
        #: The periods for which some state has been beyond a limit, and why exploration has ended.
        self._beyond_for, self.failure = 0, ""
        self._is_growing = True
        #: What the moves are about, and the base that was added to the last input.
        self._centre: Array = np.zeros(len(config.inputs))
        self._shift: Array = np.zeros(len(config.inputs))
        #: The rounds' amplitudes, and the most that they may grow to.
        self._amplitude: Array = np.zeros(len(config.inputs))
        self._largest: Array = np.zeros(len(config.inputs))
        #: The amplitudes that are large enough, if they also stand clear of the noise.
        self._sufficient: Array = np.zeros(len(config.inputs))
        #: The largest swing of each input's integral in any round.
        self._largest_area: Array = np.zeros(len(config.inputs))
        #: The slow wave's amplitudes, as shares of the rounds'.
        self._slow: Array = np.zeros(len(config.inputs))

    @property
    def is_ready(self) -> bool:
        """Whether it is worth trying for a model."""
        return self._steps >= self._fewest and (not self._is_growing or self._steps > _EASES_AFTER)

    @property
    def uncertainty(self) -> float:
        """How unsure a model may be to take over now."""
        return _GOOD_ENOUGH * max(self._steps / _EASES_AFTER, 1.0)

    @property
    def has_tried_all(self) -> bool:
        """Whether every input has had its largest and longest moves."""
        return self._steps >= _GIVES_UP_INPUT

    def next(self, config: Config, x: Array, previous: Array, base: Array | None) -> Array | None:
        """The next input, or None once the allowance is used up, or the rig cannot be held."""
        if self.failure or self._steps >= max(_MOST_STEPS, 2 * self._fewest):
            return None
        low, high = bounds(config, base)
        low = np.maximum(low, config.of_inputs("min"))
        high = np.minimum(high, config.of_inputs("max"))
        shift = np.zeros(len(previous)) if base is None else np.nan_to_num(base)
        if self._steps == 0:
            self._begin(config, previous, base)
        else:
            self._u = np.vstack([self._u, previous - self._shift])[-_REMEMBERED:]
            x = x.copy()
            for i in centres(config):  # The history turns an angle back now and then.
                x[i] = nearest(x[i], self._x[-1, i])
        self._read = np.vstack([self._read, x])[-_REMEMBERED - 1 :]
        self._x = without_glitches(self._read)
        self._steps, self._shift = self._steps + 1, shift
        if self._interim is not None and self._has_escaped(config, self._interim):
            return None
        if self._earlier is not None:
            self._holder.watch(self._earlier, self._x, self._u, self._hold + _FIRST_HOLD)
        if self._place == len(self._signs):
            self._next_round(config)
        elif self._interim is not None and self._place % max(self._hold, 2 * _FIRST_HOLD) == 0:
            self._interim = self._fitted(config, self._interim.delay)
        amplitude = np.minimum(self._amplitude, (high - low) / 2)
        self._centre = self._centre.clip(low - shift + amplitude, high - shift - amplitude)
        holds = _SLOW_HOLD + _SLOW_APART * np.arange(len(amplitude))
        slow = self._slow * amplitude * np.array([1, -1, -1, 1])[self._steps // holds % 4]
        move, self._place = amplitude * self._signs[self._place], self._place + 1
        return (shift + self._held(config, self._centre + slow, move, amplitude)).clip(low, high)

    def _held(self, config: Config, rest: Array, move: Array, amplitude: Array) -> Array:
        """The input about `rest`, with what there is room for of a `move`, and the hold's part."""
        if (interim := self._interim) is None:
            return rest + move
        brief, free = max(self._hold // 2, 2), interim.predict(self._x, self._u, rest)
        effect = interim.pulse_response(brief) @ (move * interim.is_seen)
        share = Room(config).share(free, effect, interim.noise)
        now, lasting = self._holder.correction(
            config, interim, free + share * effect, brief, amplitude
        )
        recentring = _RECENTRING * (self._first_centre - self._centre)
        self._centre = self._centre + (lasting + recentring) / len(self._signs)
        return np.asarray(rest + share * move + now + lasting)

    def _has_escaped(self, config: Config, interim: InterimModel) -> bool:
        """Only the limits count that the rig started well within."""
        (low, high), x, start = nearest_limits(config), self._x[-1], self._holder.start
        room = np.where(x > start, high - start, start - low)
        used = np.abs(x - start) / np.where(room > _LEAST_ROOM * interim.noise, room, np.inf)
        self._beyond_for = (self._beyond_for + 1) * bool(used.max() > 1)
        longest = LONGEST_GLITCH if used.max() > 2 else _LONGEST_BEYOND + interim.delay
        if self._beyond_for > longest:
            self.failure = (
                f"Exploration could not keep {config.states[used.argmax()]} within its limits, and "
                "has stopped. Give a log in `data`, recorded under the present controller with "
                f"small steps added to {' and '.join(config.inputs)}, or name that controller's "
                "command in base_topic."
            )
        return bool(self.failure)

    def _begin(self, config: Config, previous: Array, base: Array | None) -> None:
        low, high = bounds(config, base)
        ranges = config.of_inputs("max") - config.of_inputs("min")
        self._range = np.where(np.isfinite(ranges), ranges, high - low)
        self._sufficient = (_WIDE if needs_features(config) else _BREAKAWAY) * self._range
        self._largest = np.minimum(_LARGEST * self._range, (high - low) / 2)
        self._amplitude = np.minimum(_FIRST * self._range, self._largest)
        self._centre = previous.copy() if base is None else np.where(np.isnan(base), previous, 0.0)
        self._first_centre = self._centre

    def _fitted(self, config: Config, delay: int | None) -> InterimModel:
        self._earlier = self._interim
        return InterimModel(config, self._x, self._u, 3 * self._hold + _LOOK_AHEAD, delay)

    def _next_round(self, config: Config) -> None:
        if self._interim is None:  # Later readings may yet show the first to be a glitch.
            self._holder.start = self._x[0]
        if len(self._u):
            self._interim = self._fitted(config, None)
            self._adapt(config, self._interim, np.ptp(self._x[-len(self._signs) :], axis=0) / 2)
        moves = [
            self._rng.permutation([1.0, 1.0, -1.0, -1.0]).repeat(self._hold) for _ in config.inputs
        ]
        self._signs = np.transpose([np.roll(own, self._rng.integers(self._hold)) for own in moves])
        self._place, areas = 0, np.ptp(self._signs.cumsum(axis=0), axis=0)
        # The hold cannot turn a move back that it does not understand, or that has yet to show.
        if (interim := self._interim) and (
            not interim.is_seen.all() or interim.delay >= self._hold
        ):
            most = self._safe_growth(config, interim) * self._largest_area
            self._amplitude = np.minimum(self._amplitude, most / areas)
        self._largest_area = np.maximum(self._largest_area, self._amplitude * areas)

    def _safe_growth(self, config: Config, interim: InterimModel) -> float:
        """By what factor a move's area, its size times its length, may pass the largest so far.

        Short moves hide an integrator from the interim model, so this goes by the readings alone.
        Behind a lag, an integrator's answer grows with up to the square of a move's length.
        """
        reached = np.abs(self._x - self._holder.start).max(axis=0) / self._room(config, interim)
        return max(np.sqrt(_SAFE_SWING / max(reached.max(), 1e-9)), _LEAST_GROWTH)

    def _room(self, config: Config, interim: InterimModel) -> Array:
        """How far each state may go from its start, either way."""
        low, high = nearest_limits(config)
        room = np.minimum(self._holder.start - low, high - self._holder.start)
        room = np.minimum(np.maximum(room, _LEAST_ROOM * interim.noise), (high - low) / 2)
        return np.asarray(np.maximum(room, interim.noise))

    def _adapt(self, config: Config, interim: InterimModel, swung: Array) -> None:
        """Size the next round, given how far each state `swung` in the last."""
        allowed = _SWING * self._room(config, interim)
        # (n, m): how far each input moves each state. Independent moves add in squares.
        effect = np.abs(interim.pulse_response(2 * self._hold)).max(axis=0) * self._amplitude
        used = (effect * np.sqrt(len(config.inputs)) / allowed[:, None]).max(axis=0)
        used, observed = np.where(interim.is_seen, used, 0.0), (swung / allowed).max()
        if observed > used.max():  # The model makes light of it, or sees nothing yet.
            used = observed * (used / used.max() if used.any() else np.ones(len(used)))
        before, hold = self._amplitude, self._hold
        signals = len(config.states) + len(config.inputs)
        paced = (
            _BREAKAWAY
            * self._range
            * self._steps
            / max(_BREAKAWAY_AFTER, _BREAKAWAY_AFTER_EACH * signals)
        )
        self._amplitude = np.minimum(before / np.clip(used, 1 / _GROWTH, _GROWTH), self._largest)
        is_waiting = self._amplitude > np.maximum(paced, before)
        self._amplitude = np.minimum(self._amplitude, np.maximum(paced, before))
        # With no limit to say how far is safe, it makes do with less.
        caution = _GROWTH if np.isinf(nearest_limits(config)).all() else 1.0
        is_clear = interim.is_seen & (self._signal_to_noise(interim) * before * caution > 1)
        is_enough = is_clear & (before * caution >= self._sufficient)
        self._amplitude = np.minimum(self._amplitude, np.where(is_enough, before, np.inf))
        if config.leaves("explore.hold"):
            self._hold = self._next_hold(interim, used)
            if config.path.states:
                self._hold = min(self._hold, max(round(_BASE_HOLD / config.period), 2))
        # A longer hold gives the same moves a larger response.
        ample = np.maximum(_GROWTH / self._signal_to_noise(interim), self._sufficient) / caution
        self._amplitude = np.minimum(self._amplitude, np.where(interim.is_seen, ample, np.inf))
        held = np.abs(interim.step_response).max(axis=0) * self._amplitude
        slow_used = (held * np.sqrt(len(config.inputs)) / allowed[:, None]).max(axis=0)
        is_wanted = config.leaves("explore.hold") and 2 * self._hold < _SLOW_HOLD
        is_wanted = is_wanted and not config.path.states
        self._slow = (is_wanted & interim.is_seen) * _SLOW_SHARE / np.maximum(slow_used, 1.0)
        soon = np.abs(interim.step_response[: interim.delay + 2 * self._hold]).max(axis=0)
        swing = soon @ self._amplitude + np.minimum(held @ self._slow, _SLOW_SWING * allowed)
        self._holder.next_round(config, swing, interim.noise, self._x)
        is_larger = (self._amplitude > np.sqrt(_GROWTH) * before).any()
        is_larger |= (is_waiting & (self._amplitude >= paced)).any()
        self._is_growing = bool(is_larger or self._hold > 1.25 * hold or not interim.is_seen.all())

    def _signal_to_noise(self, interim: InterimModel) -> Array:
        """For each input, what a unit move does at this hold, as a share of a clear response."""
        effect = np.abs(interim.pulse_response(2 * self._hold)).max(axis=0) / interim.noise[:, None]
        return np.maximum(effect.max(axis=0) / _CLEAR, np.finfo(float).eps / self._range)

    def _next_hold(self, interim: InterimModel, used: Array) -> int:
        """About half the rise time, unless that leaves room for only feeble moves."""
        hold, longer = self._hold, min(self._hold + max(self._hold // 2, 1), _LONGEST_HOLD)
        if not interim.is_seen.all():  # The plant may be slow, or late.
            is_past_friction = (self._amplitude >= _BREAKAWAY * self._range).all()
            return longer if is_past_friction and used.max() < 1 / _GROWTH else hold
        if (used > 1).any() and (self._amplitude < _BREAKAWAY * self._range / 2).any():
            return max(2 * hold // 3, 2)
        size = np.linalg.norm(interim.step_response / interim.noise[:, None], axis=1)
        rise = 1 + int((size >= _RISEN * size.max(axis=0)).argmax(axis=0).max()) - interim.delay
        has_room = (used < 1).all() or (self._amplitude >= _BREAKAWAY * self._range).all()
        return min(max(rise // 2, 2 * hold // 3, 2), longer if has_room else hold)
