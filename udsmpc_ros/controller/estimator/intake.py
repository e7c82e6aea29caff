"""From a step's readings to the Kalman filter's periods, and to the buffer. It holds no method."""

import math
from collections.abc import Callable

import numpy as np

from udsmpc_ros.arrays import HUGE, Array, is_sane
from udsmpc_ros.config.ranges import is_needed
from udsmpc_ros.controller.estimator.estimator import Estimator
from udsmpc_ros.controller.estimator.gaps import Gaps
from udsmpc_ros.controller.estimator.history import History
from udsmpc_ros.controller.refresh.backlog import Backlog
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.data.angles import centres
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.judging.readings.live import is_leap
from udsmpc_ros.learning.load import MEMORY
from udsmpc_ros.tuning.auto import longest_memory

# A first reading is judged by the steps of this many transitions.
_KNOWN = 1000
# The estimator predicts across a silence of at most this many periods, beyond the model's memory.
_LONGEST_SILENCE = 30
# The buffer gives a new model its load if it holds all of this many of the filter's time constants.
_CURRENT = 3

#: Takes a period's state, its readings with NaN for none, and the input that led to it.
Watcher = Callable[[Array, Array, Array], None]


class Intake:
    """The buffer must hold the data that the controller starts from."""

    def __init__(self, learning: LearningLoop) -> None:
        self._learning, stated = learning, learning.stated
        self._stored = stored = Layout(stated)
        self.history = History(stored, longest_memory(stated), centres(stated))
        self.estimator = Estimator(self.history, stored.n)
        self.gaps, self.backlog = Gaps(stated), Backlog(stated)
        _, self._stored_places = self.history.places(stored)
        self._has_guess = bool(len(last := learning.buffer.latest(1)))
        if self._has_guess:
            u, w = last.regressors[0, stored.size :], last.regressors[0, stored.newest_measured]
            self.history.guess(np.concatenate([last.targets[0], u, w]))
        #: The input of each period that has passed with no step.
        self._skipped: list[Array] = []
        #: The periods of the interruption that the last step ended, or else infinity.
        self.away_for = math.inf
        #: The periods since the estimator last took a transition that the buffer lacks.
        self._stored_for = math.inf

    def awaited(self) -> str:
        """A signal that has never been read, and that the data's last value cannot stand in for."""
        if not (unread := self.gaps.unread):
            return ""
        config = self._learning.config
        has_guess = self._has_guess and self._learning.planner is not None
        spare = np.flatnonzero(~is_needed(config) & has_guess)
        return next(((config.states + config.measured)[i] for i in unread if i not in spare), "")

    def skip(self, u: Array, periods: int) -> None:
        """Note periods that pass under this input, with no state to take."""
        self.backlog.break_off()
        self._skipped += [u] * min(periods, _LONGEST_SILENCE + 1)
        if len(self._skipped) > _LONGEST_SILENCE:
            self.history.forget()
            self._skipped.clear()

    def forget_data(self, with_load: bool) -> None:
        """Note that the newest transitions are dropped. The load stays, unless it was a fault's."""
        self.history.distrust()
        self.backlog.clear()
        self._stored_for = math.inf if with_load else 0

    def restart(self, planner: Planner) -> None:
        """Drop what a faulty rig has taught the estimator. The load is then the buffer's."""
        self.forget_data(with_load=True)
        self.history.forget()
        self.use(planner, is_first=False)

    def use(self, planner: Planner, is_first: bool) -> None:
        """Give the estimator a model, and the buffer's word on the load if that has kept up."""
        gain, recent = self._learning.config.tracking.load_gain, None
        if is_first or self._stored_for >= _CURRENT / gain:
            recent = self._learning.buffer.latest(int(MEMORY / gain) + planner.layout.memory)
            recent = recent.relagged(self._stored, planner.layout)
        self.estimator.use(planner, recent)

    def drops_first(self, readings: Array, periods: int) -> bool:
        """Whether the first two readings leap. One is then wrong, so the history starts again."""
        if (first := self.history.only_reading) is None or periods > 1 or self._skipped:
            return False
        if has_leapt := is_leap(first, readings, self._learning.buffer.latest(_KNOWN)):
            self.history.forget()
        return has_leapt

    def take(
        self, readings: Array, u: Array, w: Array, periods: int, learn: bool, watch: Watcher
    ) -> tuple[Array, list[float] | None]:
        """As `Estimator.take`, for readings that come so many periods after the last step."""
        learning = self._learning
        gain, may_restart, self.away_for = learning.config.tracking.load_gain, False, math.inf
        if periods > 1 or self._skipped:
            may_restart = self._bridge(u, periods, watch)
        if not (is_whole := is_sane(readings)):
            readings = np.where(np.abs(readings) < HUGE, readings, np.nan)
        x, errors = self.estimator.take(readings, u, w, learn, gain, may_restart)
        self._store(x, periods)
        if learning.planner is None:
            self.backlog.take(readings, u, w, periods, learning.buffer.now)
        watch(x, x if is_whole else x + 0 * readings, u)
        return x, errors

    @property
    def is_undisturbed(self) -> bool:
        """Whether the next whole reading would meet the steady filter, with no angle to turn."""
        history, estimator, planner = self.history, self.estimator, self._learning.planner
        is_started = planner is not None and history.age > planner.layout.memory + 1
        is_broken = history.is_empty or history.has_angles or self._skipped or estimator.stuck
        return is_started and estimator.is_steady and not is_broken and self.away_for == math.inf

    def enter(self, x: Array, u: Array, w: Array, learn: bool) -> None:
        """Enter a period that the steady-state filter has taken."""
        self.estimator.repeats.take(x.tolist())
        self._store(self.history.advance(x, u, w, learn), 1)

    def _store(self, x: Array, periods: int) -> None:
        history, learning = self.history, self._learning
        if history.true_steps > self._stored.memory:
            learning.buffer.add(history.take_as_read(self._stored_places), x)
            self._stored_for += 1
        else:
            learning.buffer.gap(periods)
            if learning.planner is not None and history.age > learning.planner.layout.memory:
                self._stored_for = 0

    def _bridge(self, u: Array, periods: int, watch: Watcher) -> bool:
        """Predict across the periods with no readings. Return whether the rig may have moved."""
        history, config = self.history, self._learning.config
        between, self._skipped = self._skipped, []
        was_interrupted, memory = bool(between), config.lags + config.delay
        if periods > memory + _LONGEST_SILENCE:
            history.forget()
        elif periods - 1 > len(between):
            between = [u] * (periods - 1)
        if not history.is_empty:
            self.away_for = len(between) if was_interrupted else math.inf
            none = np.full(self._stored.n, np.nan)
            for held in between:
                watch(self.estimator.predict(held, config.tracking.load_gain), none, held)
        return was_interrupted or periods > memory
