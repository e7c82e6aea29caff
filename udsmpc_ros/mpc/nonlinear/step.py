"""One Gauss-Newton step, from a guess of the states and the inputs, on

    min  the tracking cost
         + sum over the chance limits' rows of (left side - bound + back-off)_+^2 / compliance,

within the inputs' hard limits. The inputs run straight from knot to knot. The tube of the model's
tangent gives the target and the back-offs.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import centres
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.responses import coasts
from udsmpc_ros.mpc.nonlinear.cost import Signals, TrackingCost, less, whitening
from udsmpc_ros.mpc.nonlinear.linearisation import Linearisation
from udsmpc_ros.mpc.nonlinear.reserve import reserves
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.solvers.soft import SoftRows
from udsmpc_ros.mpc.tube.program import TubeProgram
from udsmpc_ros.mpc.tube.rows import reach

# These rows see the noise too, so they keep only this share of the target's back-off.
_OF_ROWS = 0.4
# Under `tracking.careful`, a limit that the plan crosses is made stiffer by this factor, and the
# step is taken again.
_STIFFER = 100.0
# That plan is violent, so it is used only if it leaves less than this share of the crossing.
_LEFT_OVER = 0.5
#: A row that the inputs reach by less than this share of the best one is left out.
UNREACHED = 1e-9


class Guess(NamedTuple):
    """x_1 .. x_H and u_0 .. u_(H-1), and what they came with."""

    X: Array
    U: Array
    cost: float = math.nan
    slack: float = 0.0
    pressed: frozenset[int] = frozenset()
    #: As a `Plan` has them.
    limit_costs: Array | None = None
    given_up: tuple[tuple[int, int], ...] = ()


def knot_steps(config: Config) -> Array:
    """The blocks' starts, twice those, and the last step whose input acts in time."""
    last = reach(config) - config.delay - 1
    return np.unique(np.minimum([last, *np.outer([1, 2], config.move_steps).ravel()], last))


class GaussNewton:
    """Over so many `steps`, with `knots` at some of them.

    Under `tracking.careful` the model's curvature counts only near its data.
    """

    def __init__(
        self, config: Config, model: Model, tube: TubeProgram, steps: int, knots: Array
    ) -> None:
        self.layout, self.preview = layout, _ = tube.layout, steps
        self._tube, self._is_careful, region = tube, config.tracking.careful, None
        if self._is_careful and model.features:
            is_angle = np.isin(layout.signal, list(centres(config)))
            region = np.where(is_angle, [[-np.inf], [np.inf]], model.seen)
        self._linearised = Linearisation(model, steps, region)
        #: (H, knots): the inputs from those at the knots.
        self._shape = np.transpose([np.interp(range(steps), knots, e) for e in np.eye(len(knots))])
        self._basis = np.kron(self._shape, np.eye(layout.m))
        #: The inputs as an affine function of those at the knots, and the same of their changes.
        self._inputs = np.pad(self._basis, ((0, 0), (0, 1))).reshape(steps, layout.m, -1)
        self._changes = np.diff(self._inputs, axis=0, prepend=0)
        is_knot = (self._shape == 1).any(axis=1)
        #: Inputs that keep their limits at these steps keep them at all.
        self._is_corner = is_knot | np.roll(is_knot, 1)
        self._cost, self._tightening = TrackingCost(tube.weights), tube.tightening
        self._coasts = coasts(config.near, model.linearise(), model.sizes[-layout.m :])

    def use_limits(self, config: Config) -> None:
        """Take the limits and the risk of other settings, once the tube has."""
        self._tightening = self._tube.tightening

    def reachable_reference(self, situation: Situation, back_offs: Array) -> tuple[Array, set[int]]:
        """The reference (H, n) within its states' own limits, and the limits that cut it."""
        bounds = self._tightening.limits.bounds[: len(back_offs)] - back_offs
        setpoint, pressed = self._tube.reachable.clipped(situation.reference, bounds)
        return np.atleast_2d(setpoint).take(range(self.preview), axis=0, mode="clip"), pressed

    def improved(
        self,
        situation: Situation,
        setpoint: Array,
        back_offs: Array,
        guess: Guess,
        deadline: float,
        share: float = 1.0,
    ) -> Guess | None:
        """One Gauss-Newton step."""
        signals = self._signals(situation, guess, situation.load)
        if signals is None or time.perf_counter() >= deadline:
            return None
        x, u, changes = signals
        residuals = self._cost.residuals(signals, less(x, setpoint), situation)
        if (whitened := whitening(residuals)) is None:
            return None
        if share < 1:  # The optimum without limits is drawn back toward the guess.
            guessed = guess.U[self._shape.argmax(axis=0)].ravel()
            whitened[:-1, -1] = guessed + share * (whitened[:-1, -1] - guessed)
        tightening, count = self._tightening, len(back_offs)
        coefficients, bounds = tightening.limits.coefficients, tightening.limits.bounds
        left = coefficients @ np.concatenate([x, u, changes], axis=1) @ whitened
        rows, room = left[:, :, :-1], bounds - left[:, :, -1]
        tight = room.copy()
        if count:
            tight[:, :count] -= self._back_offs_along(situation, guess, back_offs)
        if situation.usual_input is not None:
            tight[1:, count:] -= reserves(tightening.limits, situation.usual_input, self._coasts)
        is_soft = np.zeros(room.shape, dtype=bool)
        is_soft[:, :count], is_soft[1:, count:] = True, situation.usual_input is not None
        found = self._within_limits(rows, tight, is_soft, back_offs, deadline)
        if found is not None and situation.usual_input is not None:
            # A set-point that is far off can outweigh rows that the inputs reach only weakly.
            crossings = self._crossings(rows @ found[0] - room)
            if crossings.any():
                stiffer = np.where(np.pad(crossings > 0, (0, len(bounds) - count)), _STIFFER, 1.0)
                held = self._within_limits(rows, tight, is_soft / stiffer, back_offs, deadline)
                if (
                    held
                    and self._crossings(rows @ held[0] - room).max() < _LEFT_OVER * crossings.max()
                ):
                    found = held
        if found is None:
            return None
        y, multipliers, penalty = found
        point = whitened @ np.append(y, 1)
        slack = self._crossings(rows @ y - room).max(initial=0.0)
        pressed = frozenset(np.flatnonzero(multipliers[:, :count].any(axis=0)).tolist())
        cost = float(((residuals @ point) ** 2).sum()) + penalty
        return Guess(x @ point, u @ point, cost, float(slack), pressed)

    def _signals(
        self, situation: Situation, guess: Guess, load: Array, measured: Array | None = None
    ) -> Signals | None:
        """About a guess, or None where the model has no value."""
        linear = self._linearised(situation.z, load, guess.X, guess.U, self._basis, measured)
        if linear is None:
            return None
        x = linear.reshape(self.preview, self.layout.n, -1)
        return Signals(x, self._inputs, less(self._changes, situation.previous, slice(1)))

    def _within_limits(
        self, rows: Array, room: Array, softness: Array, back_offs: Array, deadline: float
    ) -> tuple[Array, Array, float] | None:
        """The least y with rows y <= room, (H, limits), its multipliers, and the rows' penalty.

        A row's `softness` scales how far it gives way, and is 0 for a hard one.
        """
        squares, multipliers = (rows**2).sum(axis=2), np.zeros(room.shape)
        counts = squares > UNREACHED * squares.max(axis=0)
        counts[:, len(back_offs) :] &= self._is_corner[:, None]
        violations = -np.where(counts, room, np.inf).min(axis=0)
        if violations.max(initial=0.0) <= 0:
            return np.zeros(rows.shape[2]), multipliers, 0.0
        stiffness = self._tightening.stiffness(violations, self._tightening.units(back_offs))
        compliance = (softness * squares.max(axis=0) / stiffness)[counts]
        # Rows that DAQP cannot solve are those of a guess that has strayed. A new start is quicker.
        solver = SoftRows(rows[counts], compliance > 0, persists=not self._is_careful)
        if (answer := solver.solve(room[counts], compliance, deadline)) is None:
            return None
        multipliers[counts] = answer[1]
        return answer[0], multipliers, float(compliance @ answer[1] ** 2)

    def _back_offs_along(self, situation: Situation, guess: Guess, back_offs: Array) -> Array:
        """The rows' back-offs (H, L) along a guess."""
        limits, count = self._tightening.limits, len(back_offs)
        left = np.hstack([guess.X, guess.U]) @ limits.coefficients[:count, : -self.layout.m].T
        regressors = self._linearised.regressors(situation.z, guess.X, guess.U)
        of_noise = _OF_ROWS * back_offs
        largest = self._tightening.at_most(of_noise, limits.bounds[:count] - left)
        return self._tightening.along(of_noise, largest, regressors, situation.recent)

    def _crossings(self, beyond: Array) -> Array:
        """How far each chance limit is crossed, in its size, if the rows are so far `beyond`."""
        shares = beyond[self.layout.delay :] / self._tightening.sizes
        return np.asarray(shares[:, : self._tightening.limits.chance].max(axis=0, initial=0.0))
