"""The steady-state Kalman filter of a linear model, as one matrix product a period.

While every reading comes and is believed, the estimator and the tube's memory are linear:

    [error, state+] = M [x+, w+, u, state],     state = [z, load, noise, anchor, 1].

Its plain twin is `Intake.take` with `Spreads.advance`, and a test holds the two together. The
history, the buffer and health decide nothing in such a period, so they take it later, in a batch.
"""

import math
from itertools import accumulate, pairwise

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import AT_STOP, off_stops
from udsmpc_ros.controller.estimator.intake import Intake
from udsmpc_ros.controller.health.monitor import Monitor
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.mpc.situation import Recent

# This many periods wait at most. To enter them costs about as much as two steps.
_BATCH = 16
# With more columns M outgrows a processor's cache, and the separate products are quicker.
_WIDEST = 256
_ONE = np.ones(1)


class SteadyStateFilter:
    """`end` must come before anything else uses the history, the buffer or health."""

    def __init__(self, intake: Intake, monitor: Monitor) -> None:
        self._intake, self._estimator, self._monitor = intake, intake.estimator, monitor
        self._M: Array | None = None
        self.is_running = False
        #: Of each period that waits: x, u, w, whether to learn from it, the target, and the load.
        self._waiting: list[tuple[Array, Array, Array, bool, Array, Array]] = []

    def use(self, config: Config, planner: Planner) -> None:
        """Take over settings and a planner."""
        self._M = None
        self._off_stops = np.transpose(off_stops(config, 2 * AT_STOP)).tolist()
        tube, layout = planner.program.tightening, planner.layout
        if tube is None or planner.model.features or config.shadow:
            return
        remembered = len(tube.spreads.of_noise.T), layout.size + layout.m
        sizes = (layout.n, layout.size, layout.n, *remembered)
        if sum(sizes) <= _WIDEST:
            self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]
            self._M = np.asfortranarray(_recursion(config, planner))

    def take(
        self, x: Array, u: Array, w: Array, learn: bool, setpoint: Array, recent: Recent
    ) -> tuple[list[float], Recent] | None:
        """A period's errors and the tube's memory. None leaves the period to the plain twin."""
        estimator = self._estimator
        if not self.is_running:
            if self._M is None or not (self._intake.is_undisturbed and self._monitor.is_nominal):
                return None
            self._state = np.concatenate((estimator.z(), estimator.load, *recent, _ONE))
            self.is_running = True
        for value, (low, high) in zip(u.tolist(), self._off_stops):
            if not low < value < high:  # Health may have a suspicion to raise.
                return None
        if not math.hypot(*(readings := x.tolist()), *w.tolist()) < HUGE:
            return None
        assert self._M is not None
        found = self._M.dot(np.concatenate((x, w, u, self._state)))
        error, z, load, noise, anchor = self._parts
        errors = found[error].tolist()
        if not estimator.accepts(readings, errors):
            return None
        self._state, estimator.z_ahead, estimator.load = found[z.start :], found[z], found[load]
        if len(self._waiting) >= _BATCH:
            self.catch_up()
        self._waiting.append((x, u, w, learn, setpoint, estimator.load))
        return errors, Recent(found[noise], found[anchor])

    def catch_up(self) -> None:
        """Enter the periods that wait."""
        waiting, self._waiting = self._waiting, []
        for x, u, w, learn, _, _ in waiting:
            self._intake.enter(x, u, w, learn)
        for x, u, _, _, setpoint, load in waiting:
            self._monitor.take(x, x, u, setpoint, load + self._estimator.absorbed)

    def end(self) -> None:
        """Leave all as the plain twin would have."""
        if self.is_running:
            self.catch_up()
            self.is_running, self._estimator.z_ahead = False, None


def _recursion(config: Config, planner: Planner) -> Array:
    """M. Each signal is written as the rows that pick it from the product's right side."""
    layout, model, tube = planner.layout, planner.estimate, planner.program.tightening
    assert tube is not None
    n, size, m = layout.n, layout.size, layout.m
    sizes = [n, layout.p, m, size, n, len(tube.spreads.of_noise.T), size + m, 1]
    whole = np.eye(sum(sizes))
    x, w, u, z, load, noise, anchor, one = (
        whole[start:end] for start, end in pairwise([0, *accumulate(sizes)])
    )
    error = x - model.A @ z - model.B @ u - np.outer(model.offset, one) - load
    gain = config.tracking.load_gain * planner.config.tracking.offset_free
    remembered = tube.spreads.advanced(Recent(noise, anchor), np.vstack([z, u]), error)
    following = layout.advance(z.T, u.T, x.T, w.T).T
    return np.vstack([error, following, load + gain * error, *remembered, one])
