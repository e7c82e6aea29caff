"""Finishing a rough answer on its active set, by Goldfarb and Idnani's dual method.

It works on a QR factorisation, and so copes with rows that are too nearly parallel for a
solver that squares them. It is slow from a cold start, and is not used as one.
"""

import time

import numpy as np
from scipy.linalg import qr, solve_triangular

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.solvers import Answer

# A row of unit length depends on the active ones if less than this of it lies outside them.
_DEPENDENT = 1e-11


def finish(A: Array, f: Array, b: Array, guess: Array, seconds: float) -> Answer | None:
    """Minimise |y|^2 / 2 + f . y subject to A y <= b, from the multipliers in `guess`."""
    if seconds <= 0:  # The first factorisation alone takes milliseconds in a wide program.
        return None
    deadline = time.perf_counter() + seconds
    active = _independent(A, np.flatnonzero(guess > 1e-9))
    for _ in range(10 * len(A) + 100):
        if time.perf_counter() > deadline:
            return None
        y, multipliers = _on_rows(A[active], f, b[active])
        if active and multipliers.min() < -1e-11:
            del active[multipliers.argmin()]
            continue
        excess = A @ y - b
        excess[active] = 0
        worst = int(excess.argmax())
        if excess[worst] <= 1e-10 + 1e-15 * np.abs(f).max():
            full = np.zeros(len(A))
            full[active] = np.maximum(multipliers, 0)
            return y, full
        if not _enter(A, active, multipliers, worst, excess[worst]):
            return None
    return None


def _independent(A: Array, rows: Array) -> list[int]:
    if not len(rows):
        return []
    R, order = qr(A[rows].T, mode="r", pivoting=True)
    return rows[order[: np.count_nonzero(np.abs(np.diag(R)) > 1e-8)]].tolist()


def _on_rows(A: Array, f: Array, b: Array) -> Answer:
    """The minimum with these rows as equalities, and their multipliers."""
    if not len(A):
        return -f, np.empty(0)
    Q, R = np.linalg.qr(A.T)
    y = -f
    for _ in range(2):  # The second pass removes the rounding error that a large f leaves.
        y = y + Q @ solve_triangular(R, b - A @ y, trans="T", check_finite=False)
    return y, solve_triangular(R, -Q.T @ (y + f), check_finite=False)


def _enter(A: Array, active: list[int], multipliers: Array, row: int, excess: float) -> bool:
    """Raise a violated row's multiplier until it is tight, dropping the rows that it frees."""
    while active:
        Q, R = np.linalg.qr(A[active].T)
        along = Q.T @ A[row]
        fall = solve_triangular(R, along, check_finite=False)
        across = float(np.linalg.norm(A[row] - Q @ along))
        room = np.full(len(active), np.inf)
        np.divide(multipliers, fall, out=room, where=fall > _DEPENDENT)
        first = int(room.argmin())
        if across > _DEPENDENT and excess / across**2 <= room[first]:
            break
        if room[first] == np.inf:
            return False
        excess -= room[first] * across**2
        multipliers = np.delete(multipliers - room[first] * fall, first)
        del active[first]
    active.append(row)
    return True
