"""Uniform random excitation as stated, with each value held for `explore.hold` periods."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config

# Exploration gives up after this multiple of `explore.steps`.
_PATIENCE = 5


class UniformExploration:
    """Open loop, and blind to the states' limits."""

    #: `explore.steps` alone says when there is enough.
    is_ready = has_tried_all = True
    uncertainty, failure = np.inf, ""

    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        self._rng, self._steps = rng, 0
        self._held = np.zeros(len(config.inputs))

    def next(self, config: Config, x: Array, previous: Array, base: Array | None) -> Array | None:
        """The next input, or None once the allowance is used up. With a `base`, it is probed."""
        if self._steps >= _PATIENCE * config.explore.steps:
            return None
        if self._steps % config.explore.hold == 0:
            self._held = self._rng.random(len(self._held))
        self._steps += 1
        low, high = bounds(config, base)
        return low + (high - low) * self._held


def bounds(config: Config, base: Array | None) -> tuple[Array, Array]:
    """The lowest and highest input that exploration may send. A NaN in `base` stands for none."""
    signals = [config.signals[name] for name in config.inputs]
    low, high = np.transpose([signal.explore_range for signal in signals])
    if base is None:
        return low, high
    probe = np.array([signal.largest_probe for signal in signals])
    return np.where(np.isnan(base), low, base - probe), np.where(np.isnan(base), high, base + probe)
