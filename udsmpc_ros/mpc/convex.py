"""The call to cvxpy that the plain statements of the programs share. It holds no method."""

import time
import warnings
from typing import Any

import numpy as np

from udsmpc_ros.errors import require

# The memory of cvxpy 1.10's default grows with the square of the scenarios, to 16 GB at N = 1776.
_BACKEND = "SCIPY"


def load_cvxpy() -> Any:
    """The module, or an error that names its extra."""
    return require("cvxpy", "cvxpy", "`solver: cvxpy`, or a cost or constraint of your own,")


def solve_convex(program: Any, deadline: float) -> bool:
    """Solve tightly, or else to Clarabel's own tolerances, and check the constraints."""
    cp = load_cvxpy()
    for tolerance in (1e-11, 1e-8):
        if (seconds := deadline - time.perf_counter()) <= 0:
            break
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The status says the same.
                program.solve(cp.CLARABEL, canon_backend=_BACKEND, time_limit=seconds, **options)
        except cp.SolverError:
            continue
        if program.status == cp.OPTIMAL:
            size = 1 + max(np.abs(variable.value).max() for variable in program.variables())
            if all(np.max(limit.violation()) <= 1e-7 * size for limit in program.constraints):
                return True
    return False
