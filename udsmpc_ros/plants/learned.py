"""A plant made of one learned model, to try settings on. It knows no more than the data did."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.plants.linear import Reading


class LearnedPlant:
    """One scenario's model, from the state `z`, with disturbances redrawn from all scenarios'.

    Measured disturbances stay as they are in `z`, until `measure` says otherwise.
    """

    def __init__(
        self,
        layout: Layout,
        model: Model,
        scenarios: Scenarios,
        z: Array,
        rng: np.random.Generator,
    ) -> None:
        self._layout, self._z, self._rng = layout, z, rng
        self._model = model.sample(rng.integers(len(scenarios), size=1)[0])
        self._disturbances = scenarios.eta[:, 0]
        self.x, self.measured = z[: layout.n], z[layout.newest_measured]

    def step(self, u: Array) -> Array:
        """Advance one period, and return the state."""
        predicted = self._model.predict(np.concatenate([self._z, u]))
        self.x = predicted + self._rng.choice(self._disturbances)
        self._z = self._layout.advance(self._z, u, self.x)
        return self.x

    def measure(self, measured: Array) -> None:
        """Let the measured disturbances have these values now. NaN keeps the last."""
        self._z = self._z.copy()
        self.measured = np.where(np.isnan(measured), self.measured, measured)
        self._z[self._layout.newest_measured] = self.measured

    def read(self) -> Reading:
        """Measure the state."""
        return Reading(self.x, 1, 0.0)
