"""A plan along a nonlinear model: one Gauss-Newton step a period, from the last plan, on

    min  sum of |x_k - aim_k|^2_Q + |x_(k+1) - x_k|^2_swing + |u_k - u_(k-1)|^2_rate
                + |u_k - input reference|^2_R + |u_k - rest|^2_resting
         + sum over the chance limits' rows of (left side - bound + back-off)_+^2 / give,

within the inputs' hard limits. The inputs run straight from knot to knot. The tube of the model's
tangent gives the aim and the back-offs.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import off_stops
from udsmpc_ros.data.angles import centres
from udsmpc_ros.errors import UndefinedFeatureError
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.responses import coasts
from udsmpc_ros.mpc.nonlinear.linearisation import Linearisation
from udsmpc_ros.mpc.nonlinear.reserve import reserves
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.problem import matrix_root
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.solvers.soft import SoftRows
from udsmpc_ros.mpc.tube.clearance import Clearance
from udsmpc_ros.mpc.tube.program import TubeProgram
from udsmpc_ros.mpc.tube.rows import reach

# A step has settled if it moves the first inputs by less than this share of their spread in the
# data. Otherwise more steps follow, up to so many in a period.
_SETTLED, _MOST_PASSES = 0.5, 5
# Far from the aim, full steps overshoot. The share of a step that is taken falls by so much when
# one undoes the last, and grows again by so much in each period.
_SHORTER, _LONGER = 4.0, 1.15
# Under `tracking.careful` a step has a trust region: it moves a state that a feature reads by at
# most this share of the data's range, or of two radians for an angle. A tangent holds no further.
_STRIDE = 0.5
# A guess keeps this share of an input's range from its stops. At a stop a feature may have no
# slope, as u^2 has none at 0, and the plan would never leave.
_INSIDE = 0.03
# These rows see the noise too, so they keep only this share of the aim's back-off.
_OF_ROWS = 0.4
# Under `tracking.careful`, a limit that the plan crosses is made so many times stiffer, and the
# step is taken again. That plan is violent, so it is used only if it leaves less than this share.
_STIFFER, _MENDED = 100.0, 0.5
# A row that the inputs reach by less than this share of the best one is left out.
_UNREACHED = 1e-9
# On the Hessian's unit diagonal, for an input that has no cost and no effect.
_RIDGE = 1e-12


class _Guess(NamedTuple):
    """x_1 .. x_H and u_0 .. u_(H-1), and what they came with."""

    X: Array
    U: Array
    cost: float = math.nan
    slack: float = 0.0
    pressed: frozenset[int] = frozenset()


@dataclass
class _OpenLoop:
    """A plan's w is its inputs (H, m) and then its states (H, n)."""

    horizon: int
    n: int
    m: int

    def split(self, w: Array) -> tuple[Array, Array]:
        U, X = np.split(w, [len(w) // (self.n + self.m) * self.m])
        return U.reshape(-1, self.m)[: self.horizon], X.reshape(-1, self.n)[: self.horizon]

    def affine(self, w: Array) -> Array:
        return np.pad(self.split(w)[0][:, :, None], ((0, 0), (0, 0), (0, self.horizon * self.n)))


def knots(config: Config) -> Array:
    """(H, knots): the inputs from those at the knots: the blocks' starts, and twice those."""
    last = reach(config) - config.delay - 1
    places = np.unique(np.minimum([last, *np.outer([1, 2], config.move_steps).ravel()], last))
    return np.transpose(
        [np.interp(range(reach(config)), places, own) for own in np.eye(len(places))]
    )


class NonlinearProgram:
    """It remembers its last plan, and takes each solve to come one period later."""

    def __init__(self, config: Config, model: Model, tube: TubeProgram, eta: Array) -> None:
        self.layout, self.preview = layout, steps = tube.layout, reach(config)
        region, self._strides = None, np.full(layout.n, np.inf)
        self._is_careful = config.tracking.careful
        if self._is_careful:
            is_angle = np.isin(layout.signal, list(centres(config)))
            region = np.where(is_angle, [[-np.inf], [np.inf]], model.seen)
            widths = np.where(is_angle, 2.0, np.ptp(model.seen, axis=0))[: layout.n]
            self._strides = np.where(model.terms.bends[: layout.n], _STRIDE * widths, np.inf)
        self._model, self._tube, self._eta = model, tube, eta
        self._linearised, self._shape = Linearisation(model, steps, region), knots(config)
        self._basis = np.kron(self._shape, np.eye(layout.m))
        #: The inputs as an affine function of those at the knots, and the same of their changes.
        self._inputs = np.pad(self._basis, ((0, 0), (0, 1))).reshape(steps, layout.m, -1)
        self._changes = np.diff(self._inputs, axis=0, prepend=0)
        is_knot = (self._shape == 1).any(axis=1)
        #: Inputs that keep their limits at these steps keep them at all.
        self._is_corner = is_knot | np.roll(is_knot, 1)
        self._policy = _OpenLoop(config.horizon, layout.n, layout.m)
        weights = tube.weights
        parts = (weights.running, weights.swing, weights.rate, weights.R, weights.resting)
        roots = [matrix_root(part).T for part in parts if part is not None]
        self._roots = [root[root.any(axis=1)] for root in roots]
        self._guess: _Guess | None = None
        self._coasts = coasts(config, model.linearise(), model.sizes[-layout.m :])
        self._share, self._inside = 1.0, off_stops(config, _INSIDE)

    @property
    def clearance(self) -> Clearance:
        """The tube's back-offs."""
        return self._tube.clearance

    def use_limits(self, config: Config) -> None:
        """Take the limits and the risk of other settings."""
        self._tube.use_limits(config)
        self._inside = off_stops(config, _INSIDE)

    def law(self) -> Array:
        """That of the tangent."""
        return self._tube.law()

    def solve(self, situation: Situation, deadline: float) -> Plan:
        """Take the step by a deadline on `time.perf_counter`, or raise for an undefined feature."""
        x, last, steps = situation.z[: self.layout.n], self._guess, self.preview
        starts = [_Guess(np.tile(x, (steps, 1)), np.tile(situation.previous, (steps, 1)))]
        if (
            last is not None
        ):  # Moved to the reading, which also follows an angle that is turned back.
            X = np.vstack([last.X[1:], 2 * last.X[-1] - last.X[-2]]) + (x - last.X[0])
            starts.insert(0, _Guess(X, np.vstack([last.U[1:], last.U[-1]])))
        back_offs = self.clearance.with_margins(situation.margins)
        aim, pressed = self._tube.aim.clipped(
            situation.reference, self.clearance.limits.bounds[: len(back_offs)] - back_offs
        )
        aim = np.atleast_2d(aim).take(range(steps), axis=0, mode="clip")
        # A plan can stray to where the model overflows. It then starts again from the present.
        with np.errstate(all="ignore"):
            for start in starts:
                inside = start._replace(U=start.U.clip(*self._inside))
                if guess := self._settled(situation, aim, back_offs, inside, deadline):
                    break
        self._guess = guess
        if undefined := self._undefined(situation, guess):
            self._guess = None
            raise UndefinedFeatureError(
                f"features.{undefined[0]} is not finite at the present signals."
            )
        status = "optimal"
        if guess is None:
            status = "timeout" if time.perf_counter() >= deadline else "failed"
            guess = _Guess(np.full(aim.shape, math.nan), np.full((steps, self.layout.m), math.nan))
        w, pressed = np.concatenate([guess.U.ravel(), guess.X.ravel()]), pressed | guess.pressed
        return Plan(
            guess.U[0], status, guess.cost, guess.slack, "daqp", w, self._policy, pressed, aim[0]
        )

    def improved(
        self,
        situation: Situation,
        aim: Array,
        back_offs: Array,
        guess: _Guess,
        deadline: float,
        share: float = 1.0,
    ) -> _Guess | None:
        """One Gauss-Newton step. Each signal below is affine: (H, its size, [knots' inputs, 1])."""
        steps, width, z = self.preview, self._basis.shape[1], situation.z
        linear = self._linearised(z, situation.load, guess.X, guess.U, self._basis)
        if linear is None or time.perf_counter() >= deadline:
            return None
        x, u = linear.reshape(steps, -1, width + 1), self._inputs
        changes = _less(self._changes, situation.previous, slice(1))
        rest = situation.previous if situation.rest is None else situation.rest
        steady = np.atleast_2d(situation.input_reference).take(range(steps), axis=0, mode="clip")
        errors = (
            _less(x, aim),
            x[1:] - x[:-1],
            changes,
            _less(u, steady),
            _less(u, rest),
        )
        residuals = np.vstack(
            [(root @ error).reshape(-1, width + 1) for root, error in zip(self._roots, errors)]
        )
        if (whitened := _whitened(residuals)) is None:
            return None
        if share < 1:  # The optimum without limits is drawn back toward the guess.
            guessed = guess.U[self._shape.argmax(axis=0)].ravel()
            whitened[:-1, -1] = guessed + share * (whitened[:-1, -1] - guessed)
        clearance, count = self.clearance, len(back_offs)
        coefficients, bounds = clearance.limits.coefficients, clearance.limits.bounds
        left = coefficients @ np.concatenate([x, u, changes], axis=1) @ whitened
        rows, room = left[:, :, :-1], bounds - left[:, :, -1]
        tight = room.copy()
        if count:
            tight[:, :count] -= self._back_offs_along(situation, guess, back_offs)
        if situation.usual_input is not None:
            tight[1:, count:] -= reserves(clearance.limits, situation.usual_input, self._coasts)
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
                    and self._crossings(rows @ held[0] - room).max() < _MENDED * crossings.max()
                ):
                    found = held
        if found is None:
            return None
        y, multipliers, penalty = found
        point = whitened @ np.append(y, 1)
        slack = self._crossings(rows @ y - room).max(initial=0.0)
        pressed = frozenset(np.flatnonzero(multipliers[:, :count].any(axis=0)).tolist())
        cost = float(((residuals @ point) ** 2).sum()) + penalty
        return _Guess(x @ point, u @ point, cost, float(slack), pressed)

    def predict(self, plan_w: Array, z: Array, load: Array) -> Array:
        """The states (N, T, n) of every scenario under a plan's inputs."""
        inputs, states = self._policy.split(plan_w)[0], []
        own_loads, every = self._own_loads(z, inputs[0], load), np.tile(z, (len(self._eta), 1))
        for u, eta in zip(inputs, self._eta.transpose(1, 0, 2)):
            held = np.tile(u, (len(every), 1))
            terms = self._model.terms(np.hstack([every, held]))
            states.append(np.einsum("Nit,Nt->Ni", self._model.samples, terms) + own_loads + eta)
            every = self.layout.advance(every, held, states[-1])
        return np.stack(states, axis=1)

    def next_states(self, z: Array, u: Array, load: Array) -> Array:
        """The next state of every scenario under any input, (N, n)."""
        return (
            self._model.samples @ self._model.terms(np.concatenate([z, u])) + self._eta[:, 0] + load
        )

    def _settled(
        self, situation: Situation, aim: Array, back_offs: Array, guess: _Guess, deadline: float
    ) -> _Guess | None:
        """Steps from a guess until one changes little."""
        found, last = None, np.zeros(self.layout.m)
        self._share = min(self._share * _LONGER, 1.0)
        for _ in range(_MOST_PASSES):
            better = self.improved(situation, aim, back_offs, guess, deadline, self._share)
            if better is None:
                break
            if (length := (np.abs(better.X - guess.X) / self._strides).max()) > 1:
                better = better._replace(
                    X=guess.X + (better.X - guess.X) / length,
                    U=guess.U + (better.U - guess.U) / length,
                )
            moved = (better.U[0] - guess.U[0]) / self._model.sizes[-len(last) :]
            found = guess = better
            if np.abs(moved).max() < _SETTLED and length <= 1:
                break
            if (moved * last).min() < -(_SETTLED**2):
                self._share /= _SHORTER
            last = moved
        return found

    def _back_offs_along(self, situation: Situation, guess: _Guess, back_offs: Array) -> Array:
        """The rows' back-offs (H, L) along a guess."""
        limits, count = self.clearance.limits, len(back_offs)
        left = np.hstack([guess.X, guess.U]) @ limits.coefficients[:count, : -self.layout.m].T
        regressors = self._linearised.regressors(situation.z, guess.X, guess.U)
        return self.clearance.along(
            _OF_ROWS * back_offs, limits.bounds[:count] - left, regressors, situation.recent
        )

    def _crossings(self, beyond: Array) -> Array:
        """How far each chance limit is crossed, in its size, if the rows are so far `beyond`."""
        shares = beyond[self.layout.delay :] / self.clearance.sizes
        return np.asarray(shares[:, : self.clearance.limits.chance].max(axis=0, initial=0.0))

    def _undefined(self, situation: Situation, guess: _Guess | None) -> list[str]:
        """The features that have no value at the present signals, if that left no plan."""
        if guess is not None:
            return []
        return self._model.terms.undefined(np.concatenate([situation.z, situation.previous]))

    def _own_loads(self, z: Array, u: Array, load: Array) -> Array:
        """The load (N, n) with which each model agrees with the nominal one here."""
        apart = self._model.weights - self._model.samples
        return load + apart @ self._model.terms(np.concatenate([z, u]))

    def _within_limits(
        self, rows: Array, room: Array, softness: Array, back_offs: Array, deadline: float
    ) -> tuple[Array, Array, float] | None:
        """The least y with rows y <= room, (H, limits), its multipliers, and the rows' penalty.

        A row's `softness` scales how far it gives way, and is 0 for a hard one.
        """
        squares, multipliers = (rows**2).sum(axis=2), np.zeros(room.shape)
        counts = squares > _UNREACHED * squares.max(axis=0)
        counts[:, len(back_offs) :] &= self._is_corner[:, None]
        violations = -np.where(counts, room, np.inf).min(axis=0)
        if violations.max(initial=0.0) <= 0:
            return np.zeros(rows.shape[2]), multipliers, 0.0
        give = softness * squares.max(axis=0) / self.clearance.stiffness(violations, back_offs)
        give = give[counts]
        # Rows that DAQP cannot solve are those of a guess that has strayed. A new start is quicker.
        solver = SoftRows(rows[counts], give > 0, persists=not self._is_careful)
        if (answer := solver.solve(room[counts], give, deadline)) is None:
            return None
        multipliers[counts] = answer[1]
        return answer[0], multipliers, float(give @ answer[1] ** 2)


def _less(signal: Array, values: Array, steps: slice = slice(None)) -> Array:
    """An affine signal (H, its size, [variables, 1]) less constants, at some steps."""
    signal = signal.copy()
    signal[steps, :, -1] -= values
    return signal


def _whitened(residuals: Array) -> Array | None:
    """T, for which  |residuals T [y, 1]|^2  is |y|^2 plus its least value."""
    moments = residuals.T @ residuals
    size = np.sqrt(moments.diagonal()[:-1]) + 1e-150
    if not np.isfinite(moments).all():
        return None
    scaled = moments[:-1, :-1] / size / size[:, None] + _RIDGE * np.eye(len(size))
    factor, failed = lapack.dpotrf(scaled)
    if failed:
        return None
    whitened = np.eye(len(moments))
    whitened[:-1, :-1] = root = lapack.dtrtri(factor)[0] / size[:, None]
    whitened[:-1, -1] = -root @ (root.T @ moments[:-1, -1])
    return whitened
