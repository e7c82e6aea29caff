"""Stochastic tube MPC. With u_k = K s_k + feedforward_k + v_k on the nominal model,

    min  sum of |v_k|^2_W + |smoothing (v_(k+1) - v_k)|^2_W
         + sum over the rows of (left side - bound + back-off)_+^2 / compliance.

Where no row is violated at v = 0, that is the optimum, and the loop is the Riccati law. The
scenarios set only the back-offs. The first input's own limits are hard.
"""

import time
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.responses import coasts, runs_away
from udsmpc_ros.learning.scenarios import Models, Scenarios
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.problem import Problem, tube_weights
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.target.reachable import ReachableTarget
from udsmpc_ros.mpc.target.tightening import Tightening
from udsmpc_ros.mpc.tube.back_off import Spreads
from udsmpc_ros.mpc.tube.corrections import Corrected, Corrector
from udsmpc_ros.mpc.tube.governor import Governor
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.policy import TubePolicy
from udsmpc_ros.mpc.tube.rows import Limits, Rows, reach

_ONE = np.ones(1)
_UNCORRECTED = Corrected(None)


class _Target(NamedTuple):
    """What a situation's references and margins come to."""

    reference: Array
    input_reference: Array
    margins: Array | None
    #: Of the chance limits, (L,), and the bounds that those leave.
    back_offs: Array
    bounds: Array
    #: [1, the references within the bounds] as s holds it, and what their moves add to the inputs.
    setpoints: Array
    feedforward: Array | None
    #: The limits that cut them.
    pressed: set[int]


class TubeProgram:
    """`scale` (n + m) holds a typical size of each state and input."""

    tightening: Tightening

    def __init__(
        self, config: Config, scenarios: Scenarios, problem: Problem, scale: Array, nominal: Models
    ) -> None:
        self.layout, self._scenarios, self._scale = Layout(config), scenarios, scale
        self.weights, self._steps = tube_weights(config, problem, nominal), reach(config)
        gain = config.tracking.load_gain if config.tracking.offset_free else 0.0
        self._law = Law(self.layout, nominal, self.weights, gain)
        self._policy = TubePolicy(self._law, config.horizon, self._steps)
        #: The steps of the reference that a solve reads.
        self.preview = max(self._steps, self._law.preview)
        self._of_setpoint = slice(
            self._law.setpoints.start, self._law.setpoints.start + self.layout.n
        )
        self._solver_name = "cvxpy" if config.solver == "cvxpy" else "daqp"
        self._last_target: _Target | None = None
        self._build(config, Limits(config))

    def use_limits(self, config: Config) -> None:
        """Take the limits and the risk of other settings."""
        limits, self._last_target = Limits(config), None
        if np.array_equal(limits.coefficients, self.tightening.limits.coefficients):
            self.tightening = Tightening(config, limits, self.tightening.spreads, self._scale)
            self._corrector.tightening = self.tightening
        else:
            self._build(config, limits)

    def law(self) -> Array:
        """The first input where no limit binds, over s without its rest."""
        return self._law.K[:, : -self.layout.m]

    def solve(self, situation: Situation, deadline: float) -> Plan:
        """Solve by a deadline on `time.perf_counter`."""
        target = self._target(situation)
        z, load, previous = situation.z, situation.load, situation.previous
        recent = situation.recent
        rest = previous if situation.rest is None else situation.rest
        anchor = (z, previous) if recent is None else (recent.anchor,)
        w = np.concatenate((z, load, previous, target.setpoints, rest, *anchor))
        s = w[: self._width]
        feedforward, pressed = target.feedforward, target.pressed
        if self.reachable.has_others:
            s[:], others = self.reachable.shifted(s, target.bounds, deadline)
            if others:  # What lies ahead on a moving target is out of reach too.
                pressed, feedforward = pressed | others, None
        setpoint = pursued = s[self._of_setpoint]
        if self._governor and situation.pursued is not None:
            setpoint = setpoint.copy()
            held = self._governor.governed(s, situation.pursued, self.tightening.limits)
            if held is not s:  # What lies ahead on a moving target is then out of date.
                s[:], feedforward = held, None
        # The first input, and the left sides (limits, H), under the law alone.
        both, m = self._of_state.dot(s), self.layout.m
        u, left = both[:m], both[m:].reshape(-1, self._steps)
        if feedforward is not None:
            left += self._rows.of_corrections.dot(feedforward.ravel()).reshape(self._steps, -1).T
        if time.perf_counter() >= deadline:
            found = Corrected(feedforward, "timeout")
        elif self._corrector.is_free(left, target.back_offs, recent):
            found = _UNCORRECTED if feedforward is None else Corrected(feedforward)
        else:
            found = self._corrector.solve(
                situation, s, feedforward, left.T, target.back_offs, deadline
            )
            pressed = pressed.union(found.pressed)
        corrections, status, cost, slack, _, is_saturated = found
        is_overloaded = is_saturated and self._governor is None
        if corrections is not None:
            u, w = u + corrections[0], np.concatenate((w, corrections.ravel()))
        solver, policy = self._solver_name, self._policy
        return Plan(
            u, status, cost, slack, solver, w, policy, pressed, setpoint, pursued, is_overloaded
        )

    def predict(self, plan_w: Array, z: Array, load: Array) -> Array:
        """The states (N, T, n) of every scenario under a plan's policy."""
        return self._policy.roll_out(self._scenarios, plan_w, z, load)

    def _build(self, config: Config, limits: Limits) -> None:
        self._rows = rows = Rows(config, self._law, limits)
        spreads = Spreads(self._law, self._scenarios, rows.of_next[: limits.chance], self._steps)
        self.tightening = Tightening(config, limits, spreads, self._scale)
        self._corrector = Corrector(config, self._law, self._policy, rows, self.tightening)
        self.reachable = ReachableTarget(self._law, self.weights, limits, rows, self._scale)
        self._governor = None
        if runs_away(self.layout, self._law.model.A[0], config.horizon):
            self._governor = Governor(self._law, limits, rows)
        elif np.isfinite(config.of_inputs("max_rate")).any() and self._coasts(config):
            self._governor = Governor(self._law, limits, rows, rates_alone=True)
        self._width = width = len(self._law.closed)
        by_limit = rows.of_state.swapaxes(0, 1).reshape(-1, width)
        # A tall matrix times a vector is quicker by columns.
        self._of_state = np.asfortranarray(np.vstack([self._law.K, by_limit]))

    def _coasts(self, config: Config) -> bool:
        sizes = self._scale[self.layout.n :]
        return config.tracking.careful and coasts(config, self._law.model, sizes)

    def _target(self, situation: Situation) -> _Target:
        """The last one, while the arrays that it was made from are the same."""
        reference, input_reference, margins = situation[3:6]
        if (last := self._last_target) is not None and (
            margins is last.margins
            and reference is last.reference
            and input_reference is last.input_reference
        ):
            return last
        back_offs = self.tightening.with_margins(margins)
        bounds = self.tightening.limits.bounds[: len(back_offs)] - back_offs
        clipped, pressed = self.reachable.clipped(reference, bounds)
        setpoints, feedforward = [clipped, input_reference], None
        if clipped.ndim > 1 or input_reference.ndim > 1:
            steps = np.arange(self.preview)
            both = np.hstack(
                [np.atleast_2d(part).take(steps, 0, mode="clip") for part in setpoints]
            )
            setpoints = [both[0]]
            if (both != both[0]).any():
                feedforward = self._law.feedforward(both, self._steps)
        in_s = np.concatenate((_ONE, *setpoints))
        self._last_target = _Target(
            reference, input_reference, margins, back_offs, bounds, in_s, feedforward, pressed
        )
        return self._last_target
