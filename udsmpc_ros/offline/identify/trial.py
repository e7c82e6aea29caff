"""The controller itself, in a loop with one of the models that it has learned."""

import copy
import math

import numpy as np
from scipy.ndimage import median_filter

from udsmpc_ros.arrays import Array, centred
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.health.value import Health
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.readings.causes import OUTLYING
from udsmpc_ros.learning.model import Model
from udsmpc_ros.offline.reports.run_record import Run

# The noise is drawn from the residuals, without those that are outlying beside this quantile: a
# glitch is no noise.
_USUAL = 0.9
# Nor is a load, which is what they have in common over this many steps.
_SLOW = 51


class Trial:
    """It starts where the data ends, and learns nothing on the way.

    A `plant` with other lags or another delay comes with the controller that is its `source`.
    """

    def __init__(
        self, learned: Controller, plant: Model, has_noise: bool, source: Controller | None = None
    ) -> None:
        self.controller = controller = copy.deepcopy(learned)
        # With no noise a reading at rest repeats exactly, as a stuck one does.
        on_fault = {} if has_noise else {"health.on_fault": "warn"}
        controller.update({"learning.refresh": math.inf, **on_fault})
        source = source or controller
        data = source.snapshot().transitions
        self._layout = layout = Layout(source.config)
        self._plant = plant
        residuals = np.nan_to_num(source.dynamics.errors(data))
        residuals -= median_filter(residuals, (_SLOW, 1), mode="mirror")
        usual = OUTLYING * np.quantile(np.abs(residuals), _USUAL, axis=0)
        residuals = centred(residuals[(np.abs(residuals) <= usual).all(axis=1)])
        self._noise, self._rng = residuals * has_noise, np.random.default_rng(0)
        self._z, self._u = np.split(data.regressors[-1], [layout.size])
        self._rows: list[Array] = []
        #: Why the controller stopped, if it did.
        self.stop = ""
        #: How the loop was doing at the end of each `hold`.
        self.healths: list[Health] = []

    def __len__(self) -> int:
        return len(self._rows)

    def hold(self, reference: Array, steps: int) -> None:
        """Run so many more steps at this reference, unless the controller stops."""
        controller, layout = self.controller, self._layout
        controller.set_reference(dict(zip(controller.config.states, reference)))
        for noise in self._rng.choice(self._noise, 0 if self.stop else steps):
            x, w = self._z[: layout.n], self._z[layout.newest_measured]
            step = controller.step(x, measured=w, applied=self._u)
            if step.mode == "safe":
                self.stop = step.reason
                return
            self._u = step.u
            self._rows.append(np.concatenate([x, reference, step.u, [MODES.index(step.mode)]]))
            following = self._plant.predict(np.append(self._z, step.u)) + noise
            self._z = layout.advance(self._z, step.u, following)
        self.healths.append(controller.health)

    @property
    def run(self) -> Run:
        """All steps so far."""
        n, m = self._layout.n, self._layout.m
        rows = np.reshape(self._rows, (-1, 2 * n + m + 1))
        x, reference, u, mode = np.split(rows, [n, 2 * n, -1], axis=1)
        time = self.controller.config.period * np.arange(len(x))
        return Run(time, x, reference, u, mode[:, 0], np.full(len(x), np.nan))
