"""Constraint tightening: each limit's back-off, and the weight of its penalty.

back-off = sqrt((that for the noise)² + (that for the models' spread along the plan)²)
"""

import math

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.mpc.situation import Recent
from udsmpc_ros.mpc.tube.back_off import Spreads, deviations
from udsmpc_ros.mpc.tube.rows import Limits

# The models' spread moves a row by at most this share of how far the plan moves it.
_OF_TRAVEL = 0.5
# A row's stiffness is its penalty over the cost of the move that would correct it. It is the least
# at a small kick, and grows with the unchecked violation, so that no reference can buy a crossing.
_LEAST_STIFFNESS, _STIFFNESS = 3.0, 10.0
# `slack.weight` scales the stiffness, from its default.
_USUAL_SLACK_WEIGHT = 1e3
# Violations are measured in back-offs, or in these shares of an input's band or a signal's spread.
_INPUT_UNIT, LEAST_UNIT = 0.05, 1e-3


class Tightening:
    """`scale` (n + m) holds a typical size of each state and input."""

    def __init__(self, config: Config, limits: Limits, spreads: Spreads, scale: Array) -> None:
        self.limits, self.spreads = limits, spreads
        self._deviations = deviations(config.risk.rate or config.risk.epsilon1)
        #: The back-off that the scenarios call for at rest, (L,).
        self.back_offs = np.minimum(self._deviations * spreads.at_rest, limits.most)
        self._most = limits.most.tolist()
        self.bounds = limits.bounds.tolist()
        each = np.concatenate([scale, scale[len(config.states) :]])
        #: A typical size of each limit's left side.
        self.sizes = np.abs(limits.coefficients * each).max(axis=1, initial=0)
        is_chance = np.arange(len(limits.bounds)) < limits.chance
        self._hardness = np.where(is_chance, config.slack.weight / _USUAL_SLACK_WEIGHT, 1.0)
        bands = np.where(np.isfinite(limits.bands), limits.bands, self.sizes)
        self._least_units = LEAST_UNIT * self.sizes[is_chance]
        self._input_units = np.maximum(_INPUT_UNIT * bands, LEAST_UNIT * self.sizes)[~is_chance]

    def with_margins(self, margins: Array | None) -> Array:
        """The back-offs (L,), as the margins of `risk.rate` leave them."""
        if margins is None:
            return self.back_offs
        return np.minimum(np.maximum(self.back_offs + margins, 0.0), self.limits.most)

    def keeps(self, limit: int, of_noise: float, least: float, travel: float) -> bool:
        """Whether rows with this least room and this `travel` keep the back-off of `at_most`."""
        return least >= self._most[limit] or least >= math.hypot(of_noise, _OF_TRAVEL * travel)

    def at_most(self, of_noise: Array, room: Array) -> Array:
        """The largest back-offs (L,) of a plan that leaves this `room` (H, L) to the bounds."""
        travel = np.maximum.reduce(room) - np.minimum.reduce(room)
        return np.minimum(np.hypot(of_noise, _OF_TRAVEL * travel), self.limits.most)

    def along(
        self, of_noise: Array, largest: Array, regressors: Array, recent: Recent | None
    ) -> Array:
        """Its back-offs (H, L) for the noise and the models' spread, up to the `largest`."""
        anchor = regressors[0] if recent is None else recent.anchor
        of_models = self._deviations * self.spreads.along(regressors, anchor)
        return np.minimum(np.hypot(of_noise, of_models), largest)

    def units(self, back_offs: Array) -> Array:
        """What each limit's violations are measured in."""
        return np.concatenate((np.maximum(back_offs, self._least_units), self._input_units))

    def stiffness(self, violations: Array, units: Array) -> Array:
        """Of each limit's rows, given its largest violation if nothing were done about it."""
        return np.maximum(_STIFFNESS * violations / units, _LEAST_STIFFNESS) * self._hardness
