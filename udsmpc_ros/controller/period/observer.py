"""From readings to what a plan starts from: the model's state z, and the load."""

import math

import numpy as np

from udsmpc_ros.arrays import Array, is_sane
from udsmpc_ros.controller.period.history import History
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.guarantee.coverage import ErrorWatch
from udsmpc_ros.learning.judging.readings.causes import OUTLYING
from udsmpc_ros.learning.judging.readings.live import Judge, at_present_load
from udsmpc_ros.learning.load import present_estimate

# A jump within this many radians of a whole turn looks like an angle that wraps.
_NEARLY_A_TURN = 0.3


class Observer:
    """Follows the history with the model in force, and mends it as the `Judge` says."""

    def __init__(self, history: History, n: int) -> None:
        self._history = history
        self._planner: Planner | None = None
        self._judge = Judge(n)
        self.watch = ErrorWatch(n)
        #: The states that have jumped by a whole turn.
        self.wrapping: set[int] = set()
        #: The estimate of the constant disturbance.
        self.load = np.zeros(n)

    @property
    def doubts_reading(self) -> bool:
        """Whether the prediction stands in for the newest reading."""
        return self._judge.doubts

    def z(self) -> Array:
        """The model's present state."""
        return self._history.take(self._z_places)

    def use(self, planner: Planner, recent: Transitions) -> None:
        """Take over a planner, and estimate the load anew under its model."""
        model, tracking = planner.estimate, planner.config.tracking
        self._planner = planner
        self._z_places, self._regressor_places = self._history.places(planner.layout)
        self._offset = model.offset
        eta = planner.program.scenarios.eta[:, 0]
        self._judge.expect(planner.layout, model.A, model.noise, np.abs(eta).max(axis=0))
        self.watch.expect(eta, 1e-3 * model.noise)
        self.load = np.zeros(len(model.noise))
        if tracking.offset_free and len(recent):
            errors = recent.targets - model.predict(
                *np.split(recent.regressors, [planner.layout.size], axis=1)
            )
            errors = np.nan_to_num(errors, posinf=0.0, neginf=0.0)
            believed = at_present_load(errors, model.noise)
            self.load = present_estimate(errors, believed, tracking.load_gain)

    def observe(self, x: Array, load_gain: float) -> list[float] | None:
        """Take the newest transition. Return its disturbance, where that can be told."""
        planner, history = self._planner, self._history
        if planner is None or history.true_steps <= planner.layout.memory:
            self._judge.restart()
            return None
        constant = self._offset + self.load
        regressor, size = history.take(self._regressor_places), planner.layout.size
        error = x - planner.estimate.predict(regressor[:size], regressor[size:]) - self.load
        if not is_sane(error):  # A feature has no value here.
            self._judge.restart()
            return None
        verdict = self._judge.weigh(x, error, constant)
        if verdict.error is not error or verdict.for_load is not error:
            is_a_turn = np.abs(np.abs(error) - math.tau) < _NEARLY_A_TURN
            is_a_turn &= np.abs(x) < math.tau + _NEARLY_A_TURN
            is_a_turn &= np.abs(error) > OUTLYING * planner.estimate.noise
            self.wrapping.update(np.flatnonzero(is_a_turn).tolist())
        if verdict.changes is not None:
            history.replace(*verdict.changes)
        if verdict.error is None or verdict.for_load is None:
            return None
        if planner.config.tracking.offset_free:
            load = self.load if verdict.constant is None else verdict.constant - self._offset
            self.load = load + load_gain * verdict.for_load
        errors: list[float] = verdict.error.tolist()
        self.watch.update(errors)
        return errors
