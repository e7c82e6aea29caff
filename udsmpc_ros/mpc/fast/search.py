"""Finding the violated rows of a large program by rolling every scenario out."""

from typing import Protocol

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.constraints import Constraints
from udsmpc_ros.mpc.fast.prediction import Prediction

#: A row of the program: (constraint, scenario).
Row = tuple[int, int]


class Search(Protocol):
    """A way to check every row."""

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        """The worst rows of each constraint g whose left side exceeds bounds[g] somewhere."""

    def rows(self, rows: list[Row]) -> Array:
        """The left sides of these rows, over w."""


class RollOutSearch:
    """Needs no constraint matrix, so its memory grows with N T n and no faster."""

    def __init__(self, prediction: Prediction, constraints: Constraints) -> None:
        self._prediction, self._constraints = prediction, constraints
        self._terms = [
            np.flatnonzero(row) for row in constraints.coefficients[: constraints.sampled]
        ]

    def violated(self, w: Array, bounds: Array) -> list[Row]:
        n, m = self._prediction.layout.n, self._prediction.layout.m
        if not self._terms:
            return []
        signals = self._prediction.roll_out(w)
        found = []
        for g, (terms, k) in enumerate(zip(self._terms, self._constraints.step)):
            coefficients = self._constraints.coefficients[g, terms]
            if terms[0] >= n + m:
                i = terms[0] - n - m
                values = signals[k, n + i] - (signals[k - 1, n + i] if k else w[-m - 1 + i])
            elif len(terms) == 1:
                values = signals[k, terms[0]]
            else:
                values, coefficients = coefficients @ signals[k, terms], np.ones(1)
            worst = int(values.argmax() if coefficients[0] > 0 else values.argmin())
            if not coefficients[0] * values[worst] <= bounds[g]:
                found.append((g, worst))
        return found

    def rows(self, rows: list[Row]) -> Array:
        which, scenarios = np.array(rows).T
        return self._prediction.rows(self._constraints, which, scenarios)
