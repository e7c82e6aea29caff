"""Affine disturbance feedback,  u = Gamma + Lambda eta,  the paper's (4), and its sparser forms."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models


class Feedback(NamedTuple):
    """The fixed part of  u_k = of_state z_k + of_input u_(k-1) + move,  and its nominal model."""

    of_state: Array
    of_input: Array
    model: Models


class Policy:
    """Which entries of Gamma and Lambda are free.

    A move is one input over one block of the horizon. The moves are K xi, where the features
    are xi = [1, eta_0 .. eta_(T-1)]. Decision variable j is the entry K[move[j], feature[j]].
    With a `feedback`, the moves are constants, and correct that feedback's input.
    """

    def __init__(self, config: Config, feedback: Feedback | None = None) -> None:
        self.horizon, n, self.m = config.horizon, len(config.states), len(config.inputs)
        self.layout, self.feedback = Layout(config), feedback
        starts = config.move_steps
        self.moves = len(starts) * self.m
        free = np.zeros((len(starts), self.m, 1 + self.horizon * n), dtype=bool)
        free[:, :, 0], seen = True, []
        for block, step in enumerate(starts):
            oldest = {"full": 0, "subdiagonal": max(step - 1, 0)}.get(config.policy, step)
            seen.append(slice(1 + oldest * n, 1 + step * n))
            free[block, :, seen[-1]] = True
        block_of_step = np.searchsorted(starts, np.arange(self.horizon), side="right") - 1
        #: For each step, the features after the 1 that its moves answer to.
        self.answers_to = [seen[block] for block in block_of_step]
        self._shape = (self.moves, free.shape[2])
        self.move, self.feature = np.nonzero(free.reshape(self._shape))
        self.size = len(self.move)
        #: (T, m): the move that each input makes at each step.
        self.move_at = block_of_step[:, None] * self.m + np.arange(self.m)

    def split(self, w: Array) -> tuple[Array, Array, Array, Array]:
        """The variables, z, the load and the previous input, out of w."""
        load = self.size + self.layout.size
        previous = load + self.layout.n
        return w[: self.size], w[self.size : load], w[load:previous], w[previous:-1]

    def first_input(self, w: Array) -> Array:
        """u_0, which is the same in all scenarios."""
        if self.feedback is None:
            return w[: self.m].copy()
        _, z, _, previous = self.split(w)
        return w[: self.m] + self.feedback.of_state.dot(z) + self.feedback.of_input.dot(previous)

    def gains(self, variables: Array) -> Array:
        """The moves of each step, over the features: (T, m, 1 + T n)."""
        K = np.zeros(self._shape)
        K[self.move, self.feature] = variables
        return K[self.move_at]

    def affine(self, w: Array) -> Array:
        """[Gamma, Lambda], (T, m, 1 + T n). A feedback takes this form on its nominal model."""
        variables, start, load, previous = self.split(w)
        inputs = self.gains(variables)
        if self.feedback is None:
            return inputs
        of_state, of_input, model = self.feedback
        xi, n = np.eye(self._shape[1]), self.layout.n
        z, u = np.outer(start, xi[0]), np.outer(previous, xi[0])
        drive = np.outer(model.offset[0] + load, xi[0])
        for k in range(self.horizon):
            inputs[k] += of_state @ z + of_input @ u
            u = inputs[k]
            x = model.A[0] @ z + model.B[0] @ u + drive + xi[1 + k * n : 1 + (k + 1) * n]
            z = np.vstack([x, z, u])[self.layout.shift]
        return inputs
