"""Safe screening: the violated rows of a narrow program, without those that cannot be.

Row i of a constraint is  mean + deviation_i.  With C the covariance of the deviations, and
radius_i the size of deviation_i in the norm of C's inverse, Cauchy-Schwarz gives, for any anchor,

    row_i . w  <=  mean . w + deviation_i . anchor + radius_i |w - anchor|_C.

The rows are ranked by their reach: the distance from the anchor at which this bound could first
be met. A check reads only the front of that list, and nothing of a constraint that is far from
its limit. What is skipped is proved to hold, so the answer stays exact.
"""

from collections import deque

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.fast.search import ADDED, Row

# This many rows of every constraint are read together, in one product.
_FRONT = 96
# A constraint is ranked anew once its rows have been read this many times over. A ranking costs
# about eight readings, and the next anchor is seldom much better than the last.
_RANK_AFTER = 60
# Turning to a constraint's own list costs about as much as reading this many rows of it.
_VISIT_COST = 400


class _Block:
    """The rows of one constraint, over the entries of w that can reach it."""

    def __init__(self, columns: Array, rows: Array) -> None:
        count = rows.shape[1]
        self.mean = rows @ np.full(count, 1 / count)
        rows -= self.mean[:, None]
        covariance = rows @ rows.T / count
        size = np.sqrt(covariance.diagonal())
        size[size == 0] = 1e-150
        root = np.linalg.cholesky(covariance / size / size[:, None] + 1e-9 * np.eye(len(size)))
        whitened = (np.linalg.inv(root) / size) @ rows
        # Raising the small radii loosens their bounds a little, and keeps one ranking valid.
        radius = np.sqrt(np.einsum("ij,ij->j", whitened, whitened)) * (1 + 1e-6)
        self.radius = np.maximum(radius, radius.sum() / count + 1e-9)
        self.smallest, self.largest = float(self.radius.min()), float(self.radius.max())
        self.columns, self.deviations, self.root = columns, rows, root.T * size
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
        reach = (self.top - values) / self.radius
        count = min(max(len(reach) // 16, 256), len(reach))
        near = np.argpartition(reach, count - 1)[:count]
        self.near = near[np.argsort(reach[near])]
        self._reach, self._near_rows = reach[self.near], self.deviations.take(self.near, axis=1)
        self.front_reach = float(self._reach[_FRONT]) if count > _FRONT else np.inf

    def within(self, w: Array, reach: float) -> tuple[Array, Array | None]:
        """The deviations of the rows within `reach`, and their scenarios unless that is all."""
        count = int(self._reach.searchsorted(reach)) + 1 if len(self.near) else 0
        if count < len(self.near):
            self.read += count + _VISIT_COST
            return w.take(self.columns) @ self._near_rows[:, :count], self.near
        self.read += len(self.radius)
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
    """Keeps every row, and reads few of them."""

    def __init__(self, rows: list[tuple[Array, Array]], width: int) -> None:
        self._blocks = [_Block(*block) for block in rows]
        #: For each constraint: its mean, the root of its C, and the deviations of its front.
        self._stack = np.zeros((len(rows), 1 + width + _FRONT, width))
        for stack, block in zip(self._stack, self._blocks):
            stack[0, block.columns] = block.mean
            stack[1 : 1 + len(block.root), block.columns] = block.root
        self._anchored = np.zeros((len(rows), width))
        self._ones = np.ones(width)
        self._solutions: deque[Array] = deque(maxlen=20)

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        if not self._blocks:
            return []
        width = len(w)
        products = self._stack.reshape(-1, width).dot(w).reshape(self._stack.shape[:2])
        away, fronts = products[:, 1 : 1 + width] - self._anchored, products[:, 1 + width :]
        squares, highest = (away * away).dot(self._ones).tolist(), fronts.argmax(1).tolist()
        found: list[Row] = []
        due = []
        for g, margin in enumerate((bounds - products[:, 0]).tolist()):
            block = self._blocks[g]
            excess = block.top - margin
            reach = squares[g] ** 0.5 + excess / (block.smallest if excess > 0 else block.largest)
            if reach <= 0:
                continue
            if reach < block.front_reach:
                if products.item(g, 1 + width + highest[g]) > margin:
                    found += _worst(g, fronts[g], block.near)
                continue
            values, scenarios = block.within(w, reach)
            if not values[values.argmax()] <= margin:
                found += _worst(g, values, scenarios)
            if block.read > _RANK_AFTER * len(block.radius):
                due.append(g)
        if not found:
            self._solutions.append(w)
            # The first solve is a warm-up. After it, no step pays for more than one ranking.
            is_first = len(self._solutions) == 1
            for g in range(len(self._blocks)) if is_first else due[:1]:
                self._anchor(g)
        return found

    def rows(self, rows: list[Row]) -> Array:
        result = np.zeros((len(rows), len(self._ones)))
        for row, (g, scenario) in zip(result, rows):
            block = self._blocks[g]
            row[block.columns] = block.deviations[:, scenario]
        return result + self._stack[[g for g, _ in rows], 0]

    def _anchor(self, g: int) -> None:
        """Anchor one constraint at the typical solution, now that its reads have paid for it."""
        block, anchor = self._blocks[g], np.sum(self._solutions, axis=0) / len(self._solutions)
        block.rank(anchor)
        self._anchored[g] = self._stack[g, 1 : 1 + len(anchor)] @ anchor
        front = block.near.take(np.arange(_FRONT), mode="clip")
        self._stack[g][-_FRONT:, block.columns] = block.deviations[:, front].T
