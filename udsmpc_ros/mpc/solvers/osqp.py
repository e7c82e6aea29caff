"""OSQP, which is ADMM. It finds the neighbourhood, and an active-set method finishes."""

import ctypes
import signal
from collections.abc import Callable
from functools import cache

import numpy as np
import osqp
from scipy import sparse

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.solvers import Answer, is_optimal
from udsmpc_ros.mpc.solvers.finish import finish


class Osqp:
    def __init__(self, A: Array, multipliers: Array) -> None:
        self._A = A
        self._solver = osqp.OSQP()
        self._solver.setup(
            sparse.identity(A.shape[1], format="csc"),
            np.zeros(A.shape[1]),
            sparse.csc_matrix(A),
            np.full(len(A), -np.inf),
            np.zeros(len(A)),
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-9,
            max_iter=400,
            scaling=0,  # The problem arrives whitened, with rows of unit length.
            adaptive_rho_interval=25,  # The default goes by the clock, and is not repeatable.
        )
        self._solver.warm_start(y=multipliers)

    def solve(self, f: Array, b: Array, seconds: float) -> Answer | None:
        self._solver.update(q=f, u=b)
        self._solver.update_settings(time_limit=min(seconds, 1e6))
        result = self._solver.solve(raise_error=False)
        # OSQP takes SIGINT for itself while it solves. It is passed on to whom it was meant for.
        is_interrupted = _interrupt_flag(self._solver.ext.__file__)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT or is_interrupted():
            signal.raise_signal(signal.SIGINT)
        if is_optimal(self._A, f, b, result.x, result.y, float(np.abs(f).max())):
            return result.x.copy(), result.y.copy()
        return finish(self._A, f, b, result.y, seconds)


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """OSQP's own record of the signal. The status misses one that follows the last iteration."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)
