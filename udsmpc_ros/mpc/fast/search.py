"""Finding the violated rows of a large program by rolling every scenario out."""

from typing import Protocol

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.constraints import Constraints
from udsmpc_ros.mpc.fast.prediction import Prediction
from udsmpc_ros.mpc.fast.single_precision import RollOut, SinglePrecision

#: A row of the program: (constraint, scenario).
Row = tuple[int, int]
#: A violated constraint adds so many rows, since the runners-up would often be violated next.
ADDED = 6
# A wide program's round costs far more, and an idle row less, so it adds so many.
_ADDED_WIDE = 12
# With more rows of a constraint than this in doubt, a roll-out in double precision is cheaper.
_MOST_IN_DOUBT = 100


class Search(Protocol):
    """A way to check every row."""

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        """Some rows of each constraint g that may exceed bounds[g], its worst among them."""

    def rows(self, rows: list[Row]) -> Array:
        """The left sides of these rows, over w."""


class RollOutSearch:
    """Needs no constraint matrix, so its memory grows with N T n and no faster."""

    def __init__(self, prediction: Prediction, constraints: Constraints) -> None:
        self._prediction, self._constraints = prediction, constraints
        self._coefficients = coefficients = constraints.coefficients[: constraints.sampled]
        self._steps = constraints.step[: constraints.sampled]
        #: Most constraints bound one signal, by this factor. The rest are sums, or rates.
        self._signal = np.abs(coefficients).argmax(axis=1)
        self._factor = coefficients[np.arange(len(coefficients)), self._signal]
        signals = prediction.layout.n + prediction.layout.m
        self._is_sum = (np.count_nonzero(coefficients, axis=1) > 1) | (self._signal >= signals)
        self._signal[self._is_sum] = 0
        self._single = SinglePrecision(prediction) if SinglePrecision.suits(prediction) else None

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        if not len(bounds):
            return []
        previous = self._prediction.policy.split(w)[-1]
        if self._single is not None and (rough := self._single.roll_out(w)) is not None:
            rows = self._suspects(rough, previous, bounds)
            if rows is not None:
                return rows
        return self._suspects(RollOut.exact(self._prediction.roll_out(w)), previous, bounds) or []

    def rows(self, rows: list[Row]) -> Array:
        which, scenarios = np.array(rows).T
        return self._prediction.rows(self._constraints, which, scenarios)

    def _suspects(self, roll_out: RollOut, previous: Array, bounds: Array) -> list[Row] | None:
        """What `violated` asks for, or None if rounding leaves too many rows in doubt."""
        room = bounds - self._of_centre(roll_out.centre, previous)
        error = self._of_errors(roll_out.error)
        places = (self._steps, self._signal)
        extremes = (self._factor * roll_out.lowest[places], self._factor * roll_out.highest[places])
        rows: list[Row] = []
        for g in np.flatnonzero(self._is_sum | ~(np.maximum(*extremes) + error <= room)).tolist():
            values = self._left_side(g, roll_out.values)
            top, found = float(values.max()), []
            if not top - error[g] <= room[g]:
                found = _highest(values, _ADDED_WIDE).tolist()
            if error[g]:  # Any of these may be the worst, and beyond the bound.
                (in_doubt,) = (values > float(max(top - error[g], room[g]) - error[g])).nonzero()
                if len(in_doubt) > _MOST_IN_DOUBT:
                    return None
                found += in_doubt.tolist()
            rows += [(g, scenario) for scenario in dict.fromkeys(found)]
        return rows

    def _left_side(self, g: int, values: Array) -> Array:
        """coefficients[g] . [x_(k+1), u_k, u_k - u_(k-1)], (N,), with u_(-1) = 0."""
        n, m, k = self._prediction.layout.n, self._prediction.layout.m, self._steps[g]
        if not self._is_sum[g]:
            return self._factor.item(g) * values[k, self._signal[g]]
        of_signals, of_change = np.split(self._coefficients[g], [n + m])
        left = of_signals @ values[k]
        if of_change.any():
            left += of_change @ values[k, n:] - (of_change @ values[k - 1, n:] if k else 0)
        return left

    def _of_centre(self, centre: Array, previous: Array) -> Array:
        """Each constraint's left side for the signals (T, n + m) that all scenarios share."""
        changes = np.diff(centre[:, -len(previous) :], axis=0, prepend=previous[None])
        return (self._coefficients * np.hstack([centre, changes])[self._steps]).sum(axis=1)

    def _of_errors(self, error: Array) -> Array:
        """The most that errors (T, n + m) in the signals can move each left side."""
        of_changes = error[:, self._prediction.layout.n :].copy()
        of_changes[1:] += of_changes[:-1].copy()
        return (abs(self._coefficients) * np.hstack([error, of_changes])[self._steps]).sum(axis=1)


def _highest(values: Array, count: int) -> Array:
    """The places of the highest values, in any order."""
    return np.argpartition(values, -min(count, len(values)))[-count:]
