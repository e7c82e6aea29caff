"""The tube's quadratic program with soft constraints, for a law that would cross a row.

It is solved with the noise's back-offs, and again with the models' spread along that first plan.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import off_stops
from udsmpc_ros.mpc.situation import Recent, Situation
from udsmpc_ros.mpc.target.tightening import Tightening
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.moves import Moves
from udsmpc_ros.mpc.tube.plain import solve_plainly
from udsmpc_ros.mpc.tube.policy import TubePolicy
from udsmpc_ros.mpc.tube.rows import Rows, reach

# The rows keep this share of the target's back-off, so that none is active at rest.
_ROW_BACK_OFF = 0.8
# The loop's response to noise is taken off a row's prediction, up to this share of the back-off.
# More than that is a disturbance to correct.
_NOISE_ALLOWANCE = 0.6
# In steps: the time over which corrections toward a fixed target are kept smooth. A far target
# would otherwise buy a little time with inputs that slam to and fro along a limit.
_SMOOTHING = 60.0


class Corrected(NamedTuple):
    """The corrections (H, m) to the law, if any, and what a `Plan` says of them."""

    corrections: Array | None
    status: str = "optimal"
    cost: float = 0.0
    slack: float = 0.0
    pressed: tuple[int, ...] = ()
    #: Whether the law asks for more than an input has, even at the end of the rows.
    is_saturated: bool = False


class _Solution(NamedTuple):
    y: Array
    cost: float
    #: Of the rows that count.
    multipliers: Array


class Corrector:
    """Tells whether the law keeps every row, and finds the least corrections where it does not."""

    def __init__(
        self, config: Config, law: Law, policy: TubePolicy, rows: Rows, tightening: Tightening
    ) -> None:
        self._law, self._policy, self._rows, self._steps = law, policy, rows, reach(config)
        #: It may be replaced by one with other bounds on the same rows.
        self.tightening = tightening
        self._is_plain, self._is_careful = config.solver == "cvxpy", config.tracking.careful
        self._off_stops = off_stops(config)
        self._smooth = Moves(config, law, tightening.limits, rows, _SMOOTHING)
        self._unsmoothed = Moves(config, law, tightening.limits, rows, 0.0)
        of_noise, counts = tightening.spreads.of_noise, self._smooth.counts
        self._of_noise = of_noise.reshape(-1, len(law.closed))
        self._noise_by_limit = [own.copy("F") for own in of_noise.swapaxes(0, 1)]
        #: For each limit, a mask of the rows that count, unless all do.
        self._counted = [None if own.all() else own for own in counts.T]
        #: (H, limits): infinite for a row that does not count, and else 0.
        self._ignored = np.where(counts, 0.0, np.inf)

    def is_free(self, by_limit: Array, back_offs: Array, recent: Recent | None) -> bool:
        """Whether left sides (limits, H) surely keep the largest back-off that models could ask.

        Most limits are far, and are passed by their extreme rows with the worst of the noise. For
        the others the noise is taken off. Its allowance moves no row, so no extreme, beyond `most`.
        """
        tightening, peaks = self.tightening, by_limit.argmax(1).tolist()
        for j, bound in enumerate(tightening.bounds):
            highest = by_limit.item(j, peaks[j])
            if j >= len(back_offs):  # An input's limit has no back-off.
                if not (highest <= bound or (by_limit[j] <= bound + self._ignored[:, j]).all()):
                    return False
                continue
            own, back_off = by_limit[j], back_offs.item(j)
            of_noise, most = _ROW_BACK_OFF * back_off, _NOISE_ALLOWANCE * back_off
            lowest = own.item(own.argmin())
            if tightening.keeps(j, of_noise, bound - highest - most, highest - lowest + 2 * most):
                continue
            calm = own if recent is None else own - self._noise_by_limit[j].dot(recent.noise)
            highest = _within(calm.item(calm.argmax()), highest, most)
            travel = highest - _within(calm.item(calm.argmin()), lowest, most)
            if (counted := self._counted[j]) is not None:
                top = own[counted].max(initial=-math.inf)
                highest = _within(calm[counted].max(initial=-math.inf), top, most)
            if not tightening.keeps(j, of_noise, bound - highest, travel):
                return False
        return True

    def solve(
        self,
        situation: Situation,
        s: Array,
        feedforward: Array | None,
        left: Array,
        back_offs: Array,
        deadline: float,
    ) -> Corrected:
        """For the left sides (H, limits) that the law and the `feedforward` give from `s`."""
        tightening, count = self.tightening, len(back_offs)
        room = np.subtract(tightening.limits.bounds, left, order="C")
        if situation.recent is not None and count:
            noise = self._of_noise.dot(situation.recent.noise).reshape(self._steps, count)
            most = _NOISE_ALLOWANCE * back_offs
            room[:, :count] += np.minimum(np.maximum(noise, -most), most)
        is_saturated = min(room[-1, count:].tolist(), default=0.0) < 0
        if feedforward is None:
            moves = self._moves_for(situation.previous, room, back_offs, is_saturated)
        else:  # Smoothing would let a limit that binds later on a moving target bend inputs now.
            moves = self._unsmoothed
            spikes = feedforward - moves.projection @ feedforward  # No move could take them back.
            room += self._rows.of_corrections.dot(spikes.ravel()).reshape(room.shape)
            feedforward = feedforward - spikes
        found = self._planned(moves, situation, s, feedforward, room, back_offs, deadline)
        if found is None:
            status = "timeout" if time.perf_counter() >= deadline else "failed"
            unknown = np.full((self._steps, self._law.layout.m), math.nan)
            return Corrected(unknown, status, math.nan, math.nan, (), is_saturated)
        beyond = (moves.added(found.y) - room) * moves.counts
        slack = float((beyond[:, :count] / tightening.sizes[:count]).max(initial=0.0))
        active = set(moves.limit_of_row[found.multipliers.nonzero()].tolist())
        pressed = tuple(j for j in range(count) if j in active)
        corrections = moves.corrected(feedforward, found.y)
        return Corrected(corrections, "optimal", found.cost, slack, pressed, is_saturated)

    def _moves_for(
        self, previous: Array, room: Array, back_offs: Array, is_saturated: bool
    ) -> Moves:
        """Smooth corrections where a chance limit binds and no input is at its stop.

        To hold an input at its stop, a correction must follow the law's demand. If that were dear,
        the other inputs would be bent to keep the demand smooth. A single input has no others, and
        only its own first move is bent, by a demand that is still past the stop at the rows' end.
        """
        if self._law.layout.m == 1 and not (self._is_careful and is_saturated):
            return self._smooth
        count, (low, high) = len(back_offs), self._off_stops
        least = (room + self._ignored)[:, :count].min(axis=0)
        binds = least < self.tightening.at_most(_ROW_BACK_OFF * back_offs, room[:, :count])
        is_off_stops = ((low < previous) & (previous < high)).all()
        return self._smooth if binds.any() and is_off_stops else self._unsmoothed

    def _planned(
        self,
        moves: Moves,
        situation: Situation,
        s: Array,
        feedforward: Array | None,
        room: Array,
        back_offs: Array,
        deadline: float,
    ) -> _Solution | None:
        """The second solve is left out where even the largest spread would change nothing."""
        tightening, count, tight = self.tightening, len(back_offs), room.copy()
        of_noise, units = _ROW_BACK_OFF * back_offs, tightening.units(back_offs)
        tight[:, :count] -= of_noise
        if (first := self._solved(moves, tight, units, deadline)) is None:
            return None
        left = (room - moves.added(first.y))[:, :count]
        largest = tightening.at_most(of_noise, left)
        if not np.count_nonzero(left + self._ignored[:, :count] < largest):
            return first
        regressors = self._policy.regressors(s, moves.corrected(feedforward, first.y))
        along = tightening.along(of_noise, largest, regressors, situation.recent)
        tight[:, :count] = room[:, :count] - along
        return self._solved(moves, tight, units, deadline)

    def _solved(self, moves: Moves, room: Array, units: Array, deadline: float) -> _Solution | None:
        violations = -np.minimum.reduce(room + self._ignored)
        # The way back over one side of a band must not find the other side cheap to cross.
        violations = np.maximum(violations, violations.take(self.tightening.limits.other_side))
        softness = moves.mobility / self.tightening.stiffness(violations, units)
        compliance = softness.take(moves.limit_of_row) * moves.is_soft
        if self._is_plain:
            limits = self.tightening.limits
            answer = solve_plainly(self._law, moves, limits, room, compliance, deadline)
        else:
            answer = moves.solver.solve(room.take(moves.counted), compliance, deadline)
        if answer is None:
            return None
        y, multipliers = answer
        return _Solution(y, float(y.dot(y) + compliance.dot(multipliers**2)), multipliers)


def _within(value: float, centre: float, most: float) -> float:
    """The nearest number to `value` that is at `most` so far from the `centre`."""
    if value > centre + most:
        return centre + most
    return centre - most if value < centre - most else value
