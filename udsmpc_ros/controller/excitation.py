"""Random inputs: exploration before there is a model, and dither after a change."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config


class Excitation:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._held: Array = np.empty(0)
        #: Periods explored so far.
        self.steps = 0

    def explore(self, config: Config) -> Array | None:
        """The next exciting input, or None once the allowance is used up."""
        if self.steps >= 5 * config.explore.steps:
            return None
        if self.steps % config.explore.hold == 0:
            low, high = np.transpose([config.signals[name].explore_range for name in config.inputs])
            self._held = low + (high - low) * self._rng.random(len(low))
        self.steps += 1
        return self._held

    def dither(self, amplitude: Array) -> Array:
        """A random addition of at most `amplitude`."""
        return self._rng.uniform(-amplitude, amplitude)
