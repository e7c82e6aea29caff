"""The closed-loop paradigm,  u = K s + v:  the LQR with the corrections that were planned."""

from functools import cached_property

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.mpc.tube.law import Law, convolution


class TubePolicy:
    """A plan's w is  [s, anchor, corrections],  where the corrections may be left out."""

    def __init__(self, law: Law, horizon: int, steps: int) -> None:
        self._law, self.horizon, self._steps = law, horizon, steps
        self._regressor = law.layout.size + law.layout.m
        #: (closed^1)', (closed^2)', (closed^4)' and so on, up to the rows' reach.
        self._powers = [law.closed.T]
        while 1 << len(self._powers) <= steps:
            self._powers.append(
                (self._powers[-1] @ self._powers[-1]).clip(-OVERFLOWING, OVERFLOWING)
            )

    def regressors(self, s: Array, corrections: Array) -> Array:
        """[z_k, u_k] on the nominal model, for each of the corrections (K, m)."""
        law, path = self._law, np.empty((len(corrections) + 1, len(s)))
        path[0], path[1:] = s, corrections.dot(law.of_move.T)
        # s+ = closed s + of_move v, as a prefix scan: each pass doubles the steps that are summed.
        for doubling, power in enumerate(self._powers):
            path[1 << doubling :] += path[: -(1 << doubling)].dot(power)
        return np.concatenate([path[:-1, : law.layout.size], path[1:, law.input]], axis=1)

    def affine(self, w: Array) -> Array:
        """[Gamma, Lambda] on the nominal model, (T, m, 1 + T n)."""
        s, _, corrections = self._split(w)
        inputs = self.regressors(s, corrections)[:, self._law.layout.size :]
        return np.concatenate([inputs[:, :, None], self._feedback], axis=2)

    def roll_out(self, scenarios: Scenarios, w: Array, z: Array, load: Array) -> Array:
        """x_1 .. x_T of every scenario, (N, T, n). The models agree at the anchor."""
        law, size, n = self._law, self._law.layout.size, self._law.layout.n
        start, anchor, corrections = self._split(w)
        s, states = np.tile(np.concatenate([z, load, start[size + n :]]), (len(scenarios), 1)), []
        apart = np.concatenate([scenarios.A - law.model.A, scenarios.B - law.model.B], axis=2)
        for k, correction in enumerate(corrections):
            regressors = np.hstack([s[:, :size], s @ law.K.T + correction])
            errors = np.einsum("Nij,Nj->Ni", apart, regressors - anchor) + scenarios.eta[:, k]
            errors += load - s[:, size : size + n]
            s = s @ law.closed.T + law.of_move @ correction + errors @ law.of_error.T
            states.append(s[:, :n])
        return np.stack(states, axis=1)

    @cached_property
    def _feedback(self) -> Array:
        """The inputs' answer to the errors of the steps before them, (T, m, T n)."""
        law = self._law
        pulse = np.concatenate([0 * law.K[None], law.powers(law.K, self.horizon)[:-1]])
        return convolution(pulse @ law.of_error).reshape(self.horizon, law.layout.m, -1)

    def _split(self, w: Array) -> tuple[Array, Array, Array]:
        s, anchor, corrections = np.split(w, np.cumsum([len(self._law.closed), self._regressor]))
        shape = (self._steps, self._law.layout.m)
        corrections = corrections.reshape(shape) if len(corrections) else np.zeros(shape)
        return s, anchor, corrections[: self.horizon]
