"""A robust Kalman filter with missing measurements, for the model's state z and the load.

It is one Kalman filter; see `kalman`. A reading that is missing, or a sensor that has dropped out,
is masked. An outlying one gets less weight: the `InnovationGate` decides where a reading follows on
another, and the first after a gap is clipped, as in Huber's estimator.
"""

import math

import numpy as np

from udsmpc_ros.arrays import FINE_ROUNDING, HUGE, OVERFLOWING, Array, is_sane
from udsmpc_ros.config.ranges import is_needed
from udsmpc_ros.controller.estimator.history import History
from udsmpc_ros.controller.estimator.kalman import Covariance
from udsmpc_ros.controller.estimator.stuck import StuckDetector
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.guarantee.coverage import ErrorWatch
from udsmpc_ros.learning.judging.readings.causes import IMPLAUSIBLE, LONGEST_GLITCH, OUTLYING
from udsmpc_ros.learning.judging.readings.live import InnovationGate, Verdict, at_present_load
from udsmpc_ros.learning.load import present_estimate

# A jump within this many radians of a whole turn looks like an angle that wraps.
_NEARLY_A_TURN = 0.3
# A noisy reading that leaps and then stands still has dropped out. After this many periods it is
# believed, so that health sees whether it answers the input.
_LONGEST_DROPOUT = 20


class Estimator:
    """Follows the history with the model in force, and corrects it."""

    def __init__(self, history: History, n: int) -> None:
        self._history = history
        self._planner: Planner | None = None
        self._judge, self.repeats, self.watch = InnovationGate(n), StuckDetector(n), ErrorWatch(n)
        #: The states that have jumped by a whole turn.
        self.wrapping: set[int] = set()
        #: The estimate of the constant disturbance.
        self.load = np.zeros(n)
        #: What new models have taken over of it.
        self.absorbed = np.zeros(n)
        #: The present z, while the steady-state filter is ahead of the history.
        self.z_ahead: Array | None = None
        #: None while the filter is steady.
        self._covariance: Covariance | None = None
        #: Which states were read in the last period, and the size of each one's last error.
        self._all = self._was_read = np.ones(n, dtype=bool)
        self._last_sizes = np.zeros(n)
        #: The states that are masked, since their reading stands still.
        self.stuck: list[int] = []

    @property
    def has_gated_reading(self) -> bool:
        """Whether the prediction stands in for a reading that is outlying or stuck."""
        return self._judge.is_gating or bool(self.stuck)

    @property
    def warnings(self) -> list[str]:
        """A note on each noisy reading that stands still."""
        if self._planner is None:
            return []
        return [
            f"The reading of {name} is stuck{', and its estimate stands in' * (i in self.stuck)}. "
            "The sensor may be at the end of its range, frozen, or have dropped out."
            for i, name in enumerate(self._planner.config.states)
            if i in self.stuck
            or (self.repeats.impossible[i] > _LONGEST_DROPOUT and self.repeats.last[i])
        ]

    @property
    def total_load(self) -> Array:
        """The load as the first model would have it. A refresh does not make it jump."""
        return self.load + self.absorbed

    @property
    def is_steady(self) -> bool:
        """Whether z holds no estimate in place of a reading."""
        return self._covariance is None

    @property
    def covariance(self) -> Array | None:
        """That of the newest state, (n, n), unless the filter is steady."""
        if self._covariance is None or self._planner is None:
            return None
        noise = self._planner.estimate.noise
        return np.asarray(self._covariance.of_newest * np.outer(noise, noise))

    def z(self) -> Array:
        """The model's present state."""
        return self._history.take(self._z_places) if self.z_ahead is None else self.z_ahead

    def free_path(self, u: Array, steps: int, with_present: bool = False) -> Array:
        """The next states (steps, n) under a constant input, by the model and the load."""
        assert self._planner is not None
        model, layout, z = self._planner.estimate, self._planner.layout, self.z()
        path = [z[: layout.n]]
        for _ in range(steps):
            path.append((model.predict(z, u) + self.load).clip(-OVERFLOWING, OVERFLOWING))
            z = layout.advance(z, u, path[-1])
        return np.array(path)[0 if with_present else 1 :]

    def accepts(self, x: list[float], errors: list[float]) -> bool:
        """Take the errors of readings that are new and near their prediction, and no others."""
        if is_accepted := self._judge.accepts(x, errors):
            self.watch.update(errors)
        return is_accepted

    def use(self, planner: Planner, recent: Transitions | None) -> None:
        """Take over a planner, and estimate the load under its model from the `recent` data.

        Without that, the load is carried over: the new model predicts what the old one did.
        """
        old, model, tracking = self._planner, planner.estimate, planner.config.tracking
        self._planner, self._offset = planner, model.offset
        self._weights = np.hstack([model.A, model.B])
        self._slopes: Array | None = None
        #: An error is cut to this size (n,). To take a larger one back would leave its rounding.
        self._largest = model.noise / FINE_ROUNDING
        self._least_of_largest = float(self._largest.min())
        self._z_places, self._regressor_places = self._history.places(planner.layout)
        self._is_needed = is_needed(planner.config).tolist()
        eta = planner.program.scenarios.eta[:, 0]
        self._judge.expect(planner.layout, model.A, model.noise, np.abs(eta).max(axis=0))
        self.watch.expect(eta, 1e-3 * model.noise)
        if old is None or old.layout.lags != planner.layout.lags:
            self._covariance = None
        apart = np.zeros(len(model.noise)) if old is None else self._apart(old, planner)
        self.absorbed = self.absorbed - apart
        if not tracking.offset_free or (recent is not None and not len(recent)):
            self.load = np.zeros(len(model.noise))
        elif recent is not None:
            errors = recent.targets - _predicted(planner, recent.regressors)
            errors = np.nan_to_num(errors, posinf=0.0, neginf=0.0)
            believed = at_present_load(errors, model.noise)
            self.load = present_estimate(errors, believed, tracking.load_gain)
        else:
            self.load = self.load + apart

    def take(
        self, x: Array, u: Array, w: Array, true: bool, load_gain: float, may_restart: bool = False
    ) -> tuple[Array, list[float] | None]:
        """Take one period: the readings, with NaN for none, and the input that led to them.

        Return the state, with its angles made continuous and an estimate for each NaN, and the
        transition's disturbance if that can be told. With `may_restart`, as after a long silence,
        an outlying reading shows that the rig has been moved, and the history starts again from it.
        """
        history, planner = self._history, self._planner
        self.repeats.take(values := x.tolist())
        is_read = self._all
        if not (is_whole := math.hypot(*values, *w.tolist()) < HUGE):
            is_read, newest = np.abs(x) < HUGE, history.newest
            x = np.where(is_read, x, newest[: len(x)])
            w = np.where(np.abs(w) < HUGE, w, newest[len(newest) - len(w) :])
        is_first = history.is_empty
        x = history.advance(x, u, w, true and is_whole)
        is_used = self._without_stuck(is_read)
        if not is_whole or self.stuck:
            history.distrust()
        is_steady = self._covariance is None and is_used is self._all
        if planner is None or is_first or (is_steady and history.age <= planner.layout.memory):
            self._restart(is_read)
            return x, None
        regressor = history.take(self._regressor_places)
        if planner.model.features:
            predicted = planner.model.predict(regressor)
        else:
            predicted = self._weights.dot(regressor) + self._offset
        error = x - predicted - self.load
        if not (size := math.hypot(*(errors := error.tolist()))) < HUGE:  # A feature has no value.
            self._restart(is_read)
            return x, None
        if size > self._least_of_largest:
            is_cut, error = np.abs(error) > self._largest, error.clip(-self._largest, self._largest)
            x, errors = np.where(is_cut, predicted + self.load + error, x), error.tolist()
            history.overwrite(x)
        load_gain *= planner.config.tracking.offset_free
        if is_steady:
            if not self._judge.accepts(x.tolist(), errors):
                verdict = self._judged(x, error)
                if verdict.error is None or verdict.for_load is None:
                    return x, None
                error, errors = verdict.for_load, verdict.error.tolist()
            self.load = self.load + load_gain * error
            self.watch.update(errors)
            return x, errors
        if not self._filter(x, error, regressor, is_used, load_gain) and may_restart:
            history.forget()
            self._restart(is_read)
            return history.advance(x, u, w, False), None
        return np.where(is_read, x, history.newest[: len(x)]), None

    def predict(self, u: Array, load_gain: float) -> Array:
        """Take a period with no readings at all: the filter's time update alone."""
        history, planner, n = self._history, self._planner, len(self.load)
        newest = history.newest
        if (
            planner is None
            or planner.model.features
            or self._judge.is_gating
            or any(self.repeats.impossible)
            or history.age <= planner.layout.memory
        ):
            unknown = newest * np.nan
            return self.take(unknown[:n], u, unknown[n + len(u) :], False, load_gain)[0]
        self.repeats.take([math.nan] * n)
        held = history.advance(newest[:n], u, newest[n + len(u) :], False)
        history.distrust()
        x = self._weights.dot(history.take(self._regressor_places)) + self._offset + self.load
        if not is_sane(x):
            self._restart(~self._all)
            return held
        covariance = self._time_update(None, load_gain * planner.config.tracking.offset_free)
        self._judge.skip()
        self._covariance, self._was_read = covariance, ~self._all
        covariance.update(self._was_read)
        history.estimate((x - held)[None], True)
        return x

    def _time_update(self, regressor: Array | None, load_gain: float) -> Covariance:
        """The covariance before the readings. A model with features needs the `regressor`."""
        assert self._planner is not None
        layout, model = self._planner.layout, self._planner.model
        covariance = self._covariance or Covariance(layout.n, layout.lags, load_gain)
        if model.features and regressor is not None:
            self._slopes = self._scaled(model.jacobians(regressor[None])[1][0])
        elif self._slopes is None:
            self._slopes = self._scaled(self._planner.estimate.A)
        covariance.predict(self._slopes)
        return covariance

    def _apart(self, old: Planner, new: Planner) -> Array:
        """By how much the old model's latest predictions exceed the new one's, (n,)."""
        before, now = (
            _predicted(own, self._history.transitions(own.layout)[0]) for own in (old, new)
        )
        apart = np.nan_to_num(before - now, posinf=0.0, neginf=0.0)
        return present_estimate(apart, np.ones(1), new.config.tracking.load_gain)

    def _restart(self, is_read: Array) -> None:
        self._judge.restart()
        self._covariance, self._was_read = None, is_read

    def _without_stuck(self, is_read: Array) -> Array:
        """The mask of the readings, less those that stand still and must not be followed.

        Zero with no leap does not count, since many drivers report just that at a standstill.
        """
        steps, last = self.repeats.impossible, self.repeats.last
        if self._planner is None or not any(steps):
            self.stuck = []
            return is_read
        self.stuck = [
            i
            for i, (count, has_leapt) in enumerate(zip(steps, self.repeats.has_leapt))
            if (has_leapt and 0 < count <= _LONGEST_DROPOUT)
            or (count > LONGEST_GLITCH and last[i] and not self._is_needed[i])
        ]
        return is_read & ~np.isin(range(len(steps)), self.stuck) if self.stuck else is_read

    def _judged(self, x: Array, error: Array) -> Verdict:
        """The `InnovationGate`'s verdict, with the history and the load corrected as it says."""
        assert self._planner is not None
        verdict = self._judge.weigh(x, error, self._offset + self.load)
        if verdict.error is not error or verdict.for_load is not error:
            is_a_turn = np.abs(np.abs(error) - math.tau) < _NEARLY_A_TURN
            is_a_turn &= np.abs(x) < math.tau + _NEARLY_A_TURN
            is_a_turn &= np.abs(error) > OUTLYING * self._planner.estimate.noise
            self.wrapping.update(np.flatnonzero(is_a_turn).tolist())
            for i in np.flatnonzero(self._judge.gated):
                self.repeats.note_outlier(int(i))
        if verdict.changes is not None:
            self._history.replace(*verdict.changes)
        if verdict.constant is not None and self._planner.config.tracking.offset_free:
            self.load = verdict.constant - self._offset
        return verdict

    def _scaled(self, slopes: Array) -> Array:
        """A model's slopes on its past states, in units of each state's standard deviation."""
        assert self._planner is not None
        lags, noise = self._planner.layout.lags, self._planner.estimate.noise
        scaled = np.nan_to_num(slopes[:, : len(noise) * lags]) * np.tile(noise, lags)
        return np.asarray(scaled / noise[:, None])

    def _filter(
        self, x: Array, error: Array, regressor: Array, is_used: Array, load_gain: float
    ) -> bool:
        """A step of the time-varying filter. Return whether no reading after a gap was clipped."""
        assert self._planner is not None
        layout, noise = self._planner.layout, self._planner.estimate.noise
        n, covariance = layout.n, self._time_update(regressor, load_gain)
        follows, returns = is_used & self._was_read, is_used & ~self._was_read
        verdict = self._judged(np.where(follows, x, np.nan), error * follows)
        # One outlying reading after a gap is clipped. A second is believed.
        sizes = np.sqrt(np.maximum(covariance.of_newest.diagonal(), 1.0))
        most = np.maximum(self._judge.gates * sizes, IMPLAUSIBLE * self._last_sizes)
        clipped = np.minimum(np.maximum(error, -most), most) * returns
        self._last_sizes = np.where(is_used, np.abs(error) * returns, self._last_sizes)
        for_state, for_load = (
            (clipped + (0 if own is None else own * follows)) / noise
            for own in (verdict.error, verdict.for_load)
        )
        gain = covariance.update(is_used)
        changes = (gain[:-n] @ for_state).reshape(layout.lags, n) * noise
        changes[0] = np.where(follows, 0.0, changes[0] - error)
        self._history.estimate(changes, not is_used.all())
        if self._history.age > layout.memory:
            self.load = self.load + gain[-n:] @ for_load * noise
        self._covariance = None if covariance.is_steady else covariance
        self._was_read = is_used
        return bool((clipped == error)[returns].all())


def _predicted(planner: Planner, regressors: Array) -> Array:
    size = planner.layout.size
    return planner.estimate.predict(regressors[..., :size], regressors[..., size:])
