"""The limits that are checked outside the solver."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config


class Limits:
    """Hard limits on the input, trip limits on the state, and what counts as a violation."""

    def __init__(self, config: Config) -> None:
        self._names = config.states
        self.safe, self.dither = config.of_inputs("safe"), config.of_inputs("dither")
        self._low, self._high = config.of_inputs("min"), config.of_inputs("max")
        self._change = config.of_inputs("max_rate") * config.period
        self._trips = list(zip(config.of_states("trip_min"), config.of_states("trip_max")))
        names, named = config.states + config.inputs, config.constraints.values()
        terms = [[constraint.terms.get(name, 0.0) for name in names] for constraint in named]
        self._sums = np.vstack([np.eye(len(config.states), len(names)), *terms])
        self._least = np.concatenate([config.of_states("min"), [c.min for c in named]])
        self._most = np.concatenate([config.of_states("max"), [c.max for c in named]])

    def within_range(self, u: Array) -> Array:
        """The nearest input within min and max."""
        return np.minimum(np.maximum(u, self._low), self._high)

    def clip(self, u: Array, previous: Array) -> Array:
        """The nearest input within the rate, and then within min and max."""
        return self.within_range(
            np.minimum(np.maximum(u, previous - self._change), previous + self._change)
        )

    def tripped(self, x: Array) -> str:
        """Which trip limit `x` has left, or nothing."""
        for name, value, (low, high) in zip(self._names, x.tolist(), self._trips):
            if not low <= value <= high:
                return f"{name} = {value:g} left its trip limits [{low:g}, {high:g}]; call reset."
        return ""

    def violated(self, x: Array, u: Array) -> Array:
        """Whether a state, and the input that led to it, violate a chance constraint.

        The arrays may share leading axes. What exceeds a limit by rounding alone does not count.
        """
        sums = np.concatenate([x, u], axis=-1).dot(self._sums.T)
        return (np.maximum(self._least - sums, sums - self._most) > 1e-9 * np.abs(sums)).any(
            axis=-1
        )
