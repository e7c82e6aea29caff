"""Trip limits, and the count of what is a violation, outside the solver. It holds no method."""

import math

import numpy as np

from udsmpc_ros.arrays import ROUNDING, Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits


class Limits:
    """Trip limits, and what counts as a violation."""

    def __init__(self, config: Config) -> None:
        self.chance = chance_limits(config)
        self._bounds = self.chance.bounds + ROUNDING * np.abs(self.chance.bounds)
        n = len(config.states)
        self._of_x, self._of_u = (
            part.T.copy() for part in np.split(self.chance.coefficients, [n], 1)
        )
        self._limits_inputs = bool(self._of_u.any())
        #: Where each limit is on one state alone: its place, its coefficient and the bound.
        self._simple: list[tuple[int, float, float]] | None = None
        if not self._limits_inputs and (np.count_nonzero(self._of_x, axis=0) == 1).all():
            limits, places = self._of_x.T.nonzero()
            factors = self._of_x[places, limits].tolist()
            self._simple = list(zip(places.tolist(), factors, self._bounds.tolist()))
        signals = enumerate(config.signals[name] for name in config.states)
        self._trips = [
            (i, s) for i, s in signals if s.trip_min > -math.inf or s.trip_max < math.inf
        ]

    def tripped(self, x: list[float]) -> str:
        """Which trip limit `x` has left, or nothing. NaN has left none."""
        for i, signal in self._trips:
            if x[i] < signal.trip_min or x[i] > signal.trip_max:
                limits = f"[{signal.trip_min:g}, {signal.trip_max:g}]"
                return f"{signal.name} = {x[i]:g} left its trip limits {limits}; call reset."
        return ""

    def excess(self, x: Array, u: Array, bounds: Array | None = None) -> Array:
        """How far a state, and the input that led to it, lie beyond each chance limit, (..., L).

        `bounds` (..., L) take the place of the stated ones.
        """
        bounds = self._bounds if bounds is None else bounds + ROUNDING * np.abs(bounds)
        excess = x.dot(self._of_x) - bounds
        return excess + u.dot(self._of_u) if self._limits_inputs else excess

    def excesses(self, x: Array, u: Array, bounds: Array | None) -> list[float]:
        """The same for one period. Plain floats are quicker there."""
        if self._simple is None or bounds is not None:
            return list(self.excess(x, u, bounds).tolist())
        return [factor * x.item(i) - bound for i, factor, bound in self._simple]

    def violated(self, x: Array, u: Array, bounds: Array | None = None) -> Array:
        """Whether they violate any. The arrays may share leading axes."""
        return np.asarray((self.excess(x, u, bounds) > 0).any(axis=-1))
