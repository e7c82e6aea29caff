"""Control performance monitoring by control limits: a Shewhart chart of the tracking error.

The limits come from the standard deviation that the tuned loop predicts. Errors often beyond them
on one side are an offset, and on both in turn an oscillation, by a count of zero crossings.
Saturation is a share of steps at a stop, and restlessness a quantile of the input's moves.
"""

import math
from collections import deque

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import off_stops
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.significance import Z_ONCE
from udsmpc_ros.tuning.expectation import Expectation

# The loop is judged over this many horizons, so that one move's transient does not decide.
_HORIZONS = 6
# It is judged over this many steps at least, for which a share of them is good to about 5%.
_FEWEST_STEPS = 100
# An error is large once it is significant beside the expected noise, plus this share of the
# state's spread in the data, plus how far the set-point has lately moved.
_OF_SPREAD = 0.02
# It is worth a warning once it is large in this share of the steps.
_OFTEN = 0.4
# This many swings from one side to the other in the time judged are an oscillation.
_SWINGS = 3
# An input is restless once its usual move is this many times what the tuning allows.
_RESTLESS = 2.0
# A state is on its way while its error shrinks by this share in a third of the time judged.
_PROGRESS = 0.02
# Its offset is large once the error that no set-point's move explains is this many times the usual
# one, for as long as the loop needs to settle. Being on its way is then no excuse.
_LARGE_OFFSET = 3.0
# The periods are entered when they are judged, or after this many.
_BATCH = 64


def usual_errors(planner: Planner, expected: Expectation | None) -> Array:
    """How far each state may be from a steady set-point in a loop that does as `expected`."""
    noise = planner.estimate.noise if expected is None else expected.error
    return Z_ONCE * noise + _OF_SPREAD * planner.spread[: planner.layout.n]


def _swings(sides: Array) -> int:
    """How often a series (K,) of -1, 0 and 1 goes over from one side to the other."""
    return int(np.count_nonzero(np.diff(sides[sides != 0])))


class Performance:
    """It keeps the newest steps, and judges them only when asked."""

    def __init__(self) -> None:
        #: Rows of [x, target, u], as a ring.
        self._rows, self._count = np.empty((0, 0)), 0
        #: For the newest rows, the inputs' moves that a plan at the least cost had foreseen.
        self._foreseen: deque[Array] = deque()
        #: For each state: the error that its target's moves explain, and the steps with a large
        #: offset.
        self._explained, self._steps_off = np.empty(0), np.empty(0)
        #: x, target and u of each period that is not yet in the ring.
        self._waiting: list[Array] = []
        #: The periods since dither was last added to an input.
        self._since_dither = math.inf

    def use(self, config: Config, planner: Planner) -> None:
        """Take over settings and a planner."""
        self._catch_up()
        self._config, self._planner = config, planner
        self._large_offset = _LARGE_OFFSET * usual_errors(planner, planner.tuned)
        self._judged = max(_HORIZONS * config.near.horizon, _FEWEST_STEPS)
        if len(self._rows) != 2 * self._judged:  # The older half shows the set-points' last moves.
            kept = self._newest(2 * self._judged)
            self._rows = np.zeros((2 * self._judged, 2 * planner.layout.n + planner.layout.m))
            self._rows[: len(kept), : kept.shape[1]], self._count = kept, len(kept)

    def foresee(self, move: Array) -> None:
        """Note that the last period's input was meant to move by this much."""
        self._foreseen.append(move)
        while len(self._foreseen) >= self._judged:
            self._foreseen.popleft()

    def note_dither(self) -> None:
        """Note that the inputs' moves are no measure of the noise for now."""
        self._since_dither = 0

    def restart(self) -> None:
        """Judge only what follows."""
        self._count, self._waiting = 0, []

    def take(self, x: Array, u: Array, setpoint: Array) -> None:
        """Take a reading, the input that led to it, and its target."""
        self._waiting += x, setpoint, u
        if len(self._waiting) >= 3 * _BATCH:
            self._catch_up()

    def warnings(self) -> tuple[str, ...]:
        """What is wrong, each with its remedy."""
        self._catch_up()
        if not self._count or (expected := self._planner.tuned) is None:
            return ()
        return self._lasting(expected) or self._large_offsets(expected)

    def _catch_up(self) -> None:
        """Enter the periods that wait. With D_k the sum of the target's moves up to period k,

        explained_k = min(explained_(k-1) + move_k, error_k)
                    = D_k + min(explained_0, error_1 - D_1, .., error_k - D_k).
        """
        if not self._waiting:
            return
        rows, n = (
            np.concatenate(self._waiting).reshape(-1, self._rows.shape[1]),
            len(self._large_offset),
        )
        x, setpoint, self._waiting = rows[:, :n], rows[:, n : 2 * n], []
        before = self._rows[(self._count - 1) % len(self._rows), n : 2 * n]
        if not self._count:  # Taking over is a set-point's move too.
            before, self._explained, self._steps_off = x[0], np.zeros(n), np.zeros(n)
        moved = np.abs(setpoint - np.concatenate([before[None], setpoint[:-1]])).cumsum(axis=0)
        errors = np.abs(x - setpoint)
        explained = moved + np.minimum(np.minimum.accumulate(errors - moved), self._explained)
        steps = np.logical_and.accumulate((errors - explained > self._large_offset)[::-1]).sum(
            axis=0
        )
        self._steps_off = steps + self._steps_off * (steps == len(rows))
        self._explained = explained[-1]
        self._rows[np.arange(self._count, self._count + len(rows)) % len(self._rows)] = rows
        self._count += len(rows)
        self._since_dither += len(rows)

    def _large_offsets(self, expected: Expectation) -> tuple[str, ...]:
        if self._planner.program.tightening is None:  # Hand weights may mean an offset.
            return ()
        config, last, n = self._config, self._newest(1)[0], len(self._large_offset)
        return tuple(
            self._far_off(name, abs(value - wanted))
            for name, value, wanted, steps in zip(config.states, last, last[n:], self._steps_off)
            if config.signals[name].weight and steps > max(expected.settling, config.near.horizon)
        )

    def _far_off(self, name: str, size: float) -> str:
        return (
            f"{name} is {size:.2g} off its set-point, far more than it was tuned to be. See "
            "whether an input or a state is at its limit. If a load keeps changing, measure it, "
            "or raise tuning.activity."
        )

    def _lasting(self, expected: Expectation) -> tuple[str, ...]:
        if self._count < len(self._rows) // 2:
            return ()
        config, n, judged = self._config, self._planner.layout.n, self._judged
        x, setpoint, u = np.split(self._newest(2 * judged), [n, 2 * n], axis=1)
        setpoint = np.vstack([x[0], setpoint])  # Taking over is a set-point's move too.
        kept = np.exp(-1 / expected.settling)
        moved = filtered([1], [1, -kept], np.abs(np.diff(setpoint, axis=0)))
        usual = usual_errors(self._planner, expected)
        errors = ((x - setpoint[1:]) * (config.of_states("weight") > 0))[-judged:]
        sides = np.sign(errors) * (np.abs(errors) > usual + moved[-judged:])
        notes = self._at_limits(errors / usual, u[-judged:])
        if not notes:
            is_cycle = self._is_limit_cycle(u[-judged:])
            found = (self._error(i, errors[:, i], sides[:, i], is_cycle) for i in range(n))
            notes = list(filter(None, found))
        if config.tuning.auto and self._since_dither >= judged:
            notes += self._restless(u[-judged:])
        return tuple(notes)

    def _newest(self, count: int) -> Array:
        count = min(count, self._count, len(self._rows))
        return self._rows[np.arange(self._count - count, self._count) % max(len(self._rows), 1)]

    def _stops(self, u: Array) -> dict[str, Array]:
        """For each side, a mask (K, m) of the steps at which an input is at that limit."""
        low, high = off_stops(self._config)
        return {"min": u <= low, "max": u >= high}

    def _at_limits(self, errors: Array, u: Array) -> list[str]:
        """`errors` (K, n) are in what is usual for each."""
        config, thirds = (
            self._config,
            [np.abs(part.mean(axis=0)) for part in np.array_split(errors, 3)],
        )
        is_unmet = (thirds[2] > 1) & (thirds[2] > (1 - _PROGRESS) * thirds[1])
        states = " and ".join(np.array(config.states)[is_unmet])
        return [
            f"{name} has long been at its limit, and the set-point of {states} is not met. Widen "
            f"signals.{name}.{side}, lessen the load, or choose a set-point within reach. "
            "If none of that fits, check that neither the drive nor the sensor is reversed."
            for side, stopped in self._stops(u).items()
            for name, share in zip(config.inputs, stopped[len(u) // 3 :].mean(axis=0))
            if states and share > 1 - _OFTEN / 2
        ]

    def _is_limit_cycle(self, u: Array) -> bool:
        """Whether an input keeps going from stop to stop.

        Behind a wide back-off, the state's swings may then all lie on one side of its set-point.
        """
        stops = self._stops(u)
        sides = stops["max"].astype(int) - stops["min"]
        return any(np.abs(own).mean() >= _OFTEN and _swings(own) >= _SWINGS for own in sides.T)

    def _error(self, i: int, errors: Array, sides: Array, is_limit_cycle: bool) -> str:
        name, large = self._config.states[i], sides[sides != 0]
        if len(large) < _OFTEN * len(sides) or not sides[-len(sides) // 6 :].any():
            return ""
        if is_limit_cycle or _swings(large) >= _SWINGS:
            calm = "lower tuning.activity" if self._config.tuning.auto else "raise a rate_weight"
            return (
                f"{name} oscillates, by {errors.std():.2g} rms. Unless its load swings, the rig no "
                f"longer fits the model: state any max_rate, {calm}, or record anew."
            )
        _, before, now = (np.abs(part).mean() for part in np.array_split(errors, 3))
        is_on_its_way = now < (1 - _PROGRESS) * before and abs(large.mean()) == 1
        # Hand weights may mean an offset.
        if is_on_its_way or self._planner.program.tightening is None:
            return ""
        return self._far_off(name, float(np.sqrt((errors**2).mean())))

    def _restless(self, u: Array) -> list[str]:
        config, expected = self._config, self._planner.tuned
        assert expected is not None
        ranges = config.of_inputs("max") - config.of_inputs("min")
        allowed = np.maximum(expected.activity, config.tuning.activity * ranges)
        changes = np.diff(u, axis=0)
        if foreseen := list(self._foreseen)[-len(changes) :]:
            changes[-len(foreseen) :] -= foreseen
        moves = np.quantile(np.abs(changes), 1 - _OFTEN, axis=0)
        return [
            f"{name} moves {move / size:.0%} of its range a step, far more than it was tuned to. "
            "Check the sensors for new noise, or lower tuning.activity."
            for name, move, most, size in zip(config.inputs, moves, allowed, ranges)
            if move > _RESTLESS * most
        ]
