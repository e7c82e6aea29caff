"""Input design for active fault diagnosis: the least pulse that would show a sound rig."""

import math
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.experiment.room import Room
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.effects import detrended
from udsmpc_ros.significance import Z_SEARCH

# The deepest pulse crosses this share of the input's range in the model's data.
_INTO_DATA = 0.75
#: A hold lasts until the deepest pulse would have moved the reading by this many standard
#: deviations.
CLEAR = 25.0
# The model's response, less a quadratic, in standard errors. This is significant even at half the
# model's gain.
_ENOUGH = 2 * Z_SEARCH
#: A hold lasts at least this many steps.
SHORTEST = 6
# A hold spans at least this many readings of a slow sensor, or it might fall between two.
_READINGS = 3
# It lasts at most this many horizons once the pulse has its depth, which bounds the harm.
_HORIZONS = 2
# A first pulse of more than this share of the deepest would spare the rig little.
_WORTH_TRYING = 0.6
# An integrator's step response grows by more than this factor in its second half.
_INTEGRATES = 1.5
# A ramp takes this many times as long as an answer does to show.
_RAMP = 2
# The states' trend is taken to be steeper than its fit by up to this many standard errors.
_OF_TREND = 1.0


class Pulse(NamedTuple):
    """The input is taken back from `start` to `depth` in `ramp` steps, and kept there for `length`.

    The reading is judged from `hold` steps before the pulse acts until as many after.
    """

    depth: float
    length: int
    hold: int
    start: float = 0.0
    ramp: int = 0

    @property
    def steps(self) -> int:
        """For how long the input is off its stop."""
        return self.ramp + self.length

    def depths(self, steps: Array) -> Array:
        """How far the input is asked back, so many `steps` from the beginning."""
        depths = np.interp(steps, [-1, self.ramp], [self.start, self.depth])
        return np.asarray(depths * (steps < self.steps))


class Pulses:
    """Of input `j`, at its upper `stop` (1) or its lower one (-1), for the reading of state `i`,
    which comes once in `spacing` periods."""

    def __init__(
        self, config: Config, planner: Planner, i: int, j: int, stop: int, spacing: float
    ) -> None:
        signal, layout = config.signals[config.inputs[j]], planner.layout
        self._state, self._room, self._spacing = i, Room(config), spacing
        self._rate, self._delay = signal.max_rate * config.period, layout.delay
        self._noises, self._noise = planner.tuned_noise, float(planner.tuned_noise[i])
        #: The response (K, n) of the states to a unit step back from the stop.
        self._back = -stop * planner.step_response[:, :, j]
        #: The stop, how far back from it the model's data begins, and the deepest pulse's depth.
        self.at = signal.max if stop > 0 else signal.min
        # The loop may have dwelt in a flat stretch since, so it also enters the fitted data.
        ranges = [own[:, layout.n + j] for own in (planner.seen, planner.fitted)]
        depths = stop * (self.at - np.clip(ranges, signal.min, signal.max))
        depths = depths[: 1 + np.isfinite(ranges[1]).all()]
        self.known = float(depths[0].min())
        self.deepest = float((depths.min(axis=1) + _INTO_DATA * np.ptp(depths, axis=1)).max())
        if not self.deepest > self.known:  # The model was given, and has no data.
            self.known, self.deepest = 0.0, _INTO_DATA * (signal.max - signal.min) / 2
        self._shortest = max(SHORTEST, round(_READINGS * spacing))
        self._longest = _HORIZONS * config.near.horizon + int(self.deepest / self._rate)
        self._longest = max(self._longest, self._shortest)
        #: The hold of a rig that answers at once, and of one that does only within its data.
        self.hold, self._long_hold = self._hold_for(0.0), self._hold_for(self.known)
        own = self._back[:, i]
        self.integrates = bool(abs(own[-1]) > _INTEGRATES * abs(own[len(own) // 2]))

    @property
    def shown(self) -> float:
        """How far the deepest pulse would move the reading while it lasts."""
        effect = self._effect(Pulse(self.deepest, self.hold, self.hold))
        return float(np.abs(effect[: self._delay + self.hold, self._state]).max())

    def next(self, states: Array, flat: float | None) -> Pulse | None:
        """The next pulse after these `states` (K, n), or None if the limits leave no room.

        `flat` is how far back the input has been without an answer, or None before the first try.
        """
        for wanted in self._wanted(states, flat):
            if (share := self._share(states, wanted)) < 1:
                wanted = wanted._replace(depth=wanted.start + share * (wanted.depth - wanted.start))
            if share == 1 or self._information(wanted, len(states)) > Z_SEARCH:
                return wanted
        return None

    def _wanted(self, states: Array, flat: float | None) -> list[Pulse]:
        """The pulses that would teach enough, the better first."""
        if flat is None:
            gentle = Pulse(self.deepest, self.hold, self.hold)
            # An integrator keeps what a pulse adds. A sharp one, long watched, adds the least.
            if self.integrates:
                hold = min(2 * self.hold, self._longest)
                length = max(SHORTEST // 2, math.ceil(_WORTH_TRYING * self.deepest / self._rate))
                gentle = Pulse(self.deepest, min(length, hold), hold)
            if (share := _ENOUGH / self._information(gentle, len(states))) <= _WORTH_TRYING:
                return [gentle._replace(depth=share * self.deepest)]
        short = Pulse(self.deepest, self.hold, self.hold, flat or 0.0)
        # A limit that is crossed leaves no room to size a pulse by. So it goes down by a ramp,
        # which the first answer ends.
        if self._room.is_pushed_beyond(states[-1], self._effect(short), self._noises):
            short = short._replace(ramp=_RAMP * (self.hold + self._delay))
        long = short._replace(length=self._long_hold, hold=self._long_hold)
        # Where the deepest pulse has no room, short ones get there soonest.
        return [long] if self._share(states, long) == 1 else [short, long]

    def _share(self, states: Array, pulse: Pulse) -> float:
        """The model is suspect, so the states are taken to go on as they have, or to stay."""
        effect, count = self._effect(pulse), len(states)
        slope, x = np.polyfit(np.arange(1 - count, 1), states, 1)
        slope_error = _OF_TREND * self._noises * math.sqrt(12 / (count**3 - count))
        slopes = (0 * slope, slope + slope_error * np.sign(effect.sum(axis=0)))
        paths = (x + np.outer(1 + np.arange(len(effect)), own) for own in slopes)
        # The reading says whether a limit is crossed. A line through a bend would overshoot it.
        return min(self._room.share(path, effect, self._noises, states[-1]) for path in paths)

    def _information(self, pulse: Pulse, watched: int) -> float:
        """By how many standard errors a sound rig's answer would stand out."""
        response = self._effect(pulse)[self._delay :, self._state][: 2 * pulse.hold]
        response = np.pad(response, (min(pulse.hold, watched + self._delay), 0))
        size = float(np.linalg.norm(detrended(response[:, None])))
        return max(size / self._noise / math.sqrt(self._spacing), 1e-300)

    def _effect(self, pulse: Pulse) -> Array:
        """The states' response (K, n), where the pulse's first `start` does nothing."""
        steps, rate = np.arange(1, len(self._back) + 1), min(self._rate, pulse.depth)
        down = np.minimum(rate * steps, pulse.depth)
        moves = down - np.minimum(rate * (steps - pulse.length).clip(0), down)
        changes, response = np.diff((moves - pulse.start).clip(0), prepend=0), 0 * self._back
        for k in np.flatnonzero(changes):
            response[k:] += changes[k] * self._back[: len(response) - k]
        return response

    def _hold_for(self, flat: float) -> int:
        """The steps after which the deepest pulse shows clearly, if its first part does nothing."""
        response = self._effect(Pulse(self.deepest, self._longest, 0, flat))[self._delay :]
        is_clear = np.abs(response[: self._longest, self._state]) >= CLEAR * self._noise
        return max(int(is_clear.argmax()) + 1 if is_clear.any() else self._longest, self._shortest)
