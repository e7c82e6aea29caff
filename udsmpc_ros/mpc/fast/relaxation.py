"""The program over a few of its rows, kept warm and solved to a checked optimum.

A slack has no curvature, which the solvers need. Each is given (s - centre)^2 / 2, and the
centre is moved to the answer until that term is gone: the proximal-point method. Where no slack
is used, the first answer is already exact.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.fast.solvers import Adapter, Answer, is_optimal
from udsmpc_ros.mpc.fast.solvers.daqp import Daqp
from udsmpc_ros.mpc.fast.solvers.finish import finish

_MAX_CENTRES = 200


def _adapter(name: str) -> type[Adapter]:
    if name == "daqp":
        return Daqp
    # It takes long to import, and is seldom needed.
    from udsmpc_ros.mpc.fast.solvers.osqp import Osqp

    return Osqp


class Rows(NamedTuple):
    """of_y y - loosening s[slack] <= of_known known + bounds[bound].  A hard row has slack -1."""

    of_y: Array
    slack: Array
    loosening: Array
    of_known: Array
    bound: Array


class Relaxation:
    """min |y|^2 / 2 + f . y + penalty . s  subject to some `Rows`, and to s >= 0.

    A slack that none of the rows has is zero at the optimum, and is left out.
    """

    def __init__(self, free: int, penalty: Array, known: int, solver: str) -> None:
        self._free, self._all_penalties, self._solver = free, penalty, solver
        self._scale = float(penalty.max(initial=0))
        #: The solver behind the last answer.
        self.answered_by = solver
        #: The indices of the slacks that an answer holds after y.
        self.slacks = none = np.empty(0, int)
        self._multipliers = np.empty(0)
        self._bounds: Array | None = None
        self._use(Rows(np.empty((0, free)), none, np.empty(0), np.empty((0, known)), none), none)

    def __getstate__(self) -> dict[str, Any]:
        # A solver's workspace cannot be pickled. The multipliers rebuild it.
        return self.__dict__ | {"_warm": None}

    @property
    def multipliers(self) -> Array:
        """Those of the rows, in the last answer."""
        return self._multipliers[len(self.slacks) :]

    def add(self, rows: Rows) -> None:
        """Append rows."""
        multipliers = np.concatenate([self.multipliers, np.zeros(len(rows.slack))])
        self._use(Rows(*map(np.concatenate, zip(self.rows, rows))), multipliers)

    def keep(self, kept: Array) -> None:
        """Drop the rows whose indices are not in `kept`."""
        self._use(Rows(*(part[kept] for part in self.rows)), self.multipliers[kept])

    def solve(self, f: Array, known: Array, bounds: Array, deadline: float) -> Array | None:
        """The checked optimum [y, s], or None if no way reaches it by the deadline."""
        if not len(self._A):
            return -f if time.perf_counter() < deadline else None
        if bounds is not self._bounds:
            self._bounds = bounds
            self._b[len(self.slacks) :] = bounds[self.rows.bound] / self._lengths
        b = self._B.dot(known) + self._b
        scale = self._scale + math.sqrt(f.dot(f))
        centre = [0.0] * len(self._penalty)
        full = np.concatenate([f, self._penalty])
        for _ in range(_MAX_CENTRES):
            answer = self._checked(full, b, scale, deadline)
            if answer is None:
                return None
            point, self._multipliers = answer
            slack = point[self._free :].tolist()
            if math.dist(slack, centre) <= 2e-9 + 1e-13 * (scale + math.hypot(*slack)):
                return point
            centre = slack
            full = np.concatenate([f, self._penalty - point[self._free :]])
        return None

    def _use(self, rows: Rows, multipliers: Array) -> None:
        """Write s >= 0 and then the rows as  A [y, s] <= B known + b,  each of unit length."""
        of_slacks = self._all_penalties.copy()  # The multiplier of a slack that is not used.
        of_slacks[self.slacks] = self._multipliers[: len(self.slacks)]
        self.rows, self.slacks = rows, np.unique(rows.slack[rows.slack >= 0])
        count, free = len(self.slacks), self._free
        self._lengths = np.sqrt(np.einsum("ij,ij->i", rows.of_y, rows.of_y) + rows.loosening**2)
        self._A = np.zeros((count + len(rows.slack), free + count))
        self._A[:count, free:] = -np.eye(count)
        self._A[count:, :free] = rows.of_y
        self._A[count:, free:] = (rows.slack[:, None] == self.slacks) * -rows.loosening[:, None]
        self._A[count:] /= self._lengths[:, None]
        self._B = np.zeros((len(self._A), rows.of_known.shape[1]))
        self._B[count:] = rows.of_known / self._lengths[:, None]
        self._b = np.zeros(len(self._A))
        self._penalty = self._all_penalties[self.slacks]
        self._multipliers = np.concatenate([of_slacks[self.slacks], multipliers])
        self._bounds = None
        self._warm: Adapter | None = None

    def _checked(self, f: Array, b: Array, scale: float, deadline: float) -> Answer | None:
        """The chosen solver, warm; then the active set from where it ended; then the other."""
        A = self._A
        for name in (self._solver, "osqp" if self._solver == "daqp" else "daqp"):
            if (seconds := deadline - time.perf_counter()) <= 0:
                break
            first = name == self._solver
            if first and self._warm is not None:
                adapter = self._warm
            else:
                adapter = _adapter(name)(A, self._multipliers * first)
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
