"""Nonlinear MPC by the real-time iteration: a Gauss-Newton step or a few, from the last plan."""

import math
import time
from dataclasses import dataclass

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import off_stops
from udsmpc_ros.data.angles import centres
from udsmpc_ros.errors import UndefinedFeatureError
from udsmpc_ros.learning.model import Model
from udsmpc_ros.mpc.nonlinear.step import GaussNewton, Guess
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.schedule import Schedule
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.target.tightening import Tightening
from udsmpc_ros.mpc.tube.program import TubeProgram

# A step has settled if it moves the first inputs by less than this share of their spread in the
# data.
_SETTLED = 0.5
# Otherwise more steps follow, up to this many in a period, which bounds its time.
_MOST_PASSES = 5
# Far from the target, full steps overshoot. The step length falls by this factor when a step undoes
# the last.
_SHORTER = 4.0
# It grows again by this factor in each period, so it recovers in about ten.
_LONGER = 1.15
# Under `tracking.careful` a step has a trust region: it moves a state that a feature reads by at
# most this share of the data's range, or of two radians for an angle. A tangent holds no further.
_STRIDE = 0.5
# A guess keeps this share of an input's range from its stops. At a stop a feature may have no
# slope, as u^2 has none at 0, and the plan would never leave.
_INSIDE = 0.03
# A plan at a stop may be a local minimum. A second start is then tried once in this many periods.
_STUCK_FOR = 5
# That is taken if it leaves this share of the cost, so that two plans alike do not alternate.
_CLEARLY_BETTER = 0.8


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


class NonlinearProgram:
    """It remembers its last plan, and takes each solve to come one period later."""

    def __init__(
        self, config: Config, model: Model, tube: TubeProgram, eta: Array, step: GaussNewton
    ) -> None:
        self.layout, self.preview, self._step = layout, _, _ = tube.layout, step.preview, step
        self._strides = np.full(layout.n, np.inf)
        self._is_careful = config.tracking.careful and bool(model.features)
        if self._is_careful:
            is_angle = np.isin(layout.signal, list(centres(config)))
            widths = np.where(is_angle, 2.0, np.ptp(model.seen, axis=0))[: layout.n]
            self._strides = np.where(model.terms.bends[: layout.n], _STRIDE * widths, np.inf)
        self._model, self._tube, self._eta = model, tube, eta
        self._policy = _OpenLoop(config.horizon, layout.n, layout.m)
        self._guess: Guess | None = None
        self._schedule: Schedule | None = None
        self._held_for = 0
        self._share, self._inside = 1.0, off_stops(config, _INSIDE)

    @property
    def tightening(self) -> Tightening:
        """The tube's back-offs."""
        return self._tube.tightening

    def use_limits(self, config: Config) -> None:
        """Take the limits and the risk of other settings."""
        self._step.use_limits(config)
        self._inside = off_stops(config, _INSIDE)

    def law(self) -> Array:
        """That of the tangent."""
        return self._tube.law()

    def solve(self, situation: Situation, deadline: float) -> Plan:
        """Take the step by a deadline on `time.perf_counter`, or raise for an undefined feature."""
        x, last, steps = situation.z[: self.layout.n], self._guess, self.preview
        starts = [Guess(np.tile(x, (steps, 1)), np.tile(situation.previous, (steps, 1)))]
        if last is not None:
            # Moved to the reading, which also follows an angle that is turned back.
            X = np.vstack([last.X[1:], 2 * last.X[-1] - last.X[-2]]) + (x - last.X[0])
            starts.insert(0, Guess(X, np.vstack([last.U[1:], last.U[-1]])))
        back_offs = self.tightening.with_margins(situation.margins)
        (setpoint, pressed), self._schedule = (
            self._step.reachable_reference(situation, back_offs),
            situation.schedule,
        )
        # A plan can stray to where the model overflows. It then starts again from the present.
        with np.errstate(all="ignore"):
            for start in starts:
                inside = start._replace(U=start.U.clip(*self._inside))
                if guess := self._settled(situation, setpoint, back_offs, inside, deadline):
                    break
            # A plan that saves money is meant to stay at its stops.
            if guess and situation.schedule is None and self._is_stuck(guess):
                guess = self._from_middle(situation, setpoint, back_offs, guess, deadline)
        self._guess = guess
        status = "optimal"
        if guess is None:
            regressor = np.concatenate([situation.z, situation.previous])
            if undefined := self._model.terms.undefined(regressor):
                raise UndefinedFeatureError(
                    f"features.{undefined[0]} is not finite at the present signals."
                )
            status = "timeout" if time.perf_counter() >= deadline else "failed"
            guess = Guess(
                np.full(setpoint.shape, math.nan), np.full((steps, self.layout.m), math.nan)
            )
        w, pressed = np.concatenate([guess.U.ravel(), guess.X.ravel()]), pressed | guess.pressed
        found = (guess.U[0], status, guess.cost, guess.slack, "daqp", w, self._policy, pressed)
        return Plan(*found, setpoint[0], limit_costs=guess.limit_costs, given_up=guess.given_up)

    def predict(self, plan_w: Array, z: Array, load: Array) -> Array:
        """The states (N, T, n) of every scenario under a plan's inputs."""
        inputs, states = self._policy.split(plan_w)[0], []
        own_loads, every = self._own_loads(z, inputs[0], load), np.tile(z, (len(self._eta), 1))
        for u, eta, w in zip(inputs, self._eta.transpose(1, 0, 2), self._measured(z)):
            held = np.tile(u, (len(every), 1))
            terms = self._model.terms(np.hstack([every, held]))
            states.append(np.einsum("Nit,Nt->Ni", self._model.samples, terms) + own_loads + eta)
            every = self.layout.advance(every, held, states[-1], w)
        return np.stack(states, axis=1)

    def _measured(self, z: Array) -> Array:
        """w_1 .. w_T of each scenario, (T, N, p): the forecast, with one of its past errors."""
        count, horizon, _ = self._eta.shape
        coming, schedule = (
            np.tile(z[self.layout.newest_measured], (horizon, count, 1)),
            self._schedule,
        )
        if schedule is not None and schedule.measured is not None:
            steps = np.arange(1, horizon + 1)
            coming[:] = schedule.measured.take(steps, axis=0, mode="clip")[:, None]
            if (errors := schedule.measured_errors) is not None and len(errors):
                drawn = errors[np.arange(count) % len(errors)].take(steps, axis=1, mode="clip")
                coming += np.nan_to_num(drawn).swapaxes(0, 1)
        return coming

    def _settled(
        self, situation: Situation, setpoint: Array, back_offs: Array, guess: Guess, deadline: float
    ) -> Guess | None:
        """Steps from a guess until one changes little."""
        found, last = None, np.zeros(self.layout.m)
        self._share = min(self._share * _LONGER, 1.0)
        for _ in range(_MOST_PASSES):
            better = self._step.improved(
                situation, setpoint, back_offs, guess, deadline, self._share
            )
            if better is None:
                break
            if not self._model.features:  # The step is exact.
                return better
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

    def _is_stuck(self, guess: Guess) -> bool:
        """Whether an input has been at a stop for some more periods."""
        low, high = self._inside
        is_held = ((guess.U[0] <= low) | (guess.U[0] >= high)).any()
        self._held_for = self._held_for + 1 if is_held and self._is_careful else 0
        return self._held_for % _STUCK_FOR == _STUCK_FOR - 1

    def _from_middle(
        self, situation: Situation, setpoint: Array, back_offs: Array, guess: Guess, deadline: float
    ) -> Guess:
        """A second start, from the middle of the data's inputs, or the guess if that is as good.

        A bend that turns over near a stop makes a local optimum there.
        """
        middle = self._model.seen[:, -self.layout.m :].mean(axis=0).clip(*self._inside)
        other: Guess | None = guess._replace(U=np.tile(middle, (len(guess.U), 1)))
        share, self._share = self._share, 1.0
        for _ in range(2):  # A cost is that of the last tangent, so the last step must be small.
            other = other and self._settled(situation, setpoint, back_offs, other, deadline)
        self._share = share
        return other if other and other.cost < _CLEARLY_BETTER * guess.cost else guess

    def _own_loads(self, z: Array, u: Array, load: Array) -> Array:
        """The load (N, n) with which each model agrees with the nominal one here."""
        apart = self._model.weights - self._model.samples
        return load + apart @ self._model.terms(np.concatenate([z, u]))
