"""When to refresh, and what to do with the result."""

import math
from concurrent.futures import Executor, Future

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.refresh import Planner, Refresh
from udsmpc_ros.data.buffer import Buffer
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.guarantee.certificate import required_scenarios
from udsmpc_ros.learning.judging.quality import Quality, fewest_transitions
from udsmpc_ros.learning.judging.selection import Curated
from udsmpc_ros.learning.sources import Sources
from udsmpc_ros.learning.windows import identification_size, stride
from udsmpc_ros.mpc.problem import Problem
from udsmpc_ros.mpc.program import decision_variables

_RETRY = 10
_LARGEST_BUFFER = 5_000_000


class LearningLoop:
    """Owns the buffer and the planner in force.

    With an executor, refreshes run there and are taken over when done. Without one they run
    within the step, which makes a run repeatable.
    """

    def __init__(
        self,
        config: Config,
        sources: Sources,
        problem: Problem,
        executor: Executor | None,
        seeds: np.random.SeedSequence,
    ) -> None:
        self._config, self._layout = config, Layout(config)
        self._sources, self._problem, self._executor = sources.completed(config), problem, executor
        self._seeds, self._d = seeds, decision_variables(config, problem)
        self.buffer = Buffer(self._layout, self._capacity(config, self._d))
        self.planner: Planner | None = None
        self.quality = Quality(problems=["There is no data."])
        #: The arguments of the last solve, to warm the next program with.
        self.situation: dict[str, Array] | None = None
        #: Periods for which dither is still wanted.
        self.dither_left = 0
        self._pending: Future[tuple[Curated, Planner | None]] | None = None
        self._age, self._requested, self._generation, self._built_for = 0, False, 0, 0
        self._pending_for = self._judged = self._judging = 0

    @property
    def outdated(self) -> bool:
        """Whether the planner was built for settings that have changed since."""
        return self._built_for != self._generation

    @property
    def problems(self) -> list[str]:
        """Why there is no model. Before a first exploration, having no data is no problem."""
        return [] if self._config.explore.enabled and not self._judged else self.quality.problems

    def configure(self, config: Config, rebuild: bool) -> None:
        """Take new settings, or raise and keep the old."""
        d = decision_variables(config, self._problem)
        self.buffer.reserve(self._capacity(config, d))
        self._config, self._d = config, d
        self._generation += rebuild
        self._requested |= rebuild

    def refresh(self, wait: bool = False) -> None:
        """Start a refresh, or have one follow that which is running."""
        if self._pending is not None:
            self._requested = True
            return
        job = Refresh(
            self._config,
            self.buffer.snapshot(),
            self._sources,
            self._problem,
            self._d,
            self._seeds.spawn(1)[0],
            self.situation,
        )
        self._age, self._requested, self._pending_for = 0, False, self._generation
        self._judging = self.buffer.total
        if wait or self._executor is None:
            self._take(*job())
        else:
            self._pending = self._executor.submit(job)

    def collect(self) -> None:
        """Take over a refresh that has finished, and count one period."""
        self._age += 1
        self.dither_left -= self.dither_left > 0
        if self._pending is not None and self._pending.done():
            done, self._pending = self._pending, None
            try:
                self._take(*done.result())
            except Exception as error:  # The old planner still works, whatever went wrong.
                note = f"The last refresh failed: {error!r}"
                self.quality = Quality([], [note]) if self.planner else Quality([note])

    def due(self) -> bool:
        """Whether a refresh should start now."""
        config, gathered = self._config, self.buffer.total
        if self._pending is not None or self._requested:
            return self._pending is None
        seconds = config.learning.refresh or max(50 * config.period, 1.0)
        periods = seconds / config.period - 1e-9
        if self.planner is not None:
            return self._age >= periods
        wanted = (
            config.explore.steps if config.explore.enabled else fewest_transitions(self._layout)
        )
        # Trying is cheap while there is little data.
        retry = _RETRY if gathered < wanted + 1000 or math.isinf(periods) else periods
        return gathered >= wanted and self._age >= retry

    def _take(self, data: Curated, planner: Planner | None) -> None:
        self._judged = self._judging
        self.quality = data.quality
        if data.wants_dither:
            self.dither_left = identification_size(self._config, self._layout)
        if planner is not None:
            self.planner, self._built_for = planner, self._pending_for
        elif self.planner is not None:
            refused = [f"A new model was refused. {problem}" for problem in data.quality.problems]
            self.quality = Quality([], data.quality.warnings + refused)
            return
        self.buffer.keep(data.kept, data.changes, data.obsolete)

    def _capacity(self, config: Config, d: int) -> int:
        scenarios = config.scenarios or required_scenarios(config, d)
        config.size.check(scenarios)
        needed = scenarios * stride(config, self._layout) + identification_size(
            config, self._layout
        )
        return config.learning.buffer or min(max(needed * 5 // 4, 1000), _LARGEST_BUFFER)
