"""Periodic re-identification on a sliding window, with extra refreshes on request or after failure.

It schedules the refreshes and puts their results into force, and holds no method beyond that.
"""

import math
import time
from concurrent.futures import Executor, Future
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.refresh.builder import MOST_UNCERTAINTY, Builder, Outcome
from udsmpc_ros.controller.refresh.job import Refresh
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.data.buffer import Buffer, Snapshot
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.guarantee.certificate import required_scenarios
from udsmpc_ros.learning.judging.quality import Quality, fewest_transitions
from udsmpc_ros.learning.judging.selection import Inconclusive
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.learning.windows import identification_size, stride
from udsmpc_ros.mpc.problem import Problem
from udsmpc_ros.mpc.program import decision_variables
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.tuning.auto import Tuning, with_choices

# The periods between tries after a failure, and for a first model while trying is cheap.
_RETRY = 10
# Up to this many transitions, trying is cheap.
_CHEAP_TRIES = 1000
# Tuning is dearer, and waits until the data has grown by this share.
_GROWTH = 0.15
# In transitions: enough to judge a change by, and what fits in memory.
_SMALLEST_BUFFER, _LARGEST_BUFFER = 1000, 5_000_000
# Besides the first, this many models of other data are remembered, for `forget` to go back to.
_EARLIER_MODELS = 2


class Need(Enum):
    """Why the next refresh will start."""

    #: Its time will have come.
    ROUTINE = auto()
    #: It was asked for, or the settings have changed: as soon as no other is running.
    REQUESTED = auto()
    #: The last one failed or hung: after a short wait, whatever `learning.refresh` says.
    RETRY = auto()


class _Running(NamedTuple):
    future: Future[Outcome]
    #: The settings that it is for, their revision, and the real time at which it is given up.
    stated: Config
    revision: int
    deadline: float
    #: The index that follows its data's last, and whether some of that has been dropped since.
    end: int
    is_void: bool = False


class _Learned(NamedTuple):
    """What a refresh gave, for which revision of the settings, and from data up to which index."""

    outcome: Outcome
    revision: int
    end: int
    #: The index before which the data is of another plant.
    obsolete: int


class LearningLoop:
    """Owns the buffer, the tuning and the planner in force.

    With an executor, refreshes run there and are taken over when done. Without one they run
    within the step, which makes a run repeatable.
    """

    def __init__(
        self,
        stated: Config,
        sources: Sources,
        problem: Problem,
        executor: Executor | None,
        seeds: np.random.SeedSequence,
    ) -> None:
        self._sources, self._problem, self._executor = sources.completed(stated), problem, executor
        self._seeds = seeds
        #: The user's settings, and the same completed by the tuning in force.
        self.stated, self.config = stated, with_choices(stated, {})
        self.tuning: Tuning | None = None
        self.buffer = Buffer(Layout(stated), self._capacity(self.config))
        self.planner: Planner | None = None
        self.quality = Quality()
        self._probe_request: Array | None = None
        #: The last refresh of each choice of identification data, that in force at the end.
        self._learned: list[_Learned] = []
        #: Whether the model in force was fitted to data that has been dropped.
        self._is_unfounded = False
        self._need, self._age = Need.ROUTINE, 0
        self._running: _Running | None = None
        #: Changes of the settings so far, and how many of them the planner was built for.
        self._revision = self._built_for = 0
        self._deadlines_missed = 0
        #: Whether a set-point or a measured signal has lately moved. The controller says so.
        self.has_external_excitation = False

    @property
    def is_behind_settings(self) -> bool:
        """Whether the planner was built for settings that have changed since."""
        return self._built_for != self._revision

    def start(self, tuning: Tuning | None) -> None:
        """Learn from what the buffer holds, here and now, under a saved tuning if there is one."""
        self.tuning = tuning
        self.refresh(None, may_hold=not self.stated.explore.enabled, wait=True)
        if self.stated.explore.enabled and not self.buffer.total:  # No data yet is no problem.
            self.quality.problems.clear()

    def configure(self, stated: Config, rebuild: bool) -> None:
        """Take new settings, or raise and keep the old. Limits reach the planner at once."""
        config = with_choices(stated, self.tuning.choices if self.tuning and self.planner else {})
        self.buffer.reserve(self._capacity(config))
        self.stated, self.config = stated, config
        if rebuild:
            self._revision, self._need = self._revision + 1, Need.REQUESTED
            self._bring_limits_up_to_date()

    def request(self) -> None:
        """Have the next step start a refresh, or follow that which is running."""
        self._need = Need.REQUESTED

    def take_probe_request(self) -> Array | None:
        """The size (n,) of errors that the last refresh wants a probe for. It is given once."""
        errors, self._probe_request = self._probe_request, None
        return errors

    def forget(self, since: int) -> int:
        """Drop the transitions from this index on, and whatever was learned from them.

        An earlier model comes back at once. A refresh then draws scenarios from what is left.
        """
        dropped, learned = self.buffer.forget(since), self._learned
        if not dropped:
            return 0
        self._probe_request = None
        if self._running is not None and self._running.end > since:
            self._running, self._need = self._running._replace(is_void=True), Need.REQUESTED
        if learned and learned[-1].end > since:
            sound = [one for one in learned if _identified_from(one).max(initial=-1) < since]
            self._learned, self._need, self._is_unfounded = sound, Need.REQUESTED, not sound
            if sound:
                self._use(sound[-1], None)
                self.buffer.forget(since)  # The load's steps that it knew of.
        return dropped

    def refresh(
        self,
        situation: Situation | None,
        uncertainty: float = math.inf,
        may_hold: bool = True,
        wait: bool = False,
        guess: Array | None = None,
    ) -> None:
        """Start a refresh that warms up on `situation`, or have one follow the running one.

        Exploration may ask for less `uncertainty` than is usual, and for every input to be used.
        The warm-up starts near the `guess`, which is the numbers of the last plan.
        """
        if self._running is not None:
            self._need = Need.REQUESTED
            return
        inputs = (self.buffer.snapshot(), self._sources, self._problem, self._seeds.spawn(1)[0])
        executor = None if wait else self._executor
        allowed = min(uncertainty, MOST_UNCERTAINTY)
        news = self._learned[-1].end if self._learned and self.has_external_excitation else None
        builder = Builder(self.stated, self.tuning, *inputs, allowed)
        job = Refresh(builder, situation, executor is not None, news, may_hold, guess)
        self._need, self._age = Need.ROUTINE, 0
        if executor is None:
            try:
                self._take(job(), self.stated, self._revision, _end(inputs[0]))
            except np.linalg.LinAlgError as error:  # The data's doing, and no fault of the caller.
                self._fail(repr(error))
        else:
            seconds = self.config.learning.deadline * 2**self._deadlines_missed
            future, end = executor.submit(job), _end(inputs[0])
            self._running = _Running(
                future, self.stated, self._revision, time.monotonic() + seconds, end
            )

    def collect(self) -> None:
        """Take over a refresh that has finished, give up one that hangs, and count one period."""
        self._age += 1
        if (running := self._running) is None:
            return
        if running.future.done():
            self._running = None
            if running.is_void:
                return
            try:
                self._take(running.future.result(), running.stated, running.revision, running.end)
            except Exception as error:  # The old planner still works, whatever went wrong.
                self._fail(repr(error))
        elif time.monotonic() > running.deadline:
            running.future.cancel()
            self._running = None
            self._deadlines_missed += 1
            self._fail("It did not end within learning.deadline, and is tried again.")

    def is_due(self, has_explored: bool, is_on_trial: bool) -> bool:
        """Whether a refresh should start now.

        A first model waits until exploration has its due. A routine one waits for health's verdict,
        since the newest data may be a fault's.
        """
        if self._running is not None:
            return False
        if self._need is not Need.ROUTINE:
            return self._need is Need.REQUESTED or self._age >= _RETRY
        config, gathered = self.config, self.buffer.total
        periods = (config.learning.refresh or max(50 * config.period, 1.0)) / config.period - 1e-9
        if self.planner is not None:
            return self._age >= periods and not is_on_trial
        if not has_explored or self._age < _RETRY:
            return False
        if config.tuning.auto:
            return self._age >= min(_GROWTH * gathered, periods)
        wanted = (
            config.explore.steps if config.explore.enabled else fewest_transitions(Layout(config))
        )
        is_cheap = gathered < wanted + _CHEAP_TRIES or math.isinf(periods)
        return gathered >= wanted and (is_cheap or self._age >= periods)

    def _take(self, outcome: Outcome, stated: Config, revision: int, end: int) -> None:
        self.quality = quality = outcome.quality
        if outcome.planner is None or outcome.kept is None:
            if self._is_unfounded:
                self.planner = self.tuning = None
                self.config, self._is_unfounded = with_choices(self.stated, {}), False
            elif self.planner is not None:
                refused = [f"A new model was refused. {problem}" for problem in quality.problems]
                self.quality = Quality([], quality.warnings + refused)
            return
        earlier = self._learned
        obsolete = max(outcome.obsolete, earlier[-1].obsolete if earlier else 0)
        new = _Learned(outcome, revision, end, obsolete)
        if earlier and np.array_equal(_identified_from(earlier[-1]), outcome.kept.kept):
            earlier = earlier[:-1]
        self._learned = [*earlier[:1], *earlier[1:][-_EARLIER_MODELS:], new]
        self._is_unfounded = False
        self._use(new, stated)
        if isinstance(quality, Inconclusive):
            self._probe_request = quality.errors

    def _use(self, learned: _Learned, stated: Config | None) -> None:
        """Put into force what was learned under these settings."""
        outcome = learned.outcome
        assert outcome.planner is not None and outcome.kept is not None
        self.planner, self.tuning, self.quality = outcome.planner, outcome.tuning, outcome.quality
        self._built_for = learned.revision
        if self.tuning is not None and stated is not self.stated:
            self.config = with_choices(self.stated, self.tuning.choices)
        elif self.tuning is not None and self.config != self.planner.config:
            self.config = self.planner.config  # To build it anew would take a millisecond.
        self.buffer.keep(outcome.kept, learned.obsolete)
        if self.is_behind_settings:
            self._bring_limits_up_to_date()

    def _fail(self, why: str) -> None:
        note = f"The last refresh failed: {why}"
        self.quality = Quality([], [note]) if self.planner else Quality([note])
        self._need = Need.RETRY

    def _bring_limits_up_to_date(self) -> None:
        if self.planner is not None:
            self.planner.program.use_limits(self.config)

    def _capacity(self, config: Config) -> int:
        layout, d = Layout(config), decision_variables(config, self._problem)
        scenarios = config.scenarios or required_scenarios(config, d)
        config.size.check(scenarios)
        needed = scenarios * stride(config, layout) + identification_size(config, layout)
        return config.learning.buffer or min(
            max(needed * 5 // 4, _SMALLEST_BUFFER), _LARGEST_BUFFER
        )


def _end(snapshot: Snapshot) -> int:
    return int(snapshot.transitions.index.max(initial=-1)) + 1


def _identified_from(learned: _Learned) -> Array:
    assert learned.outcome.kept is not None
    return learned.outcome.kept.kept
