"""Adaptive constraint tightening: it counts violations, which drive `guarantee.margins`.

While a reading is missing it adds a Gaussian back-off: a quantile of the Kalman filter's error.
"""

from collections.abc import Callable

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.period.limits import Limits
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.guarantee.margins import Margins
from udsmpc_ros.mpc.plan import Plan
from udsmpc_ros.mpc.schedule import Schedule
from udsmpc_ros.mpc.tube.back_off import deviations

# A limit on inputs alone has no noise to size its margin by, and gets this share of itself.
_LEAST_SCALE = 1e-6
# The fewest steps that a state is given to come back within a limit.
_LEAST_PATIENCE = 10
# An input can help a limit if its effect on it is this share of the strongest input's.
_HELPFUL = 0.1
# A back-off is worth a word once it costs a set-point this share of the state's spread in the data.
_MUCH = 0.5
# The back-off for a missing reading keeps this share a period, so that it does not swing with each
# reading of a slow sensor.
_FADING = 0.99
# In violations: a tenth moves a tube's back-off by about 1%, which is not worth a new target.
_DEAD_BAND = 0.1


class Risk:
    """Counts the steps under control."""

    def __init__(self, config: Config) -> None:
        self._config, self.limits, self.margins = config, Limits(config), Margins()
        self._controlled = self._violations = 0
        #: (L, m): the way in which each input pushes a limit's left side down, or 0 for none.
        self._relief = np.zeros((0, len(config.inputs)))
        #: (L,): the back-offs that the estimate's own error calls for.
        self._for_gaps: Array | None = None

    @property
    def violation_rate(self) -> float:
        """The share of controlled steps that ended outside a chance constraint."""
        return self._violations / max(self._controlled, 1)

    def restart_counts(self) -> None:
        """Count violations from now."""
        self._controlled = self._violations = 0
        self.margins.restart_counts()

    def follow(self, config: Config, planner: Planner | None) -> None:
        """Take over new settings, and the sizes of a planner's noise and back-offs."""
        if config is not self._config:
            self._config, self.limits = config, Limits(config)
        if config.risk.rate is None:
            return
        chance = self.limits.chance
        if planner is None:  # The promise names its limits from the start.
            self.margins.configure(chance, config.risk.rate, _LEAST_PATIENCE, 0 * chance.bounds)
            return
        tube = planner.program.tightening
        of_x, of_u = np.split(chance.coefficients, [planner.layout.n], axis=1)
        noise = np.linalg.norm(of_x * planner.estimate.noise, axis=1)
        self.margins.configure(
            chance,
            config.risk.rate,
            max(config.near.horizon, _LEAST_PATIENCE),
            np.maximum(noise, _LEAST_SCALE * np.abs(chance.bounds)),
            None if tube is None else (tube.back_offs, tube.limits.most),
            _DEAD_BAND if config.tracking.careful else 0.0,
        )
        effects = (of_x @ planner.step_response[: config.near.horizon] + of_u) * planner.spread[
            planner.layout.n :
        ]
        peaks = np.take_along_axis(effects, np.abs(effects).argmax(axis=0)[None], axis=0)[0]
        is_helpful = np.abs(peaks) >= _HELPFUL * np.abs(peaks).max(axis=1, keepdims=True)
        self._relief = -np.sign(peaks) * is_helpful

    def margins_with(self, covariance: Array | None, planner: Planner) -> Array | None:
        """The margins (L,), widened for a state that is only estimated, with this `covariance`."""
        rate, chance = self._config.risk.rate, self.limits.chance
        margins = None if rate is None else self.margins.values
        if covariance is None:
            self._for_gaps = None
            return margins
        if self._for_gaps is None or len(self._for_gaps) != len(chance.bounds):
            self._for_gaps = np.zeros(len(chance.bounds))
        of_x, tube = chance.coefficients[:, : len(covariance)], planner.program.tightening
        spread = np.sqrt(np.maximum((of_x.dot(covariance) * of_x).sum(axis=1), 0.0))
        for_gaps = deviations(rate or self._config.risk.epsilon1) * spread
        self._for_gaps = np.maximum(for_gaps, _FADING * self._for_gaps)
        own = 0.0 if tube is None else tube.back_offs
        return np.hypot(own, self._for_gaps) - own + (0.0 if margins is None else margins)

    def count(
        self,
        x: Array,
        u: Array,
        plan: Plan | None,
        stops: Callable[[], Array],
        estimate: Callable[[], Array],
        was_ours: bool,
        bounds: Array | None,
    ) -> None:
        """Take a step's outcome. `stops` gives the inputs at a limit, with its sign.

        `estimate` gives the model's state z. `bounds` (L,) are those of this period, where
        they are not the stated ones.
        """
        excesses = self.limits.excesses(x, u, bounds)
        is_beyond = bool(excesses) and max(excesses) > 0
        self._controlled += 1
        self._violations += is_beyond
        if self._config.risk.rate is None or not was_ours:
            return
        helpless, believed = False, None
        if is_beyond:
            helpless = ((self._relief == 0) | (self._relief == stops())).all(axis=1)
            believed = self.limits.excesses(estimate()[: len(x)], u, bounds)
        self.margins.count(excesses, () if plan is None else plan.pressed, helpless, believed)

    def given_up(self, plan: Plan) -> list[str]:
        """A warning for each limit that yields to one of a higher priority."""
        names = self.limits.chance.names
        return [
            f"{names[lower]} is given up to keep {names[higher]}, which has the higher priority."
            for lower, higher in plan.given_up
            if max(lower, higher) < len(names)
        ]

    def held_off(
        self, reference: Array, plan: Plan, planner: Planner, schedule: Schedule | None
    ) -> list[str]:
        """A warning for each state that a back-off holds far from a set-point within its limits."""
        if plan.aim is None or not plan.pressed:
            return []
        config, names = self._config, self.limits.chance.names
        allowed = reference.clip(config.of_states("min"), config.of_states("max"))
        distances = np.abs(plan.aim - allowed) * (config.of_states("weight") > 0)
        if schedule is not None:  # A limit that a forecast has moved is no back-off.
            is_stated = np.array_equal(schedule.bounds[0], self.limits.chance.bounds)
            distances *= schedule.tracked * is_stated
        limits = " and ".join(names[j] for j in sorted(plan.pressed) if j < len(names))
        return [
            f"{name} is held {distance:.3g} off its set-point, to keep its distance from {limits}. "
            "Raise risk.rate, move the limit, or lessen the disturbances."
            for name, distance, spread in zip(config.states, distances, planner.spread)
            if distance > _MUCH * spread
        ]
