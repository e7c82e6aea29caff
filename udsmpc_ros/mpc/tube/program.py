"""Stochastic tube MPC. With u_k = K s_k + feedforward_k + v_k on the nominal model,

    min  sum of |v_k|^2_W + |smoothing (v_(k+1) - v_k)|^2_W
         + sum over the rows of (left side - bound + back-off)_+^2 / compliance.

Where no row is violated at v = 0, that is the optimum, and the loop is the Riccati law. The
scenarios set only the back-offs. The first input's own limits are hard.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import off_stops
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.responses import coasts, runs_away
from udsmpc_ros.learning.scenarios import Models, Scenarios
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.problem import Problem, tube_weights
from udsmpc_ros.mpc.situation import Recent, Situation
from udsmpc_ros.mpc.target.reachable import ReachableTarget
from udsmpc_ros.mpc.target.tightening import Tightening
from udsmpc_ros.mpc.tube.back_off import Spreads
from udsmpc_ros.mpc.tube.governor import Governor
from udsmpc_ros.mpc.tube.law import Law
from udsmpc_ros.mpc.tube.moves import Moves
from udsmpc_ros.mpc.tube.plain import solve_plainly
from udsmpc_ros.mpc.tube.policy import TubePolicy
from udsmpc_ros.mpc.tube.rows import Limits, Rows, reach

# The rows keep this share of the target's back-off, so that none is active at rest.
_OF_ROWS = 0.8
# The loop's answer to noise is taken off a row's prediction, up to this share of the back-off.
# More than that is a kick.
_OF_NOISE = 0.6
# Toward a fixed target the corrections are kept smooth over so many steps. A far one would
# otherwise buy a little time with inputs that slam to and fro along a limit. Along a target that
# moves they are not, or a limit that binds later would bend the inputs now.
_SMOOTHING = 60.0
_ONE = np.ones(1)


class _Found(NamedTuple):
    y: Array
    cost: float
    #: (H, limits)
    multipliers: Array


class _Corrected(NamedTuple):
    """The corrections (H, m) to the law, if any, and what a `Plan` says of them."""

    corrections: Array | None
    status: str = "optimal"
    cost: float = 0.0
    slack: float = 0.0
    pressed: tuple[int, ...] = ()
    is_overloaded: bool = False


_UNCORRECTED = _Corrected(None)


class _Target(NamedTuple):
    """What a situation's references and margins come to."""

    reference: Array
    input_reference: Array
    margins: Array | None
    #: Of the chance limits, (L,), and the bounds that those leave.
    back_offs: Array
    bounds: Array
    #: The references within the bounds, as s holds them, and what their moves add to the inputs.
    setpoints: list[Array]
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
        else:
            self._build(config, limits)

    def law(self) -> Array:
        """The first input where no limit binds, over s without its rest."""
        return self._law.K[:, : -self.layout.m]

    def solve(self, situation: Situation, deadline: float) -> Plan:
        """Solve by a deadline on `time.perf_counter`."""
        target = self._target(situation)
        z, load, previous = situation.z, situation.load, situation.previous
        back_offs, recent = target.back_offs, situation.recent
        rest = previous if situation.rest is None else situation.rest
        anchor = (z, previous) if recent is None else (recent.anchor,)
        w = np.concatenate((z, load, previous, _ONE, *target.setpoints, rest, *anchor))
        s = w[: self._width]
        feedforward, pressed = target.feedforward, target.pressed
        if self.reachable.has_others:
            s[:], others = self.reachable.shifted(s, target.bounds, deadline)
            pressed = pressed | others
        setpoint = pursued = s[self._of_setpoint]
        if self._governor and situation.pursued is not None:
            setpoint = setpoint.copy()
            held = self._governor.governed(s, situation.pursued, self.tightening.limits)
            if held is not s:  # What lies ahead on a moving target is then out of date.
                s[:], feedforward = held, None
        # The first input, and the left sides (H, limits), under the law alone.
        both = self._of_state.dot(s)
        u, left = both[: self.layout.m], both[self.layout.m :]
        if feedforward is not None:
            left += self._rows.of_corrections.dot(feedforward.ravel())
        left = left.reshape(self._steps, -1)
        if time.perf_counter() >= deadline:
            found = _Corrected(feedforward, "timeout")
        elif self._is_free(left, back_offs.tolist(), recent):
            found = _UNCORRECTED if feedforward is None else _Corrected(feedforward)
        else:
            found = self._corrected(situation, s, feedforward, left, back_offs, deadline)
            pressed = pressed.union(found.pressed)
        corrections, status, cost, slack, _, is_overloaded = found
        if corrections is not None:
            u, w = u + corrections[0], np.concatenate((w, corrections.ravel()))
        solver, policy = self._solver_name, self._policy
        return Plan(
            u, status, cost, slack, solver, w, policy, pressed, setpoint, pursued, is_overloaded
        )

    def predict(self, plan_w: Array, z: Array, load: Array) -> Array:
        """The states (N, T, n) of every scenario under a plan's policy."""
        return self._policy.roll_out(self._scenarios, plan_w, z, load)

    def next_states(self, z: Array, u: Array, load: Array) -> Array:
        """The next state of every scenario under any input, (N, n)."""
        predicted = self._scenarios.predict(np.concatenate([z, u])[None])[:, 0]
        return predicted + self._scenarios.eta[:, 0] + load

    def _build(self, config: Config, limits: Limits) -> None:
        self._range, self._is_careful = off_stops(config), config.tracking.careful
        self._rows = rows = Rows(config, self._law, limits)
        spreads = Spreads(self._law, self._scenarios, rows.of_next[: limits.chance], self._steps)
        self.tightening = Tightening(config, limits, spreads, self._scale)
        self.reachable = ReachableTarget(self._law, self.weights, limits, rows, self._scale)
        self._governor = None
        if runs_away(self.layout, self._law.model.A[0], config.horizon):
            self._governor = Governor(self._law, limits, rows)
        elif np.isfinite(config.of_inputs("max_rate")).any() and self._coasts(config):
            self._governor = Governor(self._law, limits, rows, rates_alone=True)
        self._smooth = Moves(config, self._law, limits, rows, _SMOOTHING)
        self._unsmoothed = Moves(config, self._law, limits, rows, 0.0)
        self._width = width = len(self._law.closed)
        self._of_state = np.vstack([self._law.K, rows.of_state.reshape(-1, width)])
        self._of_noise = spreads.of_noise.reshape(-1, width)
        self._noise_by_limit = [own.copy() for own in spreads.of_noise.swapaxes(0, 1)]
        #: For each limit, a mask of the rows that count, unless all do.
        self._counted = [None if own.all() else own for own in self._smooth.counts.T]
        self._ignored = np.where(self._smooth.counts, 0.0, np.inf)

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
        bounds = self.tightening.chance_bounds - back_offs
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
        self._last_target = _Target(
            reference, input_reference, margins, back_offs, bounds, setpoints, feedforward, pressed
        )
        return self._last_target

    def _is_free(self, left: Array, back_offs: list[float], recent: Recent | None) -> bool:
        """Whether the law keeps every row, with the largest back-off that the models could ask.

        Most limits are far, and are passed by their extreme rows with the worst of the noise.
        """
        tightening, ordered = self.tightening, left.copy()
        ordered.sort(axis=0)
        lows, highs = ordered[:: self._steps - 1].tolist()
        for j, bound in enumerate(tightening.bounds):
            if j >= len(back_offs):
                if not (highs[j] <= bound or (left[:, j] <= bound + self._ignored[:, j]).all()):
                    return False
                continue
            of_noise, most = _OF_ROWS * back_offs[j], _OF_NOISE * back_offs[j]
            if tightening.keeps(
                j, of_noise, bound - highs[j] - most, highs[j] - lows[j] + 2 * most
            ):
                continue
            own = left[:, j]
            if recent is not None:
                noise = self._noise_by_limit[j].dot(recent.noise)
                own = own - np.minimum(np.maximum(noise, -most), most)
            highest = own.item(own.argmax())
            travel = highest - own.item(own.argmin())
            if (counted := self._counted[j]) is not None:
                highest = own[counted].max(initial=-math.inf)
            if not tightening.keeps(j, of_noise, bound - highest, travel):
                return False
        return True

    def _corrected(
        self,
        situation: Situation,
        s: Array,
        feedforward: Array | None,
        left: Array,
        back_offs: Array,
        deadline: float,
    ) -> _Corrected:
        """Solve the quadratic program, for a law that would cross a row."""
        room, count = self.tightening.limits.bounds - left, len(back_offs)
        if situation.recent is not None and count:
            noise = self._of_noise.dot(situation.recent.noise).reshape(self._steps, count)
            most = _OF_NOISE * back_offs
            room[:, :count] += np.minimum(np.maximum(noise, -most), most)
        is_saturated = min(room[-1, count:].tolist(), default=0.0) < 0
        is_overloaded = is_saturated and self._governor is None
        is_calmed = feedforward is None and self._may_smooth(
            situation, room, back_offs, is_saturated
        )
        moves = self._smooth if is_calmed else self._unsmoothed
        if feedforward is not None:  # No move could take back a spike between two knots.
            spikes = feedforward - moves.projection @ feedforward
            room += self._rows.of_corrections.dot(spikes.ravel()).reshape(room.shape)
            feedforward = feedforward - spikes
        found = self._planned(moves, situation, s, feedforward, room, back_offs, deadline)
        if found is None:
            status = "timeout" if time.perf_counter() >= deadline else "failed"
            unknown = np.full((self._steps, self.layout.m), math.nan)
            return _Corrected(unknown, status, math.nan, math.nan, (), is_overloaded)
        beyond = (moves.effects.dot(found.y) - room) * moves.counts
        slack = float((beyond / self.tightening.sizes)[:, :count].max(initial=0.0))
        pressed = tuple(np.flatnonzero(found.multipliers[:, :count].any(axis=0)).tolist())
        corrections = moves.corrected(feedforward, found.y)
        return _Corrected(corrections, "optimal", found.cost, slack, pressed, is_overloaded)

    def _may_smooth(
        self, situation: Situation, room: Array, back_offs: Array, is_saturated: bool
    ) -> bool:
        """With several inputs, only where a chance limit binds and none is at its stop.

        A correction must follow the law's demand to hold an input there. If that were dear, the
        other inputs would be bent to keep the demand smooth. So would a single input's first move,
        by a demand that is still past the stop at the rows' end.
        """
        count, (low, high) = len(back_offs), self._range
        if self.layout.m == 1 and not (self._is_careful and is_saturated):
            return True
        least = (room + self._ignored)[:, :count].min(axis=0)
        binds = (least < self.tightening.at_most(_OF_ROWS * back_offs, room[:, :count])).any()
        return bool(binds and ((low < situation.previous) & (situation.previous < high)).all())

    def _planned(
        self,
        moves: Moves,
        situation: Situation,
        s: Array,
        feedforward: Array | None,
        room: Array,
        back_offs: Array,
        deadline: float,
    ) -> _Found | None:
        """Plan with the noise's back-offs, and again with the models' spread along that plan."""
        count, of_noise, tight = len(back_offs), _OF_ROWS * back_offs, room.copy()
        tight[:, :count] -= of_noise
        if (first := self._solved(moves, tight, back_offs, deadline)) is None:
            return None
        left = (room - moves.effects.dot(first.y))[:, :count]
        if (left + self._ignored[:, :count] >= self.tightening.at_most(of_noise, left)).all():
            return first
        regressors = self._policy.regressors(s, moves.corrected(feedforward, first.y))
        tight[:, :count] = room[:, :count] - self.tightening.along(
            of_noise, left, regressors, situation.recent
        )
        return self._solved(moves, tight, back_offs, deadline)

    def _solved(
        self, moves: Moves, room: Array, back_offs: Array, deadline: float
    ) -> _Found | None:
        stiffness = self.tightening.stiffness(-(room + self._ignored).min(axis=0), back_offs)
        compliance = (moves.is_soft * (moves.mobility / stiffness))[moves.counts]
        if self._solver_name == "cvxpy":
            answer = solve_plainly(
                self._law, moves, self.tightening.limits, room, compliance, deadline
            )
        else:
            answer = moves.solver.solve(room[moves.counts], compliance, deadline)
        if answer is None:
            return None
        y, multipliers = answer[0], np.zeros(room.shape)
        multipliers[moves.counts] = answer[1]
        return _Found(y, float(y.dot(y) + compliance.dot(answer[1] ** 2)), multipliers)
