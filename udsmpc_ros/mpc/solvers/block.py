"""A dual active-set method that enters many rows at once, for programs with many variables.

With  y = -f - A' lam,  the dual of the program is

    min |f + A' lam|^2 / 2 + b . lam   over lam >= 0.

Its gradient is the rows' gap, b - A y, and its Hessian is their Gram matrix, G = A A'. A pass
takes the active rows and a block of the most violated, and minimises over them as Lawson and
Hanson do for non-negative least squares. DAQP reads all of A for each row that it enters. This
reads it once for a block, and leaves the arithmetic to BLAS. Where it stalls, DAQP goes on.
"""

import math
import time

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from udsmpc_ros.arrays import FINE_ROUNDING, Array
from udsmpc_ros.mpc.solvers import Answer
from udsmpc_ros.mpc.solvers.daqp import Daqp

# This many rows enter in a pass. More would mostly leave again in the same pass.
_ENTERING = 32
# A tenth of what `is_optimal` allows.
_TOLERANCE = 1e-10
# A warm start takes about five passes, and a state far beyond its limits a few hundred.
_MOST_PASSES = 1000
# An entering row's multiplier: as good as zero, but safe to divide by.
_TINY = 1e-100


class BlockActiveSet:
    def __init__(self, A: Array, multipliers: Array) -> None:
        self._A = A
        #: The k active rows: their indices, their multipliers, a copy of them, and their G (k, k).
        self._active = np.flatnonzero(multipliers > 0)
        self._lam, self._rows = multipliers[self._active], A[self._active]
        self._gram = self._rows @ self._rows.T

    def solve(self, f: Array, b: Array, seconds: float) -> Answer | None:
        deadline, tolerance = time.perf_counter() + seconds, _TOLERANCE + 1e-15 * np.abs(f).max()
        for number in range(_MOST_PASSES):
            y = -f - self._lam.dot(self._rows)
            gap = b[self._active] - self._rows.dot(y)
            is_tight = np.abs(gap).max(initial=0) <= tolerance
            # A warm start says little of what is violated, until its own rows are tight again.
            if number or is_tight:
                others = b - self._A.dot(y)
                others[self._active] = 0
                (violated,) = (others < -tolerance).nonzero()
                if is_tight and not len(violated):
                    return y, self._multipliers()
                new = violated[others[violated].argsort()[:_ENTERING]]
                self._enter(new)
                gap = np.concatenate([gap, others[new]])
            lam = _descend(self._gram, self._lam, gap)
            if lam is None or time.perf_counter() > deadline:
                break
            (stay,) = lam.nonzero()
            self._active, self._lam, self._rows = self._active[stay], lam[stay], self._rows[stay]
            self._gram = self._gram[stay].take(stay, axis=1)
        seconds = deadline - time.perf_counter()
        return Daqp(self._A, self._multipliers()).solve(f, b, seconds) if seconds > 0 else None

    def _multipliers(self) -> Array:
        multipliers = np.zeros(len(self._A))
        multipliers[self._active] = self._lam * (self._lam > _TINY)
        return multipliers

    def _enter(self, new: Array) -> None:
        k, self._active = len(self._active), np.concatenate([self._active, new])
        self._lam = np.concatenate([self._lam, np.full(len(new), _TINY)])
        self._rows = self._A[self._active]
        gram = np.empty((len(self._active), len(self._active)))
        gram[:k, :k], gram[k:] = self._gram, self._rows[k:] @ self._rows.T
        gram[:k, k:] = gram[k:, :k].T
        self._gram = gram


def _descend(gram: Array, lam: Array, gap: Array) -> Array | None:
    """From lam > 0 to the dual's minimum over the rows that do not reach zero on the way.

    With G = L L', the minimum over all is  lam - L'^-1 L^-1 gap.  Holding row j at zero moves it
    along  L'^-1 q,  where q is  L^-1 e_j  made orthogonal to the q of the rows already held.
    """
    k = len(lam)
    L = gram.copy().T  # LAPACK works on columns.
    # With this ridge, a step along dependent rows is long instead of undefined, and the first row
    # that it meets leaves. The next pass starts from the true gap, so no error remains.
    L[np.diag_indices(k)] += FINE_ROUNDING
    L, failed = dpotrf(L, lower=True, clean=False, overwrite_a=True)
    if failed:
        return None
    setpoint = lam - dtrsv(L, dtrsv(L, gap, lower=True), lower=True, trans=True)
    lam, free, held = lam.copy(), np.ones(k), np.empty((k, k))
    for count in range(k):
        j = (
            setpoint / (lam + _TINY)
        ).argmin()  # The first to reach zero on the way to the new multipliers.
        if not setpoint[j] < 0:
            break
        lam += lam[j] / (lam[j] - setpoint[j]) * (setpoint - lam)
        np.abs(lam, out=lam)  # Rounding may leave a tie just below zero.
        q = np.zeros(k)
        q[j], free[j] = 1.0, 0.0
        q = dtrsv(L, q, lower=True, overwrite_x=True)
        q -= held[:count].dot(q).dot(held[:count])
        np.multiply(q, 1 / math.sqrt(q.dot(q)), out=held[count])
        along = dtrsv(L, q, lower=True, trans=True, overwrite_x=True)
        setpoint -= setpoint[j] / along[j] * along
        setpoint *= free
    return setpoint
