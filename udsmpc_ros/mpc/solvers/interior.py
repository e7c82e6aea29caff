"""Mehrotra's interior-point method, for a program that gains rows as it goes:

    min x' H x / 2 + g . x   subject to   A x + gap = b,   gap >= 0.

It takes a few dozen steps however many rows are active, where an active-set method takes thousands.
Its answer is never exact, and serves as a start for one that is.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from udsmpc_ros.arrays import Array

# A step goes this share of the way to where a gap or a multiplier would reach zero.
_TO_BOUNDARY = 0.99
# A new row's gap is no less than that of this share of the others, or it would block each step.
_TIGHTEST = 0.1


class InteriorPoint:
    """`size` is a typical gap times its multiplier at the start. Rows have about unit length."""

    def __init__(self, H: Array, g: Array, x: Array, size: float) -> None:
        self._H, self._g, self.x, self._size = H, g, x, size
        self._b = self.gaps = self.multipliers = np.empty(0)
        #: A by groups: their places among the rows, the columns that they use, and those entries.
        self._groups: dict[int, tuple[Array, Array, Array]] = {}

    @property
    def complementarity(self) -> float:
        """The mean of gap times multiplier, which is zero at the optimum."""
        return (
            float(self.gaps @ self.multipliers) / len(self.gaps) if len(self.gaps) else self._size
        )

    def add(self, A: Array, b: Array, groups: Array) -> None:
        """Append rows. Those of one group should have their zeros in the same columns."""
        for group in np.unique(groups).tolist():
            places = np.flatnonzero(groups == group)
            rows, places = A[places], len(self._b) + places
            if group in self._groups:
                older, columns, entries = self._groups[group]
                rows, places = np.pad(rows, ((len(older), 0), (0, 0))), np.append(older, places)
                rows[: len(older), columns] = entries
            columns = np.flatnonzero(rows.any(axis=0))
            self._groups[group] = (places, columns, rows.take(columns, axis=1))
        mean = self.complementarity
        least = np.quantile(self.gaps, _TIGHTEST) if len(self.gaps) else np.sqrt(mean)
        gaps = np.maximum(np.abs(b - A @ self.x), least)
        self._b, self.gaps = np.append(self._b, b), np.append(self.gaps, gaps)
        self.multipliers = np.append(self.multipliers, mean / gaps)

    def step(self) -> None:
        """One predictor and its corrector."""
        gaps, multipliers, mean = self.gaps, self.multipliers, self.complementarity
        ratios, normal = multipliers / gaps, self._H.copy()
        for places, columns, entries in self._groups.values():
            weighted = entries * np.sqrt(ratios[places, None])
            normal[np.ix_(columns, columns)] += weighted.T @ weighted
        factor = cho_factor(normal, overwrite_a=True, check_finite=False)
        gradient, excess = self._H @ self.x + self._g, self._times(self.x) + gaps - self._b

        def towards(products: Array) -> tuple[Array, Array, Array, float]:
            """Newton's step to these values of gap times multiplier, and how much of it fits."""
            pull = products / gaps + ratios * excess
            of_x = cho_solve(factor, -gradient - self._transposed_times(pull), check_finite=False)
            of_gaps = -excess - self._times(of_x)
            of_multipliers = products / gaps - multipliers - ratios * of_gaps
            falls = -min((of_gaps / gaps).min(), (of_multipliers / multipliers).min())
            return of_x, of_gaps, of_multipliers, _TO_BOUNDARY / max(falls, _TO_BOUNDARY)

        _, of_gaps, of_multipliers, share = towards(np.zeros(len(gaps)))
        reached = np.mean((gaps + share * of_gaps) * (multipliers + share * of_multipliers))
        setpoint = mean * (reached / mean) ** 3 - of_gaps * of_multipliers
        of_x, of_gaps, of_multipliers, share = towards(setpoint)
        self.x, self.gaps = self.x + share * of_x, gaps + share * of_gaps
        self.multipliers = multipliers + share * of_multipliers

    def _times(self, x: Array) -> Array:
        product = np.empty(len(self._b))
        for places, columns, entries in self._groups.values():
            product[places] = entries @ x[columns]
        return product

    def _transposed_times(self, weights: Array) -> Array:
        product = np.zeros(len(self.x))
        for places, columns, entries in self._groups.values():
            product[columns] += weights[places] @ entries
        return product
