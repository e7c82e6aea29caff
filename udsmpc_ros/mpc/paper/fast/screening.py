"""Safe screening: the violated rows of a narrow program, without those that cannot be.

Row i of a constraint is  mean + deviation_i.  With C the covariance of the deviations, and
radius_i the size of deviation_i in the norm of C's inverse, Cauchy-Schwarz gives, for any anchor,

    row_i . w  <=  mean . w + deviation_i . anchor + radius_i |w - anchor|_C.

The rows are ranked by their reach: the distance from the anchor at which this bound could first
be met. A check reads only the front of that list, and nothing of a constraint that is far from
its limit. What is skipped is proved to hold, so the answer stays exact.
"""

from collections import deque
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from udsmpc_ros.arrays import ROUNDING, Array
from udsmpc_ros.mpc.paper.fast.search import ADDED, Row

# This many rows of every constraint are read together, in one product.
_FRONT = 96
# A constraint is ranked anew once its rows have been read this many times over. A ranking costs
# about eight readings, and the next anchor is seldom much better than the last.
_RANK_AFTER = 16
# Turning to a constraint's own list costs about as much as reading this many rows of it.
_VISIT_COST = 400
# A start from a guess takes this many rows of a constraint, which saves most of the first rounds.
_STARTING = 16
# It takes them if the constraint would be violated by deviations this many times as large.
_NEARLY = 1.3
# The mean and C are those of this many scenarios. Any give a true bound, and more would hardly
# tighten it.
_SAMPLED = 500


class _Metric(NamedTuple):
    """C = root' root, and each row's radius (N,), with the least and the greatest of them."""

    root: Array
    radius: Array
    smallest: float
    largest: float


def _metric(deviations: Array) -> _Metric:
    count, sample = deviations.shape[1], deviations[:, :_SAMPLED]
    covariance = sample @ sample.T / sample.shape[1]
    # An entry that only later scenarios move would have no length.
    if not covariance.diagonal().all() and deviations[covariance.diagonal() == 0].any():
        covariance = deviations @ deviations.T / count
    size = np.sqrt(covariance.diagonal())
    size[size == 0] = 1e-150
    correlation = covariance / size / size[:, None]
    correlation.flat[:: len(size) + 1] += ROUNDING
    root, failed = dpotrf(correlation, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The scenarios' rows are not finite.")
    whitened = (dtrtri(root, lower=True)[0] / size) @ deviations
    # Raising the small radii loosens their bounds a little, and keeps one ranking valid.
    radius = np.sqrt(np.einsum("ij,ij->j", whitened, whitened)) * (1 + 1e-6)
    smallest = float(radius.sum()) / count + 1e-9
    radius = np.maximum(radius, smallest)
    return _Metric(root.T * size, radius, smallest, float(radius.max()))


class _Block:
    """The rows of one constraint, over the entries of w that can reach it.

    The two sides of a band have rows of `opposite` sign, and so the same C.
    """

    def __init__(self, columns: Array, rows: Array, opposite: "_Block | None") -> None:
        sample = rows[:, :_SAMPLED]
        self.mean = sample @ np.full(sample.shape[1], 1 / sample.shape[1])
        rows -= self.mean[:, None]
        self.columns, self.deviations = columns, rows
        self.metric: _Metric = _metric(rows) if opposite is None else opposite.metric
        #: The largest deviation at the anchor, and the reach within which the front is enough.
        self.top = self.front_reach = 0.0
        #: The scenarios of least reach, their reach, and a copy of their deviations.
        self.near, self._reach, self._near_rows = np.empty(0, int), np.empty(0), rows[:, :0]
        #: Rows read since the last ranking.
        self.read = 0

    def rank(self, anchor: Array) -> None:
        """Find the rows of least reach from this anchor."""
        values = anchor[self.columns] @ self.deviations
        self.top, self.read = float(values.max()), 0
        reach = (self.top - values) / self.metric.radius
        count = min(max(len(reach) // 16, 256), len(reach))
        near = np.argpartition(reach, count - 1)[:count]
        self.near = near[np.argsort(reach[near])]
        self._reach, self._near_rows = reach[self.near], self.deviations.take(self.near, axis=1)
        self.front_reach = float(self._reach[_FRONT]) if count > _FRONT else np.inf

    @property
    def front(self) -> Array:
        """The deviations of least reach, (entries, _FRONT). With too few, the last repeats."""
        return self._near_rows.take(np.arange(_FRONT), axis=1, mode="clip")

    def within(self, w: Array, reach: float) -> tuple[Array, Array | None]:
        """The deviations of the rows within `reach`, and their scenarios unless that is all."""
        count = int(self._reach.searchsorted(reach)) + 1 if len(self.near) else 0
        if count < len(self.near):
            self.read += count + _VISIT_COST
            return w.take(self.columns) @ self._near_rows[:, :count], self.near
        self.read += self.deviations.shape[1]
        return w.take(self.columns).dot(self.deviations), None


def _worst(g: int, values: Array, scenarios: Array | None) -> list[Row]:
    """The rows with the highest values."""
    places = []
    for _ in range(ADDED):
        places.append(int(values.argmax()))
        values[places[-1]] = -np.inf
    found = places if scenarios is None else scenarios.take(places, mode="clip").tolist()
    return [(g, scenario) for scenario in dict.fromkeys(found)]


class ScreenedSearch:
    """Keeps every row, and reads few of them. `opposites` are those of `Constraints`."""

    def __init__(
        self, rows: list[tuple[Array, Array]], opposites: dict[int, int], width: int
    ) -> None:
        blocks: list[_Block] = []
        for g, own in enumerate(rows):
            blocks.append(_Block(*own, blocks[opposites[g]] if g in opposites else None))
        self._blocks = blocks
        edges = np.cumsum([0, *(len(block.metric.root) for block in blocks)])
        #: All that a check multiplies w by: every constraint's mean, then the roots of their C,
        #: and then the deviations of the front of each that has been ranked.
        self._stack = np.zeros((len(blocks) * (1 + _FRONT) + edges[-1], width))
        self._roots, self._starts = slice(len(blocks), len(blocks) + edges[-1]), edges[:-1]
        for g, block in enumerate(blocks):
            self._stack[g, block.columns] = block.mean
            self._stack[self._roots][edges[g] : edges[g + 1], block.columns] = block.metric.root
        #: The place among the fronts of each ranked constraint, and the roots times the anchors.
        self._fronts: dict[int, int] = {}
        self._anchored = np.zeros(edges[-1])
        self._solutions: deque[Array] = deque(maxlen=20)

    def start_near(self, w: Array, bounds: Array) -> list[Row]:
        rows: list[Row] = []
        for g, margin, _ in self._within_reach(self._products(w), bounds):
            self._anchor(g, w)
            if _NEARLY * (block := self._blocks[g]).top > margin:
                rows += [(g, scenario) for scenario in block.near[:_STARTING].tolist()]
        return rows

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        products = self._products(w)
        fronts = products[self._roots.stop :].reshape(-1, _FRONT)
        highest = fronts.argmax(1).tolist()
        found: list[Row] = []
        due = []
        for g, margin, reach in self._within_reach(products, bounds):
            block = self._blocks[g]
            if reach < block.front_reach:
                place = self._fronts[g]
                if fronts.item(place, highest[place]) > margin:
                    found += _worst(g, fronts[place], block.near)
                continue
            values, scenarios = block.within(w, reach)
            if not values[values.argmax()] <= margin:
                found += _worst(g, values, scenarios)
            if not self._solutions or block.read > _RANK_AFTER * block.deviations.shape[1]:
                due.append(g)
        if not found:
            # The first solve is a warm-up. After it, no step pays for more than one ranking.
            due = due[:1] if self._solutions else due
            self._solutions.append(w)
            typical = np.mean(self._solutions, axis=0) if due else w
            for g in due:
                self._anchor(g, typical)
        return found

    def rows(self, rows: list[Row]) -> Array:
        result, start = self._stack[[g for g, _ in rows]], 0
        for g, run in groupby(rows, itemgetter(0)):
            block, scenarios = self._blocks[g], [scenario for _, scenario in run]
            end = start + len(scenarios)
            result[start:end, block.columns] += block.deviations.take(scenarios, 1).T
            start = end
        return result

    def _products(self, w: Array) -> Array:
        return self._stack[: self._roots.stop + _FRONT * len(self._fronts)].dot(w)

    def _within_reach(self, products: Array, bounds: Array) -> list[tuple[int, float, float]]:
        """The constraints that may be violated, with their mean's margin, and the reach to read."""
        away, reached = products[self._roots] - self._anchored, []
        squares = np.add.reduceat(away * away, self._starts).tolist()
        for g, margin in enumerate((bounds - products[: len(bounds)]).tolist()):
            excess, metric = self._blocks[g].top - margin, self._blocks[g].metric
            reach = squares[g] ** 0.5 + excess / (metric.smallest if excess > 0 else metric.largest)
            if not reach <= 0:
                reached.append((g, margin, reach))
        return reached

    def _anchor(self, g: int, anchor: Array) -> None:
        """Rank one constraint's rows from a typical solution."""
        block = self._blocks[g]
        block.rank(anchor)
        root = block.metric.root
        self._anchored[self._starts[g] :][: len(root)] = root @ anchor[block.columns]
        start = self._roots.stop + _FRONT * self._fronts.setdefault(g, len(self._fronts))
        self._stack[start : start + _FRONT, block.columns] = block.front.T
