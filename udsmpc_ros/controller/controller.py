"""`Controller`: the one that the node, the simulation and the replay all run."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.controller.excitation import Excitation
from udsmpc_ros.controller.fallback import Pilot
from udsmpc_ros.controller.history import History
from udsmpc_ros.controller.learning_loop import LearningLoop
from udsmpc_ros.controller.limits import Limits
from udsmpc_ros.controller.reference import Reference
from udsmpc_ros.controller.step import Step
from udsmpc_ros.data.buffer import Snapshot
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.source import Data, fill_buffer
from udsmpc_ros.data.storage import save_buffer
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.guarantee.certificate import Certificate
from udsmpc_ros.learning.learner import Estimate
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.learning.sources import DisturbanceSource, ModelSource, Sources
from udsmpc_ros.mpc.problem import Problem

# Changing these needs no new program.
_OUTSIDE_PROGRAM = ("reference", "safe", "dither", "trip_min", "trip_max", "enabled", "refresh")
# Past this, squares overflow, and no sensor means it.
_HUGE = 1e100


class Controller:
    """Learns a plant from its transitions, and keeps it within its limits.

    `data` is one or more trajectories, or the path of a table, bag or saved buffer. It defaults
    to the setting `data`. `model_samples` and `disturbance_samples` take the place of the
    bootstrap and of Algorithm 1. With an `executor`, refreshes run there and delay no step.
    """

    def __init__(
        self,
        config: Config,
        data: Data | None = None,
        *,
        problem: Problem | None = None,
        model_samples: ModelSource | None = None,
        disturbance_samples: DisturbanceSource | None = None,
        executor: Executor | None = None,
    ) -> None:
        if model_samples is not None and config.model.source != "given":
            config = config.updated({"model.source": "samples"})
        self._config, self._layout, self._limits = config, Layout(config), Limits(config)
        learning_seed, excitation_seed = np.random.SeedSequence(config.seed).spawn(2)
        sources = Sources(model_samples, disturbance_samples)
        self._learning = LearningLoop(
            config, sources, problem or Problem(), executor, learning_seed
        )
        self._excitation = Excitation(np.random.default_rng(excitation_seed))
        self._history, self._pilot = History(self._layout), Pilot(self._layout)
        self._reference = Reference(config)
        self._last = Step(self._limits.safe, "safe")
        self._trip = ""
        self._controlled = self._violations = 0
        self._data_notes = fill_buffer(
            self._learning.buffer, config, config.data if data is None else data
        )
        self._learning.refresh(wait=True)

    def step(
        self,
        x: ArrayLike,
        *,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        periods: int = 1,
        learn: bool = True,
        budget: float = math.inf,
    ) -> Step:
        """Take this period's state, and decide the input.

        `applied` is the input that really acted since the last step, where that is not the last
        command. `periods` is the time since that step. `learn=False` keeps the transition out of
        the buffer. `budget` is the time for the solve, in seconds.
        """
        layout, config = self._layout, self._config
        x = checked(x, (layout.n,), "x", finite=False)
        w = checked(() if measured is None else measured, (layout.p,), "measured", finite=False)
        u = self._last.u if applied is None else checked(applied, (layout.m,), "applied", False)
        if periods < 1:
            raise DataError(f"periods is {periods}; it must be at least 1.")
        if not all(abs(value) < _HUGE for value in u.tolist()):
            u, learn = self._last.u, False
        self._reference.advance(periods)
        if not all(abs(value) < _HUGE for value in x.tolist() + w.tolist()):
            return self.interrupt("A state or a measured disturbance is not finite.")
        self._learning.collect()
        self._observe(x, u, w, periods, learn)
        assert self._history.z is not None
        previous = u if config.shadow else self._last.u
        self._trip = self._trip or self._limits.tripped(x)
        self._last = step = self._decide(self._history.z, previous, budget)
        return Step(step.u.copy(), step.mode, step.reason, step.plan, step.covered)

    def interrupt(self, reason: str) -> Step:
        """Give the safe input in place of a step, as when the state is stale."""
        self._history.forget()
        self._last = Step(self._limits.safe, "safe", self._trip or reason)
        return Step(self._last.u.copy(), "safe", self._last.reason)

    def set_reference(self, references: Mapping[str, ArrayLike]) -> None:
        """Give states a set-point, or a trajectory of one value a period.

        A trajectory's first value is for the state that the next step's input leads to. The
        plan looks ahead along it, and its last value holds.
        """
        self._reference.set(references)

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings, such as `{"signals.x1.min": 0.4}`, or raise and change nothing.

        Input limits hold at once. The rest holds from the refresh that this starts.
        """
        config, old = self._config.updated(changes), self._config.to_dict()
        changed = {key for key, value in config.to_dict().items() if old.get(key) != value}
        if fixed := changed - {key for key, spec in self._config.declarations() if spec.live}:
            raise ConfigError(f"{min(fixed)} cannot change while the controller runs; restart it.")
        self._learning.configure(config, not all(key.endswith(_OUTSIDE_PROGRAM) for key in changed))
        self._config, self._limits = config, Limits(config)
        stated = changed | set(changes)
        self.set_reference(
            {
                s: config.signals[s].reference
                for s in config.states
                if f"signals.{s}.reference" in stated
            }
        )

    def refresh(self) -> None:
        """Draw new models and scenarios now, or start doing so on the executor."""
        self._learning.refresh()

    def reset(self) -> None:
        """Release a trip, allow exploration anew, and restart the count of violations."""
        self._trip, self._excitation.steps = "", 0
        self._controlled = self._violations = 0

    def snapshot(self) -> Snapshot:
        """A copy of the buffer."""
        return self._learning.buffer.snapshot()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the buffer to a file that `data` or `learning.file` can name."""
        save_buffer(path, self._config, self.snapshot())

    def predicted_states(self) -> Array | None:
        """x_1 .. x_T of every scenario under the last step's plan, (N, T, n), if it was optimal."""
        planner, plan = self._pilot.planner, self._last.plan
        if planner is None or plan is None or self._history.z is None or plan.status != "optimal":
            return None
        return planner.program.predict(plan, self._history.z, load=self._pilot.load)

    def next_states(self, u: ArrayLike) -> Array | None:
        """The next state of every scenario if `u` follows the last step, (N, n)."""
        if self._pilot.planner is None or self._history.z is None:
            return None
        u = checked(u, (self._layout.m,), "u")
        return self._pilot.planner.program.next_states(self._history.z, u, self._pilot.load)

    @property
    def config(self) -> Config:
        """The settings in force."""
        return self._config

    @property
    def model(self) -> Estimate | None:
        """The nominal model and its spread, once there is one."""
        planner = self._learning.planner
        return None if planner is None else planner.estimate

    @property
    def scenarios(self) -> Scenarios | None:
        """The scenarios in use, once there are any."""
        planner = self._learning.planner
        return None if planner is None else planner.program.scenarios

    @property
    def reference(self) -> Array:
        """The reference of the state that the last step aimed at, (n,)."""
        return np.atleast_2d(self._reference.window())[0].copy()

    @property
    def transitions(self) -> int:
        """How many transitions have entered the buffer."""
        return self._learning.buffer.total

    @property
    def certificate(self) -> Certificate | None:
        """The guarantee of the scenarios in use, once there are any."""
        planner = self._learning.planner
        return None if planner is None else planner.certificate

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the data, in plain words."""
        return self._learning.problems + self._learning.quality.warnings + self._data_notes

    @property
    def violation_rate(self) -> float:
        """The share of controlled steps that ended outside a chance constraint."""
        return self._violations / max(self._controlled, 1)

    def _observe(self, x: Array, u: Array, w: Array, periods: int, learn: bool) -> None:
        buffer = self._learning.buffer
        before = self._history.advance(x, u, w, periods, learn)
        if before is None:
            buffer.gap()
        else:
            buffer.add(np.concatenate([before, u]), x)
        self._pilot.observe(before, u, x, self._config)
        if self._last.mode in ("control", "fallback"):
            self._controlled += 1
            self._violations += bool(self._limits.violated(x, u))

    def _decide(self, z: Array, previous: Array, budget: float) -> Step:
        learning, limits, pilot = self._learning, self._limits, self._pilot
        if learning.due():
            learning.situation = pilot.situation(z, previous, self._reference.window(), limits)
            learning.refresh()
        pilot.use(learning.planner, self._config, learning.buffer)
        if self._trip:
            return Step(limits.safe, "safe", self._trip)
        if learning.planner is None:
            step = self._without_model()
        else:
            learning.situation = pilot.situation(z, previous, self._reference.window(), limits)
            step = pilot.act(learning.situation, limits.safe, budget)
            if step.mode == "control" and learning.dither_left and limits.dither.any():
                step.u = step.u + self._excitation.dither(limits.dither)
            elif step.mode == "control" and step.plan is not None and step.plan.slack == 0:
                step.covered = learning.planner.certificate.certified and not learning.outdated
        if step.mode != "safe":
            step.u = limits.clip(step.u, previous)
            if not math.isfinite(step.u.dot(step.u)):
                return Step(limits.safe, "safe", "The input came out as not finite.")
        return step

    def _without_model(self) -> Step:
        lacks = " ".join(self._learning.problems)
        if not self._config.explore.enabled:
            mend = "Give a log in `data`, or allow excitation with `explore.enabled`."
        elif (u := self._excitation.explore(self._config)) is not None:
            return Step(u, "explore", lacks or "Gathering transitions for a first model.")
        else:
            lacks = lacks or f"Exploration gave only {self.transitions} true transitions."
            mend = "Exploration has stopped; call reset to explore again."
        return Step(self._limits.safe, "safe", f"There is no model. {lacks} {mend}")
