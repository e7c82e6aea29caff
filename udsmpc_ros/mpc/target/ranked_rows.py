"""Lexicographic relaxation: least norm under soft rows, relaxed in the order of their priority.

    min |y|^2 / 2   subject to   rows y <= room.

The inputs' rows are hard. A chance limit's rows are stiff, and give way only where nothing can keep
them. Where ranks then conflict, the highest is solved for first, and what it could keep is held
while the next is added.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.nonlinear.step import UNREACHED
from udsmpc_ros.mpc.solvers.soft import SoftRows

# Under the whole pull of the cost, a chance limit's row gives way by this share of its unit.
_COMPLIANCE = 0.01
# Inputs at their stops can multiply that pull. A limit counts as crossed from this share of its
# unit.
_CROSSED = 0.3
# It is then made stiffer by this factor, and the program is solved again.
_STIFFER = 1000.0
# That plan is violent, so it is taken only if it leaves less than this share of the crossing.
_LEFT_OVER = 0.5
# Beside a lower rank, a higher one gives way by this share of that.
_HELD = 0.01


class Solution(NamedTuple):
    y: Array
    #: Each row's multiplier, and how far it is crossed, (T, limits).
    multipliers: Array
    excess: Array


class RankedRows:
    """`rows` is (T, limits, variables), of which those in the mask `counts` (T, limits) count.

    The first L limits are chance limits. Each has a rank, and a `unit` in which a crossing matters.
    """

    def __init__(self, rows: Array, counts: Array, units: Array, ranks: Array) -> None:
        self._rows, self._units, self._ranks = rows, units, ranks
        self._norms = np.linalg.norm(rows, axis=2)
        self._counts = counts & (self._norms**2 > UNREACHED * self._norms.max(axis=0) ** 2)

    def solve(self, room: Array, deadline: float) -> Solution | None:
        """For the `room` (T, limits), which is infinite where a row is not to count."""
        count, ranks = len(self._ranks), self._ranks
        found = self._solved(room, np.ones(count), deadline)
        if found is None or (crossings := self._crossings(found)).max(initial=0.0) < _CROSSED:
            return found
        stiff = self._solved(room, np.where(crossings < _CROSSED, 1, 1 / _STIFFER), deadline)
        if stiff and stiff.excess.sum() < _LEFT_OVER * found.excess.sum():
            found, crossings = stiff, self._crossings(stiff)
        if crossings.max() < 1 or len(set(ranks.tolist())) < 2:
            return found
        relaxed = room.copy()
        for rank in np.unique(ranks)[::-1]:
            own = relaxed.copy()
            own[:, :count][:, ranks < rank] = np.inf
            # However far it is crossed, a rank pulls no harder than the cost does.
            softness = np.where(ranks > rank, _HELD, max(crossings[ranks == rank].max(), 1.0))
            if (found := self._solved(own, softness, deadline)) is None:
                return None
            relaxed[:, :count] += found.excess[:, :count] * (ranks == rank)
        return found._replace(excess=self._excess(found.y, room))

    def _solved(self, room: Array, softness: Array, deadline: float) -> Solution | None:
        counts, count = self._counts & np.isfinite(room), len(softness)
        y, multipliers = np.zeros(self._rows.shape[2]), np.zeros(room.shape)
        # The distance to the farthest row is about the size of y, and so of the multipliers.
        if (pull := (-room[counts] / self._norms[counts]).max(initial=0.0)) > 0:
            compliance = np.zeros(room.shape)
            compliance[:, :count] = (
                _COMPLIANCE * softness * self._units * self._norms.max(0)[:count] / pull
            )
            solver = SoftRows(self._rows[counts], compliance[counts] > 0, persists=False)
            if (answer := solver.solve(room[counts], compliance[counts], deadline)) is None:
                return None
            y, multipliers[counts] = answer
        return Solution(y, multipliers, self._excess(y, room))

    def _crossings(self, found: Solution) -> Array:
        """The largest of each chance limit, in its unit."""
        return np.asarray((found.excess[:, : len(self._units)] / self._units).max(axis=0))

    def _excess(self, y: Array, room: Array) -> Array:
        return np.asarray(np.where(self._counts, self._rows @ y - room, 0.0).clip(0))
