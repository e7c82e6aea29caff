"""Multiple shooting with condensing: the states as an affine function of the inputs.

With X and U the guess, and f the model, the next states are to first order

    X + dX = f(X, U) + load + (df/dX) dX + (df/dU) dU.

df/dX is strictly lower triangular, so one triangular solve gives dX. The guess need not obey the
model: this is multiple shooting, and no step waits for the one before.
"""

import numpy as np
from scipy.linalg import lapack

from udsmpc_ros.arrays import Array
from udsmpc_ros.learning.model import Model

# Curvature is believed for this share of the data's range past it. Products and exponentials grow
# without bound further out, and a plan would run off after them.
_BEYOND = 0.5


class Linearisation:
    """For x_1 .. x_H and u_0 .. u_(H-1)."""

    def __init__(self, model: Model, steps: int, region: Array | None = None) -> None:
        """Outside the `region` (2, nz + m) of regressors, the model goes on along its tangent."""
        self._region = region
        self._model, layout = model, model.terms.layout
        n, m, size = layout.n, layout.m, layout.size
        states, inputs = np.split(size + np.arange(steps * (n + m)), [steps * n])
        z, places = np.arange(size), []
        for x, u in zip(states.reshape(steps, n), inputs.reshape(steps, m)):
            places.append(np.concatenate([z, u]))
            z = layout.advance(z, u, x)
        #: (H, nz + m): where [z, X, U] holds each step's regressor.
        self._places = np.array(places)
        #: Where the steps' Jacobians (H, n, nz + m) lie in the whole one, (H n, [z, X, U]).
        self._shape = (steps * n, size + steps * (n + m))
        rows = np.arange(steps * n).reshape(steps, n, 1)
        self._entries = np.ravel_multi_index((rows, self._places[:, None]), self._shape)
        #: The steps and regressors that hold a measured signal yet to come, and its step and place.
        leads = np.arange(steps)[:, None] - layout.age
        self._coming = np.nonzero((leads > 0) & (layout.signal >= n + m))
        self._of_coming = leads[self._coming], layout.signal[self._coming[1]] - n - m

    def regressors(self, z: Array, X: Array, U: Array, W: Array | None = None) -> Array:
        """[z_k, u_k], (H, nz + m). Without the measured signals W (H, p), the present ones hold."""
        regressors = np.concatenate([z, X.ravel(), U.ravel()])[self._places]
        if W is not None:
            regressors[self._coming] = W[self._of_coming]
        return regressors

    def __call__(
        self, z: Array, load: Array, X: Array, U: Array, basis: Array, W: Array | None = None
    ) -> Array | None:
        """M, with X = M [y, 1] for U = basis y, or None where the model has no value even now."""
        model, regressors = self._model, self.regressors(z, X, U, W)
        if self._region is None:
            values, slopes = model.jacobians(regressors)
        else:  # The region always reaches as far beyond the present as it does beyond the data.
            low, high, now = *self._region, regressors[0]
            margin = _BEYOND * (high - low)
            inside = regressors.clip(np.fmin(low, now) - margin, np.fmax(high, now) + margin)
            values, slopes = model.jacobians(inside)
            values += (slopes @ (regressors - inside)[:, :, None])[:, :, 0]
        is_defined = np.isfinite(values + slopes.sum(axis=2)).all(axis=1)
        if not is_defined.all():  # The first step's tangent stands in where the guess has strayed.
            if not is_defined[0]:
                return None
            slopes[~is_defined] = slopes[0]
            values[~is_defined] = (
                values[0] + (regressors[~is_defined] - regressors[0]) @ slopes[0].T
            )
        whole = np.zeros(self._shape)
        whole.reshape(-1)[self._entries] = slopes
        of_states, of_inputs = whole[:, len(z) : -U.size], whole[:, -U.size :]
        defects = (values + load - X).ravel() - of_inputs @ U.ravel()
        right = np.column_stack([of_inputs @ basis, defects])
        # The transposed call spares LAPACK a copy into column order.
        affine, _ = lapack.dtrtrs((-of_states).T, right, trans=1, unitdiag=1)
        affine[:, -1] += X.ravel()
        return np.asarray(affine)
