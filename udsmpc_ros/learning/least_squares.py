"""Ordinary least squares for an ARX model:  x_(k+1) = A z_k + B u_k + offset + e_k.

The regressors are standardised and whitened first, so the signals' units do not matter.
"""

import numpy as np

from udsmpc_ros.arrays import FINE_ROUNDING, Array, centred
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.learning.score import held_out_errors


class Regression:
    """The fit of x+ to the regressors that a layout allows, and to a constant if `offset`.

    It works on a design whose columns are orthonormal over the data. Directions that the data
    never moved in are left out, which gives the least-norm fit.
    """

    def __init__(self, layout: Layout, rows: Transitions, offset: bool) -> None:
        self._layout, self._offset, self.rows = layout, offset, rows
        columns = rows.regressors.T[layout.used]
        self._centre = columns.mean(axis=1) * offset
        columns -= self._centre[:, None]
        moments = columns @ columns.T / len(rows)
        self._size = np.sqrt(np.diag(moments))
        still = self._size <= 1e-10 * np.abs(self._centre)
        self._size = np.where(still, np.inf, self._size)
        values, vectors = np.linalg.eigh(moments / self._size / self._size[:, None])
        moved = values > FINE_ROUNDING * max(values[-1], 1)
        self._transform = vectors[:, moved] / np.sqrt(values[moved]) / self._size[:, None]
        self._unmoved, self._still = vectors[:, ~moved], still
        #: For each regressor in use, whether the data cannot tell its coefficient.
        self.unidentified = (self._unmoved**2).sum(axis=1) > 1e-6
        #: For each regressor in use, the share of its variance that the others do not explain.
        self.own_share = 1 / np.maximum((vectors[:, moved] ** 2 / values[moved]).sum(axis=1), 1)
        #: (K, rank), with design' design = K I.
        self.design = self._design(columns)
        #: (rank, n)
        self.weights = self.design.T @ rows.targets / len(rows)
        self.residuals = rows.targets - (self.weights.T @ self.design.T).T
        squares = np.einsum("ki,ki->i", self.residuals, self.residuals)
        self.rounding = 1e-9 * np.linalg.norm(self.weights, axis=0) + 1e-150
        #: The variance of each state's residual, never less than that of rounding.
        self.variance = np.maximum(
            squares / max(len(rows) - len(self.weights), 1), self.rounding**2
        )

    def on(self, rows: Transitions) -> "Regression":
        """The same kind of fit to other transitions. For the very same ones, it is this fit."""
        return self if rows is self.rows else Regression(self._layout, rows, self._offset)

    def models(self, weights: Array | None = None) -> Models:
        """The fit as a model, or other weights (N, rank, n) on the same design as models."""
        weights = self.weights[None] if weights is None else weights
        layout, slopes = self._layout, self._transform.shape[1]
        used = np.tensordot(weights[:, :slopes], self._transform, (1, 1))
        coefficients = np.zeros((len(weights), layout.n, len(layout.terms)))
        coefficients[:, :, layout.used] = used
        offset = weights[:, slopes] - used @ self._centre if self._offset else None
        return Models(coefficients[:, :, : layout.size], coefficients[:, :, layout.size :], offset)

    def errors(self, rows: Transitions) -> Array:
        """The residuals (K, n) of any transitions."""
        slopes = self._transform.shape[1]
        predicted = (self._transform @ self.weights[:slopes]).T @ self._columns(rows)
        if self._offset:
            predicted += self.weights[slopes, :, None]
        return rows.targets - predicted.T

    def leverage(self, rows: Transitions) -> Array:
        """How far each of any transitions lies from the data, (K,)."""
        columns = self._columns(rows)
        leverage = self._leverage(self._design(columns))
        if self._unmoved.size:
            outside = np.abs(self._unmoved.T @ (columns / self._size[:, None])).max(axis=0) > 1e-4
            moved = np.abs(columns[self._still]) > 1e-9 * np.abs(self._centre[self._still, None])
            leverage[outside | moved.any(axis=0)] = np.inf
        return leverage

    def held_out_errors(self) -> Array:
        """Each transition's error (K, n) under the fit to all the others."""
        return held_out_errors(self.residuals, self._leverage(self.design)[:, None])

    def prediction_variance(self, rows: Transitions) -> Array:
        """The fit's own error variance on these rows, about their mean, for each state."""
        design = self._design(centred(rows.regressors[:, self._layout.used]).T)
        slopes = design[:, : self._transform.shape[1]]
        return self.variance * (slopes**2).sum() / len(rows) / len(self.design)

    def evidence(self, which: Array) -> float:
        """The Wald statistic for some regressors in use, in the state where it is largest."""
        transform = self._transform[which] * np.where(self._still, 0, self._size)[which, None]
        slopes = transform @ self.weights[: transform.shape[1]]
        weighted = np.linalg.pinv(transform @ transform.T / len(self.design)) @ slopes
        return float(((slopes * weighted).sum(axis=0) / self.variance).max())

    def _columns(self, rows: Transitions) -> Array:
        return rows.regressors.T[self._layout.used] - self._centre[:, None]

    def _leverage(self, design: Array) -> Array:
        return np.einsum("kj,kj->k", design, design) / len(self.design)

    def _design(self, columns: Array) -> Array:
        design = np.ones((self._transform.shape[1] + self._offset, columns.shape[1]))
        design[: self._transform.shape[1]] = self._transform.T @ columns
        return design.T
