"""The program over a few of its rows, kept warm and solved to a checked optimum.

A slack has no curvature, which the solvers need. Each is given (s - centre)^2 / 2, and the
centre is moved to the answer until that term is gone: the proximal-point method. Where no slack
is used, the first answer is already exact.
"""

import math
import time
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.fast.solvers import Adapter, Answer, is_optimal
from udsmpc_ros.mpc.fast.solvers.daqp import Daqp
from udsmpc_ros.mpc.fast.solvers.finish import finish

_MAX_CENTRES = 200


def _adapter(name: str) -> type[Adapter]:
    if name == "daqp":
        return Daqp
    from udsmpc_ros.mpc.fast.solvers.osqp import (
        Osqp,  # It takes long to import, and is seldom needed.
    )

    return Osqp


class Relaxation:
    """min |y|^2 / 2 + f . y + penalty . s  subject to  A [y, s] <= B known  and  s >= 0.

    The first rows say s >= 0, and stay for good.
    """

    def __init__(self, free: int, penalty: Array, known: int, solver: str) -> None:
        self._free, self._penalty, self._solver = free, penalty, solver
        self._scale = float(penalty.max(initial=0))
        self._A = -np.eye(free + len(penalty))[free:]
        self._B = np.zeros((len(penalty), known))
        self.multipliers = penalty.copy()
        #: The solver behind the last answer.
        self.answered_by = solver
        self._warm: Adapter | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A solver's workspace cannot be pickled. The multipliers rebuild it.
        return self.__dict__ | {"_warm": None}

    def add(self, A: Array, B: Array) -> None:
        """Append rows."""
        length = np.sqrt(np.add.reduce(A * A, 1))[:, None]
        self._A = np.concatenate([self._A, A / length])
        self._B = np.concatenate([self._B, B / length])
        self.multipliers = np.concatenate([self.multipliers, np.zeros(len(A))])
        self._warm = None

    def keep(self, kept: Array) -> None:
        """Drop the added rows whose indices are not in `kept`."""
        fixed = len(self._penalty)
        rows = np.concatenate([np.arange(fixed), fixed + kept])
        self._A, self._B, self.multipliers = self._A[rows], self._B[rows], self.multipliers[rows]
        self._warm = None

    def solve(self, f: Array, known: Array, deadline: float) -> Array | None:
        """The checked optimum [y, s], or None if no way reaches it by the deadline."""
        if not len(self._A):
            return -f
        b = self._B.dot(known)
        scale = self._scale + math.sqrt(f.dot(f))
        centre = [0.0] * len(self._penalty)
        full = np.concatenate([f, self._penalty])
        for _ in range(_MAX_CENTRES):
            answer = self._checked(full, b, scale, deadline)
            if answer is None:
                return None
            point, self.multipliers = answer
            slack = point[self._free :].tolist()
            if math.dist(slack, centre) <= 2e-9 + 1e-13 * (scale + math.hypot(*slack)):
                return point
            centre = slack
            full = np.concatenate([f, self._penalty - point[self._free :]])
        return None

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
                adapter = _adapter(name)(A, self.multipliers * first)
            self._warm, self.answered_by = None, name
            answer = adapter.solve(f, b, seconds)
            if answer is not None and is_optimal(A, f, b, *answer, scale):
                self._warm = adapter if first else None
                return answer
            guess = self.multipliers if answer is None else answer[1]
            answer = finish(A, f, b, guess, deadline - time.perf_counter())
            if answer is not None and is_optimal(A, f, b, *answer, scale + answer[1].max()):
                return answer
        return None
