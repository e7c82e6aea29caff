"""Move blocking with linear interpolation: variables y give the corrections v, and cost |y|²."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.mpc.solvers.soft import SoftRows
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.rows import Limits, Rows, reach

# A row that the moves reach by less than this share of the best of its limit lies in a dead time.
_UNREACHED = 1e-6


def interpolation(config: Config) -> Array:
    """(H, knots): the corrections v_0 .. v_(H-1), which run straight from knot to knot."""
    acting = config.horizon - config.delay
    knots = [*(step for step in config.move_steps if step < acting), acting]
    return np.transpose([np.interp(range(reach(config)), knots, own) for own in np.eye(len(knots))])


class Moves:
    """A correction's change in a step costs as much as a correction `smoothing` times its size."""

    def __init__(
        self, config: Config, law: Law, limits: Limits, rows: Rows, smoothing: float
    ) -> None:
        self.smoothing, shape, steps = smoothing, interpolation(config), reach(config)
        changes = np.diff(shape, axis=0)
        in_time = shape.T @ shape + smoothing**2 * changes.T @ changes
        whitening = [np.linalg.inv(np.linalg.cholesky(part)).T for part in (in_time, law.W)]
        #: v = basis y, (H m, moves).
        self.basis = np.kron(shape @ whitening[0], whitening[1])
        #: (H, H): from any corrections to the nearest that the moves can give.
        self.projection = shape @ np.linalg.pinv(shape)
        self._of_moves = rows.of_corrections @ self.basis
        effects = self._of_moves.reshape(steps, len(limits.bounds), len(self.basis.T))
        squares = (effects**2).sum(axis=2)
        #: How far moves that cost 1 can shift each limit's left side, squared.
        self.mobility = squares.max(axis=0)
        #: (H, limits): a mask of the rows that count.
        self.counts = squares > _UNREACHED**2 * self.mobility
        self.counts[steps - config.delay :] &= limits.coefficients[:, : law.layout.n].any(axis=1)
        #: Of each row that counts: its place among all, its limit, and whether it may be crossed.
        self.counted, (step, self.limit_of_row) = np.flatnonzero(self.counts), self.counts.nonzero()
        self.is_soft = (step > 0) | (self.limit_of_row < limits.chance)
        self.solver = SoftRows(effects[self.counts], self.is_soft)

    def added(self, y: Array) -> Array:
        """What these moves add to the rows, (H, limits)."""
        return self._of_moves.dot(y).reshape(self.counts.shape)

    def corrected(self, feedforward: Array | None, y: Array) -> Array:
        """The feedforward (H, m) with the corrections of these moves."""
        corrections = self.basis.dot(y).reshape(len(self.counts), -1)
        return corrections if feedforward is None else corrections + feedforward
