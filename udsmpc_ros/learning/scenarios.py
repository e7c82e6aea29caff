"""Scenarios from residuals, by Micheli and Lygeros's sequential sampling (their Algorithm 1).

A sampled model and its own residuals on one window of the data are a scenario:

eta_k = x_(k+1) - A z_k - B u_k - offset
"""

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.errors import DataError


class Models:
    """N samples of x+ = A z + B u + offset, with shapes (N, n, nz), (N, n, m) and (N, n).

    z is x, unless the settings add lags, delay or measured disturbances: see docs/python.md.
    """

    def __init__(self, A: ArrayLike, B: ArrayLike, offset: ArrayLike | None = None) -> None:
        self.A = checked(A, ("N", "n", "nz"), "A")
        count, n, _ = self.A.shape
        if count == 0:
            raise DataError("A holds no model; give at least one.")
        self.B = checked(B, (count, n, "m"), "B")
        self.offset = checked(
            np.zeros((count, n)) if offset is None else offset, (count, n), "offset"
        )

    def __len__(self) -> int:
        return len(self.A)

    def take(self, which: Array) -> "Models":
        """The samples with these indices."""
        return Models(self.A[which], self.B[which], self.offset[which])

    def mean(self) -> "Models":
        """The mean model, as a single sample."""
        return Models(*(part.mean(axis=0)[None] for part in (self.A, self.B, self.offset)))

    def predict(self, regressors: Array) -> Array:
        """x+ for regressors [z, u] of shape (N, K, nz + m), or (K, nz + m) for every model."""
        coefficients = np.concatenate([self.A, self.B], axis=2)
        return regressors @ coefficients.transpose(0, 2, 1).copy() + self.offset[:, None]


class Scenarios(Models):
    """N models, each with its own disturbance sequence `eta` of shape (N, T, n)."""

    def __init__(
        self, A: ArrayLike, B: ArrayLike, eta: ArrayLike, offset: ArrayLike | None = None
    ) -> None:
        super().__init__(A, B, offset)
        self.eta = checked(eta, (len(self), "T", self.A.shape[1]), "eta")


def sequential_sampling(models: Models, predicted: Array, targets: Array) -> Scenarios:
    """Algorithm 1: eta^i_k = x^i_(k+1) - (A^i x^i_k + B^i u^i_k), for k = 0 .. T - 1.

    Window i of the history, with the `targets` (T, n), is `predicted` by model i.
    """
    eta = targets - predicted
    # Left in, the rounding errors of noise-free data would be answered with enormous gains.
    eta *= np.abs(eta) > 1e-11 * np.abs(targets[:100]).max(axis=(0, 1))
    return Scenarios(models.A, models.B, eta, models.offset)
