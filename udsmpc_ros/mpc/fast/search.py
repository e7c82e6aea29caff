"""Finding the violated rows of a large program by rolling every scenario out."""

from typing import Protocol

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.constraints import Constraints
from udsmpc_ros.mpc.fast.prediction import Prediction

#: A row of the program: (constraint, scenario).
Row = tuple[int, int]
#: A violated constraint adds so many rows, since the runners-up would often be violated next.
ADDED = 6
# A shortlist holds at most one scenario in so many.
_SHORTLIST = 12


class Search(Protocol):
    """A way to check every row."""

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        """The worst rows of each constraint g whose left side exceeds bounds[g] somewhere."""

    def rows(self, rows: list[Row]) -> Array:
        """The left sides of these rows, over w."""


class RollOutSearch:
    """Needs no constraint matrix, so its memory grows with N T n and no faster.

    The rounds of a solve meet mostly the same few scenarios. So a roll-out of all that finds a
    violation makes a shortlist of those nearest to it, which is checked alone until it holds.
    """

    def __init__(self, prediction: Prediction, constraints: Constraints) -> None:
        self._prediction, self._constraints = prediction, constraints
        coefficients = constraints.coefficients[: constraints.sampled]
        self._steps = constraints.step[: constraints.sampled]
        #: Most constraints bound one signal, by this factor. The rest are sums, or rates.
        self._signal = np.abs(coefficients).argmax(axis=1)
        self._factor = coefficients[np.arange(len(coefficients)), self._signal]
        signals = prediction.layout.n + prediction.layout.m
        self._is_sum = (np.count_nonzero(coefficients, axis=1) > 1) | (self._signal >= signals)
        self._signal[self._is_sum] = 0
        self._shortlist: tuple[Array, Prediction] | None = None

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        if not len(bounds):
            return []
        if self._shortlist is not None:
            scenarios, prediction = self._shortlist
            if sides := self._exceeding(prediction, w, bounds):
                return [(g, int(scenarios[i])) for g in sides for i in _highest(sides[g], ADDED)]
        sides, self._shortlist = self._exceeding(self._prediction, w, bounds), None
        if sides and (share := len(self._prediction.scenarios) // _SHORTLIST // len(sides)):
            scenarios = np.unique([_highest(values, share) for values in sides.values()])
            self._shortlist = scenarios, self._prediction.take(scenarios)
        return [(g, int(i)) for g in sides for i in _highest(sides[g], ADDED)]

    def rows(self, rows: list[Row]) -> Array:
        which, scenarios = np.array(rows).T
        return self._prediction.rows(self._constraints, which, scenarios)

    def _exceeding(self, prediction: Prediction, w: Array, bounds: Array) -> dict[int, Array]:
        """The left side in each scenario, of each constraint that some scenario violates."""
        signals, places = prediction.roll_out(w), (self._steps, self._signal)
        extremes = (self._factor * of(signals, axis=2)[places] for of in (np.min, np.max))
        suspects = self._is_sum | ~(np.maximum(*extremes) <= bounds)
        sides = {g: self._left_side(g, signals, w) for g in np.flatnonzero(suspects).tolist()}
        return {g: values for g, values in sides.items() if not values.max() <= bounds[g]}

    def _left_side(self, g: int, signals: Array, w: Array) -> Array:
        """coefficients[g] . [x_(k+1), u_k, u_k - u_(k-1)], (N,)."""
        n, m, k = self._prediction.layout.n, self._prediction.layout.m, self._steps[g]
        if not self._is_sum[g]:
            return self._factor[g] * signals[k, self._signal[g]]
        of_signals, of_change = np.split(self._constraints.coefficients[g], [n + m])
        if not of_change.any():
            return of_signals @ signals[k]
        before = signals[k - 1, n:] if k else w[-m - 1 : -1, None]
        return of_signals @ signals[k] + of_change @ (signals[k, n:] - before)


def _highest(values: Array, count: int) -> Array:
    """The places of the highest values, in any order."""
    return np.argpartition(values, -min(count, len(values)))[-count:]
