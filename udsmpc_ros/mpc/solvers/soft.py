"""Soft constraints with a quadratic penalty, by DAQP:

    min |y|^2 / 2 + sum over the rows of (A y - b)_+^2 / (2 compliance).

A row whose `compliance` is zero is hard.
"""

import math
import time
from typing import Any

import daqp
import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.solvers import Answer
from udsmpc_ros.mpc.solvers.finish import finish

# DAQP's mark of a soft row.
_SOFT = 8
# Of the optimality conditions, as a share of the largest violation at y = 0.
_TOLERANCE = 1e-7


class SoftRows:
    """Keeps the rows A, and DAQP's factorisation from one solve to the next.

    Where DAQP fails, a solver that `persists` goes on by QR. With many rows that takes seconds.
    """

    def __init__(self, A: Array, is_soft: Array, persists: bool = True) -> None:
        self._persists = persists
        self._lengths = np.linalg.norm(A, axis=1)
        self._A, self._is_soft = A / self._lengths[:, None], is_soft
        self._to_unit_rows, self._is_hard = is_soft / self._lengths**2, 1.0 - is_soft
        self._model: daqp.Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_model": None}  # A solver's workspace cannot be pickled.

    def solve(self, b: Array, compliance: Array, deadline: float) -> Answer | None:
        """The checked optimum and its multipliers, or None if there is none by the deadline."""
        b, compliance = b / self._lengths, compliance * self._to_unit_rows
        if (size := -b.item(b.argmin())) <= 0:
            return np.zeros(self._A.shape[1]), np.zeros(len(b))
        b = b / size  # DAQP's tolerances are absolute.
        warm_then_cold = [self._by_daqp] * (1 if self._model is None else 2)
        for method in warm_then_cold + [self._with_slacks] * self._persists:
            if (seconds := deadline - time.perf_counter()) <= 0:
                break
            answer = method(b, compliance, seconds)
            if answer is not None and self._is_optimal(b, compliance, *answer):
                return size * answer[0], size * answer[1] / self._lengths
            self._model = None
        return None

    def _by_daqp(self, b: Array, compliance: Array, seconds: float) -> Answer | None:
        if self._model is None:
            self._model, count = daqp.Model(), self._A.shape[1]
            sense = (_SOFT * self._is_soft).astype(np.intc)
            flag, _ = self._model.setup(np.eye(count), np.zeros(count), self._A, b, None, sense)
            self._model.settings = {"primal_tol": 1e-9, "cycle_tol": 50}
        else:
            flag = self._model.update(bupper=b)
        if flag < 0:
            return None
        self._model.settings = {"time_limit": 0.0 if seconds == math.inf else seconds}
        self._model.soft_weights(rho_u=compliance + self._is_hard)
        y, _, flag, info = self._model.solve()
        return (y, info["lam"]) if flag > 0 else None

    def _with_slacks(self, b: Array, compliance: Array, seconds: float) -> Answer | None:
        """With a variable of its own for each row's slack, all rows are hard."""
        rows = np.hstack([self._A, -np.diag(np.sqrt(compliance))])
        answer = finish(rows, np.zeros(rows.shape[1]), b, np.zeros(len(b)), seconds)
        return answer and (answer[0][: self._A.shape[1]], answer[1])

    def _is_optimal(self, b: Array, compliance: Array, y: Array, multipliers: Array) -> bool:
        """The KKT conditions: a row is crossed by `compliance` times its multiplier. NaN fails."""
        gap = b + compliance * multipliers - self._A.dot(y)
        residuals = np.abs(
            np.concatenate((np.minimum(gap, multipliers), y + multipliers.dot(self._A)))
        )
        return bool(
            residuals.item(residuals.argmax()) <= _TOLERANCE * (1 + max(map(abs, y.tolist())))
        )
