"""The target: inputs over the horizon that meet ranked objectives. This is economic MPC.

    1. The inputs' limits are hard.
    2. The chance limits are kept, less their back-offs, in the order of their priority.
    3. The states with a set-point follow it, at the least tracking cost.
    4. With those held, the bill  sum of prices_k [x_(k+1), u_k]  is least.
    5. What is still free rests, and moves smoothly.

Objectives 3, and 4 with 5, are one quadratic program each, under 1 and 2. Both are a Gauss-Newton
step on the model, which for a linear one is exact. Where there are only set-points and constant
limits of one rank, the tube gives such a plan in closed form, by `reachable` and `steady_input`.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import RANGE_IN_SPREADS
from udsmpc_ros.learning.model import Model
from udsmpc_ros.mpc.nonlinear.cost import Signals, less, rest_of, whitening
from udsmpc_ros.mpc.nonlinear.step import GaussNewton, Guess, knot_steps
from udsmpc_ros.mpc.schedule import Schedule, steps_of
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.target.ranked_rows import RankedRows, Solution
from udsmpc_ros.mpc.target.scheduled_rows import ScheduledRows
from udsmpc_ros.mpc.target.spread_ahead import SpreadAhead
from udsmpc_ros.mpc.tube.program import TubeProgram

# A long horizon gets this many variables. The solver's time grows with their cube.
_VARIABLES = 160
# Each input gets at least this many knots, or a plan could not follow a daily tariff.
_FEWEST_KNOTS = 16
# The first knots are one period apart, up to this many, since the near future is what is applied.
_DENSE_KNOTS = 8
# In units of an input's bill for a period at its whole range: what it costs to be that range from
# its rest, and to move by it in one period. The first only breaks ties. The second spreads a
# switch over about two periods.
_RESTING, _MOVING = 1e-3, 0.2
# The cost of a move is halved where a price jumps by this share of its largest, so that a switch
# can be sharp there.
_PRICE_JUMP = 0.1
# That begins this many periods before the jump, since the plant lags.
_BEFORE_JUMP = 4
# An input with no price, or a small one, counts in those with this share of the dearest one's bill.
_LEAST_BILL = 0.01
# A price may pull a tracked state off its path by this share of its noise.
_PULLED = 0.01
# A tangent has no curvature, so its optimum lies at a stop. This weight on the distance from the
# guess, in the same units, stands in for that, as in the proximal point method.
_PROXIMAL = 3.0
# In this last share of the horizon a plan spends what it has stored, which saves only once.
_END = 0.1


class _Stage(NamedTuple):
    """The variables with a 1 appended, the rows' solution, and the money in a unit of the cost."""

    point: Array
    solution: Solution
    cost: float
    money: float = 0.0


class Target(GaussNewton):
    """`eta` (N, horizon, n) holds the scenarios' disturbances, and `scale` (n + m) usual sizes."""

    def __init__(
        self, config: Config, model: Model, tube: TubeProgram, eta: Array, scale: Array
    ) -> None:
        super().__init__(config, model, tube, steps_of(config), _knots(config))
        self.spread = SpreadAhead(self.layout, model.linearise().A[0], eta, self.preview)
        self._sizes, self._is_curved = scale[self.layout.n :], bool(model.features)
        self._noise = np.maximum(eta[:, 0].std(axis=0), 1e-4 * scale[: self.layout.n])
        gain = config.tracking.load_gain
        #: The share of a new load that is taken to have passed by each step.
        self._passed = 1 - (1 - gain) ** (np.arange(self.preview) - config.delay).clip(0)[:, None]
        self.use_limits(config)

    def use_limits(self, config: Config) -> None:
        """Take the limits and the risk of other settings."""
        super().use_limits(config)
        self._limits = ScheduledRows(config, self._tightening, self.spread, self._is_corner)
        ranges = config.of_inputs("max") - config.of_inputs("min")
        is_usable = np.isfinite(ranges) & (ranges > 0)
        self._ranges = np.where(is_usable, ranges, RANGE_IN_SPREADS * self._sizes)

    def reachable_reference(self, situation: Situation, back_offs: Array) -> tuple[Array, set[int]]:
        """The reference (T, n) within its states' own limits, and those that cut it at present."""
        schedule, n = _schedule(situation), self.layout.n
        reference = np.atleast_2d(situation.reference).take(range(self.preview), 0, mode="clip")
        is_own = self._tightening.limits.coefficients[: len(back_offs), :n] @ schedule.tracked
        bounds = np.where(is_own != 0, schedule.bounds - back_offs, np.inf)
        setpoint, _ = self._tube.reachable.clipped(reference, bounds)
        return setpoint, self._tube.reachable.clipped(reference[0], bounds[0])[1]

    def improved(
        self,
        situation: Situation,
        setpoint: Array,
        back_offs: Array,
        guess: Guess,
        deadline: float,
        share: float = 1.0,
    ) -> Guess | None:
        """The targets in turn, on the model's tangent along a guess."""
        schedule, load = _schedule(situation), situation.load
        if schedule.passing_load is not None and not schedule.tracked.any():
            load = load - self._passed * schedule.passing_load
        if (signals := self._signals(situation, guess, load, schedule.measured)) is None:
            return None
        signals = self._without_fixed(signals, schedule.fixed, situation.previous)
        if signals.x.shape[2] == 1:
            return Guess(signals.x[:, :, 0], signals.u[:, :, 0], 0.0)
        bounds = self._limits.bounds(situation, schedule, back_offs)
        left, units = self._limits.left_sides(signals), self._limits.units(back_offs)

        def solved(residuals: Array, gradient: Array | None = None) -> _Stage | None:
            if (whitened := whitening(residuals, gradient)) is None:
                return None
            sides = left @ whitened
            rows = RankedRows(sides[:, :, :-1], self._limits.counts, units, schedule.priorities)
            if (found := rows.solve(bounds - sides[:, :, -1], deadline)) is None:
                return None
            point = whitened @ np.append(found.y, 1)
            return _Stage(point, found, float(((residuals @ point) ** 2).sum()))

        has_freedom = (~schedule.fixed).sum() > schedule.tracked.sum()
        spends = has_freedom and (schedule.prices is not None or schedule.free.any())
        stage = None
        if schedule.tracked.any() or not spends:
            errors = less(signals.x, setpoint) * schedule.tracked[:, None]
            residuals = self._cost.residuals(signals, errors, situation)
            if share < 1:  # As in the method of Levenberg and Marquardt.
                near = less(signals.u, guess.U).reshape(-1, residuals.shape[1])
                damping = np.linalg.norm(residuals, axis=0) / np.linalg.norm(near, axis=0)
                weight = np.sqrt(1 / share - 1) * np.median(damping[:-1])
                residuals = np.vstack([residuals, weight * near])
            if (stage := solved(residuals)) is None:
                return None
        if spends:
            held = None if stage is None else signals.x @ stage.point
            residuals, gradient, money = self._spending(situation, signals, held, guess, share)
            if (stage := solved(residuals, gradient)) is None:
                return None
            stage = stage._replace(cost=float(gradient @ stage.point) * money, money=money)
        assert stage is not None
        return self._guess(schedule, signals, left @ stage.point, stage, units)

    def _without_fixed(self, signals: Signals, fixed: Array, previous: Array) -> Signals:
        """The variables of the `fixed` inputs join the constant."""
        if not fixed.any():
            return signals
        knots = self._shape.shape[1]
        is_fixed = np.append(np.tile(fixed, knots), False)
        substitution = np.eye(len(is_fixed))[:, ~is_fixed]
        substitution[is_fixed, -1] = np.tile(previous[fixed], knots)
        return Signals(*(signal @ substitution for signal in signals))

    def _spending(
        self, situation: Situation, signals: Signals, held: Array | None, guess: Guess, share: float
    ) -> tuple[Array, Array, float]:
        """The residuals and gradient of objectives 4 and 5, and the money in a unit of their cost.

        The tracked states are `held` on a path (T, n).
        """
        schedule, (x, u, changes) = _schedule(situation), signals
        gradient = np.zeros(x.shape[2])
        if schedule.prices is not None:
            gradient = np.einsum("ks,ksv->v", schedule.prices, np.concatenate([x, u], axis=1))
        # The most that each input adds to a period's bill over its range.
        of_knots = np.abs(gradient[:-1]).reshape(self._shape.shape[1], -1)
        bills = np.zeros(self.layout.m)
        bills[~schedule.fixed] = (of_knots / self._shape.sum(axis=0)[:, None]).max(axis=0)
        money = float((bills * self._ranges).max())
        shares = (bills * self._ranges / money).clip(_LEAST_BILL) if money else 1.0
        unit = (np.sqrt(shares) / self._ranges)[:, None]
        parts = [
            np.sqrt(_RESTING) * unit * less(u, rest_of(situation)),
            np.sqrt(_MOVING * _steadiness(schedule))[:, None, None] * unit * changes,
        ]
        if self._is_curved:
            parts.append(np.sqrt(_PROXIMAL / share) * unit * less(u, guess.U))
        if held is not None:
            ranges = np.tile(self._ranges[~schedule.fixed], self._shape.shape[1])
            travel = np.maximum((np.abs(x[:, :, :-1]) @ ranges).max(axis=0), self._noise)
            weights = schedule.tracked / np.sqrt(travel * _PULLED * self._noise)
            parts.append(weights[:, None] * less(x, held))
        residuals = np.vstack([part.reshape(-1, x.shape[2]) for part in parts])
        return residuals, gradient / (money or 1.0), money

    def _guess(
        self, schedule: Schedule, signals: Signals, sides: Array, stage: _Stage, units: Array
    ) -> Guess:
        """With what the rows, whose left `sides` are (T, limits), say of each chance limit."""
        count, delay, ranks = len(units), self.layout.delay, schedule.priorities
        multipliers, excess = (own[:, :count] for own in stage.solution[1:])
        beyond = (sides[:, :count] - schedule.bounds)[delay:] / self._tightening.sizes[:count]
        binds, is_crossed = multipliers.any(axis=0), (excess > units).any(axis=0)
        given_up = tuple(
            (int(j), int(np.where(binds, ranks, -np.inf).argmax()))
            for j in np.flatnonzero(is_crossed & (beyond[len(beyond) // 4 :] > 0).any(axis=0))
            if (binds & (ranks > ranks[j])).any()
        )
        # The multiplier of a row that cannot be kept is a penalty, and no price.
        is_costed = schedule.prices is not None and not is_crossed.any()
        lasting = multipliers[: -max(int(_END * len(multipliers)), 1)]
        return Guess(
            signals.x @ stage.point,
            signals.u @ stage.point,
            stage.cost,
            float(beyond.max(initial=0.0)),
            frozenset(np.flatnonzero(multipliers[: delay + _DENSE_KNOTS].any(axis=0)).tolist()),
            lasting.mean(axis=0) * stage.money if is_costed else None,
            given_up,
        )


def _schedule(situation: Situation) -> Schedule:
    assert situation.schedule is not None
    return situation.schedule


def _steadiness(schedule: Schedule) -> Array:
    """(T,): 1 while the prices stay, and near 0 where one jumps, since a move is then meant."""
    if (prices := schedule.prices) is None:
        return np.ones(len(schedule.bounds))
    jumps = np.abs(np.diff(prices, axis=0, prepend=schedule.last_prices[None]))
    shares = (jumps / np.abs(prices).max(axis=0).clip(1e-300)).max(axis=1)
    coming = sliding_window_view(np.pad(shares, (0, _BEFORE_JUMP)), _BEFORE_JUMP + 1).max(axis=1)
    return np.asarray(1 / (1 + (coming / _PRICE_JUMP) ** 2))


def _knots(config: Config) -> Array:
    """The steps of the knots. For prices and forecasts they reach far, ever further apart."""
    if not config.is_priced and config.near is config:
        return knot_steps(config)
    last = steps_of(config) - config.delay - 1
    count = min(max(_VARIABLES // len(config.inputs), _FEWEST_KNOTS), last + 1)
    places = np.arange(count)
    later = (places - _DENSE_KNOTS).clip(0) / max(count - 1 - _DENSE_KNOTS, 1)
    return np.asarray(places + np.floor((last + 1 - count) * later**1.5).astype(int))
