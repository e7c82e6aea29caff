"""Target calculation for the tube: the reference, or the nearest point within the tightened limits.

A reference beyond a limit would keep rows active for good, and an active row is a controller of
far higher gain than the tuned one.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.problem import Weights
from udsmpc_ros.mpc.solvers.soft import SoftRows
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.rows import Limits, Rows

# A target moves a limit's left side for good if this share of its largest effect is left at the
# rows' end. A swing or a starting current dies away, and is the rows' to keep.
_LASTING = 0.2
# Moving an input's rest costs this share of moving a reference as far, both in their spreads.
_OF_REST = 1e-3
# The share of a violation at the rows' end that is left.
_COMPLIANCE = 1e-4


class ReachableTarget:
    """`scale` (n + m) holds a typical size of each state and input."""

    def __init__(self, law: Law, weights: Weights, limits: Limits, rows: Rows, scale: Array):
        n, m, count = law.layout.n, law.layout.m, limits.chance
        tracked, coefficients = weights.running.diagonal(), limits.coefficients[:count]
        #: The limits of a single tracked state, that state, and its coefficient.
        is_own = (np.count_nonzero(coefficients, axis=1) == 1) & coefficients[:, :n].dot(
            tracked > 0
        ).astype(bool)
        self._own = [
            (int(j), int(i), float(coefficients[j, i]))
            for j, i in zip(*np.nonzero(coefficients * is_own[:, None]))
        ]
        # Any other limit is judged at the rows' end, since a slow state may never come to rest.
        is_tracked = tracked > 0
        usual = np.mean(tracked[is_tracked] * scale[:n][is_tracked] ** 2) if tracked.any() else 1.0
        self._shifts = np.zeros((len(law.closed), n + m))
        self._shifts[law.setpoints][:n, :n] = np.diag(
            is_tracked / np.sqrt(np.where(is_tracked, tracked, 1))
        )
        self._shifts[-m:, n:] = np.diag(scale[n:] / np.sqrt(_OF_REST * usual))
        effects = rows.of_state[:, :count] @ self._shifts
        sizes = np.linalg.norm(effects, axis=2)
        # An input's first leap shows only the law's gain, so it is no part of the largest effect.
        sizes[: len(sizes) // 4, coefficients[:, n:].any(axis=1)] = 0
        self._lasting = np.flatnonzero(sizes[-1] > _LASTING * sizes.max(axis=0))
        self._at_end, self._compliance = (
            rows.of_state[-1, self._lasting],
            _COMPLIANCE * sizes[-1, self._lasting] ** 2,
        )
        self._is_other = ~is_own[self._lasting]
        #: Whether `shifted` has any limit to keep.
        self.has_others = bool(self._is_other.any())
        self._solver = SoftRows(effects[-1, self._lasting], np.ones(len(self._lasting), dtype=bool))

    def clipped(self, reference: Array, bounds: Array) -> tuple[Array, set[int]]:
        """A reference (n,) or (K, n) within its states' own `bounds`, and those that cut it.

        The bounds are (L,), or (K, L) where they change.
        """
        pressed = set()
        for j, i, coefficient in self._own:
            if reference.ndim == 1:  # A set-point, for which scalars are several times quicker.
                if coefficient * reference.item(i) > (bound := bounds.item(j)):
                    reference = reference.copy()
                    reference[i] = bound / coefficient
                    pressed.add(j)
            elif (is_beyond := coefficient * reference[:, i] > bounds[..., j]).any():
                reference = reference.copy()
                reference[:, i] = np.where(is_beyond, bounds[..., j] / coefficient, reference[:, i])
                pressed.add(j)
        return reference, pressed

    def shifted(self, s: Array, bounds: Array, deadline: float) -> tuple[Array, set[int]]:
        """s with its references and rests moved for the other limits, and those that moved them."""
        room = bounds[self._lasting] - self._at_end.dot(s)
        room = np.where(self._is_other, room, np.maximum(room, 0))
        if (
            room.min() >= 0
            or (answer := self._solver.solve(room, self._compliance, deadline)) is None
        ):
            return s, set()
        return s + self._shifts.dot(answer[0]), set(self._lasting[answer[1] > 0].tolist())
