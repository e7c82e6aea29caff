"""The tightened constraints of economic MPC: chance limits, input limits and rates."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.mpc.nonlinear.cost import Signals
from udsmpc_ros.mpc.schedule import Schedule
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.target.spread_ahead import SpreadAhead
from udsmpc_ros.mpc.target.tightening import LEAST_UNIT, Tightening
from udsmpc_ros.mpc.tube.back_off import deviations
from udsmpc_ros.mpc.tube.rows import OF_BAND

# A row follows the tuned loop's answer to noise for up to this share of its back-off. Otherwise it
# would undo each reading's noise in one step, with the highest gain that there is.
_OF_NOISE = 0.9


class ScheduledRows:
    """The inputs' rows count at the steps in the mask `corners` (T,)."""

    def __init__(
        self, config: Config, tightening: Tightening, spread: SpreadAhead, corners: Array
    ) -> None:
        self._tightening, self._spread, limits = tightening, spread, tightening.limits
        n, m, count = len(config.states), len(config.inputs), limits.chance
        self._deviations = deviations(config.risk.rate or config.risk.epsilon1)
        self._fastest = config.of_inputs("max_rate") * config.period
        self._has_rate = np.isfinite(self._fastest)
        chance, (values, changes) = limits.coefficients[:count], np.split(np.eye(n + 2 * m)[n:], 2)
        changes = changes[self._has_rate]
        #: Over [x_(k+1), u_k, u_k - u_(k-1)].
        self._coefficients = np.vstack([chance, -values, values, -changes, changes])
        self._of_states = chance[:, :n]
        #: The two sides of each band.
        self._pairs = np.nonzero((chance[:, None] == -chance).all(axis=2))
        #: A mask (T, limits) of the rows that count.
        self.counts = corners[:, None] | (np.arange(len(self._coefficients)) < count)

    def left_sides(self, signals: Signals) -> Array:
        """As an affine signal, (T, limits, [variables, 1])."""
        return np.asarray(self._coefficients @ np.concatenate(signals, axis=1))

    def units(self, back_offs: Array) -> Array:
        """The size (L,) from which a crossing of each chance limit's rows matters."""
        return np.maximum(back_offs, LEAST_UNIT * self._tightening.sizes[: len(back_offs)])

    def bounds(self, situation: Situation, schedule: Schedule, back_offs: Array) -> Array:
        """(T, limits). An input that its rate keeps from a limit gets there as soon as it can."""
        steps = len(schedule.bounds)
        reach = np.arange(1, steps + 1)[:, None] * self._fastest
        low = np.minimum(schedule.low, situation.previous + reach)
        high = np.maximum(schedule.high, situation.previous - reach)
        chance = schedule.bounds - self._back_offs(schedule, back_offs)
        if situation.recent is not None:
            noise = self._tightening.spreads.of_noise @ situation.recent.noise
            # One factor for all steps keeps the answer's shape, which the inputs can follow.
            largest = np.abs(noise).max(axis=0, initial=1e-300)
            chance[: len(noise)] += noise * np.minimum(_OF_NOISE * back_offs / largest, 1)
        return np.hstack([chance, -low, high, np.tile(self._fastest[self._has_rate], (steps, 2))])

    def _back_offs(self, schedule: Schedule, at_rest: Array) -> Array:
        """(T, L). Feedback holds a tracked state, so only the others' grow along the horizon."""
        ahead = self._spread.deviations(
            self._of_states * ~schedule.tracked,
            schedule.measured_errors,
            schedule.prices is not None,
        )
        bands = np.full(schedule.bounds.shape, np.inf)
        for one, other in zip(*self._pairs):
            width = schedule.bounds[:, one] + schedule.bounds[:, other]
            bands[:, one] = np.minimum(bands[:, one], width.clip(0))
        return np.asarray(np.minimum(np.hypot(at_rest, self._deviations * ahead), OF_BAND * bands))
