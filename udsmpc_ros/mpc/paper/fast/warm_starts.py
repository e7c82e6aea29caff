"""A warm start among the answers to earlier solves, chosen by its dual bound.

Noise moves a closed loop to and fro, so the last answer is seldom the nearest. From step to step
only f and b change, so earlier multipliers lam stay feasible in the dual, and each gives a lower
bound on the present cost:

    -|f + A' lam|^2 / 2 - b . lam.

The start is the one with the highest bound.
"""

import numpy as np

from udsmpc_ros.arrays import Array

# This many answers are kept. Four times as many save only a tenth more of the solver's work.
_ANSWERS = 128


class WarmStarts:
    """The multipliers of the last K answers, over the rows of a relaxation."""

    def __init__(self, free: int) -> None:
        #: lam (K, rows) and A' lam (K, free). They begin as zero, which is the cold start.
        self._multipliers, self._pulls = np.zeros((_ANSWERS, 0)), np.zeros((_ANSWERS, free))
        self._count = 0

    def add(self, rows: int) -> None:
        """Note that so many rows were appended."""
        self._multipliers = np.pad(self._multipliers, ((0, 0), (0, rows)))

    def keep(self, kept: Array, A: Array) -> None:
        """Note that only some rows are left, which are `A` over y."""
        self._multipliers = self._multipliers[:, kept]
        self._pulls = self._multipliers @ A

    def remember(self, multipliers: Array, pull: Array) -> None:
        """Take an answer in place of the oldest."""
        place, self._count = self._count % _ANSWERS, self._count + 1
        self._multipliers[place], self._pulls[place] = multipliers, pull

    def best(self, f: Array, b: Array) -> Array:
        """The multipliers with the highest bound."""
        squares = np.einsum("Ki,Ki->K", self._pulls, self._pulls)
        bounds = -squares / 2 - self._pulls.dot(f) - self._multipliers.dot(b)  # Less |f|^2 / 2.
        return self._multipliers[bounds.argmax()]
