"""The disturbance-affine policy u = Gamma + Lambda eta, the paper's equation (4)."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config


class Policy:
    """Which entries of Gamma and Lambda are free.

    A move is one input over one block of the horizon. The moves are K xi, where the features
    are xi = [1, eta_0 .. eta_(T-1)]. Decision variable j is the entry K[move[j], feature[j]].
    """

    def __init__(self, config: Config) -> None:
        self.horizon, n, self.m = config.horizon, len(config.states), len(config.inputs)
        starts = config.move_steps
        self.moves = len(starts) * self.m
        free = np.zeros((len(starts), self.m, 1 + self.horizon * n), dtype=bool)
        free[:, :, 0] = True
        for block, step in enumerate(starts):
            oldest = {"full": 0, "subdiagonal": max(step - 1, 0), "open_loop": step}[config.policy]
            free[block, :, 1 + oldest * n : 1 + step * n] = True
        self._shape = (self.moves, free.shape[2])
        self.move, self.feature = np.nonzero(free.reshape(self._shape))
        self.size = len(self.move)
        block_of_step = np.searchsorted(starts, np.arange(self.horizon), side="right") - 1
        #: (T, m): the move that each input makes at each step.
        self.move_at = block_of_step[:, None] * self.m + np.arange(self.m)

    def gains(self, variables: Array) -> Array:
        """[Gamma, Lambda] of shape (T, m, 1 + T n)."""
        K = np.zeros(self._shape)
        K[self.move, self.feature] = variables
        return K[self.move_at]
