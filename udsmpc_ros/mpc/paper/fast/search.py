"""The separation oracle of a large program: simulate every scenario, and take the violated rows."""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.fast.prediction import Prediction
from udsmpc_ros.mpc.paper.fast.single_precision import RollOut, SinglePrecision

#: A row of the program: (constraint, scenario).
Row = tuple[int, int]
#: A violated constraint adds this many rows, since the runners-up would often be violated next.
ADDED = 6
# A wide program's round costs far more, and an idle row less, so it adds this many.
_ADDED_WIDE = 12
# With more rows of a constraint than this in doubt, a roll-out in double precision is cheaper.
_MOST_IN_DOUBT = 100


class Search(Protocol):
    """A way to check every row."""

    def start_near(self, w: Array, bounds: Array) -> list[Row]:
        """Rows that are likely to be active at an optimum near w, where they are cheap to find."""

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        """Some rows of each constraint g that may exceed bounds[g], its worst among them."""

    def rows(self, rows: list[Row]) -> Array:
        """The left sides of these rows, over w."""


class RollOutSearch:
    """Needs no constraint matrix, so its memory grows with N T n and no faster."""

    def __init__(self, prediction: Prediction, constraints: Constraints) -> None:
        self._prediction, self._constraints = prediction, constraints
        self._of_signals, self._of_previous = _over_signals(prediction, constraints)
        #: The positive and the negative entries of the first.
        self._rising, self._falling = self._of_signals.maximum(0), self._of_signals.minimum(0)
        self._single = SinglePrecision(prediction) if SinglePrecision.suits(prediction) else None

    def start_near(self, w: Array, bounds: Array) -> list[Row]:
        return []

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        if not len(bounds):
            return []
        bounds = bounds - self._of_previous.dot(self._prediction.policy.split(w)[-1])
        if self._single is not None and (rough := self._single.roll_out(w)) is not None:
            rows = self._suspects(rough, bounds)
            if rows is not None:
                return rows
        return self._suspects(RollOut.exact(self._prediction.roll_out(w)), bounds) or []

    def rows(self, rows: list[Row]) -> Array:
        which, scenarios = np.array(rows).T
        return self._prediction.rows(self._constraints, which, scenarios)

    def _suspects(self, roll_out: RollOut, bounds: Array) -> list[Row] | None:
        """What `violated` asks for, or None if rounding leaves too many rows in doubt."""
        matrix, signals = self._of_signals, roll_out.values.reshape(-1, roll_out.values.shape[2])
        lowest, highest, centre, error = (part.ravel() for part in roll_out[1:])
        rooms, errors = bounds - matrix @ centre, self._rising @ error - self._falling @ error
        # No scenario's left side is above this. For a limit of one signal, one is at it.
        ceilings = self._rising @ highest + self._falling @ lowest
        rows: list[Row] = []
        for g in np.flatnonzero(~(ceilings + errors <= rooms)).tolist():
            terms = slice(matrix.indptr[g], matrix.indptr[g + 1])
            sides, found = matrix.data[terms].dot(signals[matrix.indices[terms]]), []
            least_top = sides.max() - errors[g]
            if not least_top <= rooms[g]:
                found = _highest(sides, _ADDED_WIDE).tolist()
            if errors[g]:  # Any of these may be the worst, and beyond the bound.
                (in_doubt,) = (sides > max(least_top, rooms[g]) - errors[g]).nonzero()
                if len(in_doubt) > _MOST_IN_DOUBT:
                    return None
                found += in_doubt.tolist()
            rows += [(g, scenario) for scenario in dict.fromkeys(found)]
        return rows


def _over_signals(prediction: Prediction, constraints: Constraints) -> tuple[csr_matrix, Array]:
    """The sampled constraints' left sides over [x_1, u_0 .. x_T, u_(T-1)], and over u_(-1)."""
    n, m, count = prediction.layout.n, prediction.layout.m, constraints.sampled
    of_x, of_u, of_change = np.split(constraints.coefficients[:count], [n, n + m], axis=1)
    # In [u_(-1), x_1, u_0 ..], each step's [u_(k-1), x_(k+1), u_k] lie side by side.
    entries = np.hstack([-of_change, of_x, of_u + of_change])
    g, place = entries.nonzero()
    shape = (count, m + prediction.policy.horizon * (n + m))
    matrix = csr_matrix((entries[g, place], (g, constraints.step[g] * (n + m) + place)), shape)
    return matrix[:, m:], matrix[:, :m].toarray()


def _highest(values: Array, count: int) -> Array:
    """The places of the highest values, the highest first."""
    places = np.argpartition(values, -min(count, len(values)))[-count:]
    return places[np.argsort(-values[places])]
