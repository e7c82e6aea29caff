"""The tube's prediction matrices: every limit at every step, as a linear function of s and v."""

import numpy as np

from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.mpc.tube.law import Law, convolution

# The rows run for this many times the steps in which the plan moves. Its last move is held
# meanwhile, so a plan must end in a motion that the law alone can finish within the limits.
_REACH = 2
#: A back-off leaves the middle of a band free: it takes at most this share from each side.
OF_BAND = 0.3


def reach(config: Config) -> int:
    """H, the steps for which the limits are checked."""
    return config.delay + _REACH * (config.horizon - config.delay)


class Limits:
    """coefficients [x_(k+1), u_k, u_k - u_(k-1)] <= bounds: the chance limits, then the inputs'."""

    def __init__(self, config: Config) -> None:
        n, m, chance = len(config.states), len(config.inputs), chance_limits(config)
        values, changes = np.split(np.eye(n + 2 * m)[n:], 2)
        fastest = config.of_inputs("max_rate") * config.period
        hard = np.concatenate([-config.of_inputs("min"), config.of_inputs("max"), fastest, fastest])
        sides = np.vstack([-values, values, -changes, changes])[np.isfinite(hard)]
        self.coefficients = np.vstack([np.pad(chance.coefficients, ((0, 0), (0, m))), sides])
        self.bounds = np.concatenate([chance.bounds, hard[np.isfinite(hard)]])
        #: L, the number of chance limits.
        self.chance = len(chance.names)
        is_opposite = (self.coefficients[:, None] == -self.coefficients).all(axis=2)
        #: The width of the band that each limit is a side of, or infinity.
        self.bands = np.where(is_opposite, self.bounds + self.bounds[:, None], np.inf).min(
            axis=1, initial=np.inf
        )
        #: For each chance limit in a band, the place of its other side. Any other has its own.
        self.other_side = np.arange(len(self.bounds))
        own, other = is_opposite[: self.chance, : self.chance].nonzero()
        self.other_side[own] = other
        #: The largest back-off of each chance limit, (L,).
        self.most = OF_BAND * np.maximum(self.bands[: self.chance], 0)


class Rows:
    """The limits' left sides, (H, limits), are  of_state s + of_corrections v."""

    def __init__(self, config: Config, law: Law, limits: Limits) -> None:
        n, m, steps = law.layout.n, law.layout.m, reach(config)
        identity = np.eye(len(law.closed))
        of_x, of_u, of_change = np.split(limits.coefficients, [n, n + m], axis=1)
        #: Each left side, from the s that follows the step.
        self.of_next = of_x @ identity[:n] + (of_u + of_change) @ identity[law.input]
        own = self.of_next @ law.closed - of_change @ identity[law.input]
        #: (H, limits, len(s))
        self.of_state = law.powers(own, steps)
        pulse = np.concatenate([[self.of_next @ law.of_move], self.of_state[:-1] @ law.of_move])
        #: (H limits, H m)
        self.of_corrections = convolution(pulse)
