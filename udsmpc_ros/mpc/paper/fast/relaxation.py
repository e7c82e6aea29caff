"""The proximal-point method on a few rows of the program, warm-started and checked by KKT.

A slack has no curvature, which the solvers need. Each is given (s - centre)^2 / 2, and the
centre is moved to the answer until that term is gone: the proximal-point method. Where no slack
is used, the first answer is already exact.
"""

import math
import time
from typing import Any

import numpy as np

from udsmpc_ros.arrays import ROUNDING, Array
from udsmpc_ros.mpc.paper.fast.unit_rows import Rows, UnitRows
from udsmpc_ros.mpc.paper.fast.warm_starts import WarmStarts
from udsmpc_ros.mpc.solvers import Adapter, Answer, is_optimal
from udsmpc_ros.mpc.solvers.block import BlockActiveSet
from udsmpc_ros.mpc.solvers.daqp import Daqp
from udsmpc_ros.mpc.solvers.finish import finish

# The most proximal steps. It is a guard against cycling, and no tolerance.
_MAX_CENTRES = 200
#: From this many variables on, entering rows in blocks is faster than DAQP's one at a time.
WIDE = 200


def _adapter(name: str, variables: int) -> type[Adapter]:
    if name == "daqp":
        return Daqp if variables < WIDE else BlockActiveSet
    # It takes long to import, and is seldom needed.
    from udsmpc_ros.mpc.solvers.osqp import Osqp

    return Osqp


class Relaxation:
    """min |y|^2 / 2 + f . y + penalty . s  subject to some `Rows`, and to s >= 0."""

    def __init__(self, free: int, penalty: Array, known: int, solver: str) -> None:
        self._free, self._all_penalties, self._solver = free, penalty, solver
        self._scale = float(penalty.max(initial=0))
        #: The solver behind the last answer.
        self.answered_by = solver
        self.rows = UnitRows(free, known)
        # A narrow program gains more from DAQP's factorisation of the last answer.
        self._starts = WarmStarts(free) if free >= WIDE else None
        #: The bounds that b was last worked out for.
        self._bounds: Array | None = None
        #: The slacks' first centres, where they are not zero.
        self._centre: dict[int, float] = {}
        self._follow_rows(np.empty(0))

    def __getstate__(self) -> dict[str, Any]:
        # A solver's workspace cannot be pickled. The multipliers rebuild it.
        return self.__dict__ | {"_warm": None}

    @property
    def multipliers(self) -> Array:
        """Those of the rows, in the last answer."""
        return self._multipliers[len(self._penalty) :]

    def add(self, rows: Rows) -> None:
        """Append rows."""
        self.rows.add(rows)
        self._follow_rows(np.concatenate([self.multipliers, np.zeros(len(rows.slack))]))
        if self._starts is not None:
            self._starts.add(len(rows.slack))

    def keep(self, kept: Array) -> None:
        """Drop the rows whose indices are not in `kept`."""
        self.rows.keep(kept)
        self._follow_rows(self.multipliers[kept])
        if self._starts is not None:
            self._starts.keep(kept, self.rows.A[len(self._penalty) :, : self._free])

    def resume(self, multipliers: Array, slacks: Array) -> None:
        """Go on from a nearby answer to the same program, in place of those to earlier ones."""
        self._starts, self._centre = None, dict(zip(self.rows.slacks.tolist(), slacks.tolist()))
        self._start_from(multipliers)

    def solve(self, f: Array, known: Array, bounds: Array, deadline: float) -> Array | None:
        """The checked optimum [y, s], or None if no way reaches it by the deadline."""
        rows, slacks = self.rows, len(self._penalty)
        if not len(rows.B):
            return -f if time.perf_counter() < deadline else None
        if bounds is not self._bounds:
            self._bounds = bounds
            self._b[slacks:] = bounds[rows.bound] / rows.lengths
        b = rows.B.dot(known) + self._b
        if self._starts is not None:
            self._start_from(self._starts.best(f, b[slacks:]))
        scale = self._scale + math.sqrt(f.dot(f))
        centre = [self._centre.get(slack, 0.0) for slack in rows.slacks.tolist()]
        full = np.concatenate([f, self._penalty - centre if self._centre else self._penalty])
        for _ in range(_MAX_CENTRES):
            answer = self._checked(full, b, scale, deadline)
            if answer is None:
                return None
            point, self._multipliers = answer
            slack = point[self._free :].tolist()
            if math.dist(slack, centre) <= 2e-9 + 1e-13 * (scale + math.hypot(*slack)):
                if self._starts is not None:  # At the optimum, A' lam = -(y + f).
                    self._starts.remember(self.multipliers, -f - point[: self._free])
                return point
            centre = slack
            full = np.concatenate([f, self._penalty - point[self._free :]])
        return None

    def _follow_rows(self, multipliers: Array) -> None:
        """Take up the rows as they now are, with these multipliers."""
        self._penalty = self._all_penalties[self.rows.slacks]
        self._b = np.zeros(len(self.rows.B))
        self._bounds = None
        self._start_from(multipliers)

    def _start_from(self, multipliers: Array) -> None:
        """Begin anew from multipliers of the rows. s >= 0 takes what they leave of the penalty."""
        left = self._penalty + multipliers @ self.rows.A[len(self._penalty) :, self._free :]
        self._multipliers = np.concatenate([left * (left > ROUNDING * self._penalty), multipliers])
        self._warm: Adapter | None = None

    def _checked(self, f: Array, b: Array, scale: float, deadline: float) -> Answer | None:
        """The chosen solver, warm; then the active set from where it ended; then the other."""
        A = self.rows.A
        for name in (self._solver, "osqp" if self._solver == "daqp" else "daqp"):
            if (seconds := deadline - time.perf_counter()) <= 0:
                break
            first = name == self._solver
            if first and self._warm is not None:
                adapter = self._warm
            else:
                adapter = _adapter(name, self._free)(A, self._multipliers * first)
            self._warm, self.answered_by = None, name
            answer = adapter.solve(f, b, seconds)
            if answer is not None and is_optimal(A, f, b, *answer, scale):
                self._warm = adapter if first else None
                return answer
            guess = self._multipliers if answer is None else answer[1]
            answer = finish(A, f, b, guess, deadline - time.perf_counter())
            if answer is not None and is_optimal(A, f, b, *answer, scale + answer[1].max()):
                return answer
        return None
