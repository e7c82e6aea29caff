"""Finding the violated rows of a narrow program while skipping those that cannot be.

Row i of a constraint is  mean + deviation_i.  With C the covariance of the deviations, and
radius_i the size of deviation_i in the norm of C's inverse, Cauchy-Schwarz gives, for any anchor,

    row_i . w  <=  mean . w + deviation_i . anchor + radius_i |w - anchor|_C.

The rows are sorted by the distance from the anchor at which this bound could first be
reached. A check then reads only the front of that list, and nothing of a constraint that is
far from its limit. What is skipped is proved to hold, so the answer stays exact.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.prediction import Prediction
from udsmpc_ros.mpc.problem import Constraints
from udsmpc_ros.mpc.search import Row

MAX_WIDTH = 48
MAX_BYTES = 400e6
# Sorting a constraint's rows costs about as much as reading them all this many times.
_SORT_COST = 40
# Fewer rows than this are read faster than they are screened.
_SORT_FROM = 4000


def fits(prediction: Prediction, constraints: Constraints) -> bool:
    """Whether the rows are narrow and few enough to keep."""
    width = len(prediction.column)
    size = 5 * width * len(constraints) * len(prediction.scenarios)  # causality leaves half zero
    return width <= MAX_WIDTH and size <= MAX_BYTES


class _Block:
    """The rows of one constraint, over the entries of w in which scenarios differ."""

    def __init__(self, columns: Array, rows: Array) -> None:
        self.mean = rows.mean(axis=1)
        rows -= self.mean[:, None]
        covariance = rows @ rows.T / rows.shape[1]
        size = np.sqrt(np.diag(covariance))
        size[size == 0] = 1e-150
        root = np.linalg.cholesky(covariance / size / size[:, None] + 1e-9 * np.eye(len(size)))
        whitened = (np.linalg.inv(root) / size) @ rows
        # Raising the small radii loosens their bounds a little, and keeps one sorted list valid.
        radius = np.sqrt(np.einsum("ij,ij->j", whitened, whitened)) * (1 + 1e-6)
        self.radius = np.maximum(radius, radius.mean() + 1e-9)
        self.columns, self.deviations, self.root = columns, rows, root.T * size
        self.scenario = np.arange(rows.shape[1])
        self.place = self.scenario
        self.reach: Array | None = None
        self.read = 0

    def sort(self, anchor: Array) -> float:
        """Order the rows for this anchor, and return their largest deviation there."""
        values = anchor[self.columns] @ self.deviations
        reach = (values.max() - values) / self.radius
        order = np.argsort(reach)
        self.reach, self.radius, self.read = reach[order], self.radius[order], 0
        self.deviations, self.scenario = self.deviations.take(order, axis=1), self.scenario[order]
        self.place = np.empty_like(order)
        self.place[self.scenario] = np.arange(len(order))
        return float(values.max())


class ScreenedSearch:
    """Keeps every row, and reads few of them."""

    def __init__(self, prediction: Prediction, constraints: Constraints) -> None:
        self._count, width = len(prediction.scenarios), len(prediction.column)
        self._blocks = [_Block(*block) for block in _dense_rows(prediction, constraints)]
        self._means = np.zeros((len(constraints), width))
        self._roots = np.zeros((len(constraints), width, width))
        for g, block in enumerate(self._blocks):
            self._means[g, block.columns] = block.mean
            self._roots[g][: len(block.columns), block.columns] = block.root
        self._stack = np.vstack([self._means, self._roots.reshape(-1, width)])
        self._anchored = np.zeros(len(self._stack))
        self._top = np.zeros(len(constraints))
        self._radii = [(float(b.radius.min()), float(b.radius.max())) for b in self._blocks]
        self._typical = np.zeros(width)
        self._checks = 0

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        products = self._stack.dot(w) - self._anchored
        groups = len(bounds)
        spread = products[groups:].reshape(groups, -1)
        squares = np.einsum("ij,ij->i", spread, spread).tolist()
        margins = (bounds - products[:groups]).tolist()
        found = []
        for g, top in enumerate(self._top.tolist()):
            smallest, largest = self._radii[g]
            excess = top - margins[g]
            reach = squares[g] ** 0.5 + excess / (smallest if excess > 0 else largest)
            if reach <= 0:
                continue
            block = self._blocks[g]
            count = self._count if block.reach is None else block.reach.searchsorted(reach) + 1
            values = w.take(block.columns) @ block.deviations[:, :count]
            block.read += count
            worst = values.argmax()
            if not values[worst] <= margins[g]:
                found.append((g, int(block.scenario[worst])))
        if not found and self._count >= _SORT_FROM:
            self._move_an_anchor(w)
        return found

    def rows(self, rows: list[Row]) -> Array:
        result = self._means[[g for g, _ in rows]]
        for row, (g, scenario) in zip(result, rows):
            block = self._blocks[g]
            row[block.columns] += block.deviations[:, block.place[scenario]]
        return result

    def _move_an_anchor(self, w: Array) -> None:
        """Anchor one constraint at the typical solution, once its reads have paid for a sort."""
        self._checks += 1
        self._typical += (w - self._typical) / min(self._checks, 20)
        for g, block in enumerate(self._blocks):
            if block.read > _SORT_COST * self._count:
                self._top[g] = block.sort(self._typical)
                start = len(self._blocks) + g * len(w)
                self._anchored[start : start + len(w)] = self._roots[g] @ self._typical
                return


def _dense_rows(prediction: Prediction, constraints: Constraints) -> list[tuple[Array, Array]]:
    """For each constraint, the entries of w that can reach it and its rows (entries, N)."""
    policy, count = prediction.policy, len(prediction.scenarios)
    blocks = []
    for step in constraints.step:
        acted = prediction.column <= policy.move_at[step].max()
        columns = np.flatnonzero(acted | (prediction.column >= policy.moves))
        blocks.append((columns, np.empty((len(columns), count))))
    for which, states in prediction.chunks():
        xi = prediction.features[:, which]
        for g, (columns, rows) in enumerate(blocks):
            at_step = states[:, constraints.step[g]]
            response = prediction.constraint_responses(constraints, g, at_step).T
            np.multiply(
                response[prediction.column[columns]],
                xi[prediction.feature[columns]],
                rows[:, which],
            )
    return blocks
