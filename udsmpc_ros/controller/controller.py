"""`Controller`, which the node, the simulation and the replay all run. `Cycle` does its work.

It is indirect adaptive, offset-free stochastic MPC. This file is only its interface.
"""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked, is_sane
from udsmpc_ros.config import Config
from udsmpc_ros.controller.health.value import Health
from udsmpc_ros.controller.period.cycle import Cycle
from udsmpc_ros.controller.period.forecasts import changes_for, checked_forecasts
from udsmpc_ros.controller.refresh.learning_loop import LearningLoop
from udsmpc_ros.controller.refresh.saved_state import read_state, write_state
from udsmpc_ros.controller.step import Step
from udsmpc_ros.data.buffer import Buffer, Snapshot
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.logs.source import Data, fill_buffer
from udsmpc_ros.data.storage import Saved, save_buffer
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.guarantee.certificate import Certificate
from udsmpc_ros.guarantee.promise import Promise
from udsmpc_ros.learning.learner import Estimate
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.learning.sources import DisturbanceSource, ModelSource, Sources
from udsmpc_ros.mpc.problem import Problem
from udsmpc_ros.mpc.program import seconds_of
from udsmpc_ros.tuning.auto import basis_of
from udsmpc_ros.tuning.stability import Stability

# Changing these needs no new program.
_OUTSIDE_PROGRAM = (
    *(".reference", ".safe", ".dither", ".trip_min", ".trip_max", ".enabled", ".refresh"),
    *(".deadline", ".ramp", "risk.rate", ".timeout", ".budget", ".on_fault", ".rest"),
    *(".tolerance", "path.turn_rate", "path.acceleration", ".price", ".priority", ".in_service"),
    *("_tolerance", "_timeout", "_time", "progress_distance", "path.smoothing", "turn_on_spot"),
)
_NOTHING = np.empty(0)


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
        self._layout = Layout(config)
        learning_seed, excitation_seed = np.random.SeedSequence(config.seed).spawn(2)
        sources = Sources(model_samples, disturbance_samples)
        self._learning = learning = LearningLoop(
            config, sources, problem or Problem(), executor, learning_seed
        )
        source = config.data if data is None else data
        self._data_notes, state = fill_buffer(learning.buffer, config, source)
        self._started_at = learning.buffer.now
        self._cycle = cycle = Cycle(learning, np.random.default_rng(excitation_seed))
        self._regulator, self._actuators = cycle.regulator, cycle.actuators
        tuning, queues = read_state(config, state, source)
        self._regulator.risk.margins.restore(queues)
        learning.start(tuning)
        self._regulator.follow_learning()

    def step(
        self,
        x: ArrayLike,
        *,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        periods: int = 1,
        learn: bool = True,
        budget: float | None = math.inf,
        in_force: ArrayLike | None = None,
        base: ArrayLike | None = None,
    ) -> Step:
        """Take this period's state, and decide the input.

        `applied` is the input that really acted since the last step, where that is not the last
        command; on the first step, it is the input at which the rig is running. `in_force` is the
        one acting at this moment, where that is another again. `periods` is the time since the
        last step. `learn=False` keeps the transition out of the buffer. `budget` is the time for
        the solve, in seconds, or None for any. `base` is another controller's command: until there
        is a model it is passed on, and exploration adds a probe to it.
        """
        layout, w = self._layout, _NOTHING
        x = checked(x, (layout.n,), "x", finite=False)
        if measured is not None or layout.p:
            w = checked(() if measured is None else measured, (layout.p,), "measured", finite=False)
        return self._cycle.run(
            x,
            w,
            None if applied is None else checked(applied, (layout.m,), "applied", finite=False),
            None if in_force is None else checked(in_force, (layout.m,), "in_force", finite=False),
            None if base is None else checked(base, (layout.m,), "base", finite=False),
            1 if periods == 1 else _whole_periods(periods),
            learn,
            seconds_of(budget),
        )

    def idle(self) -> None:
        """Do the bookkeeping that a later step would. Call it, if at all, once the input is out."""
        self._regulator.steady_filter.catch_up()

    def interrupt(self, reason: str) -> Step:
        """Give the safe input, or the held one, in place of a step, as when the state is stale."""
        self._regulator.scheduler.forecasts.skip()
        return self._cycle.interrupt(reason)

    def let_go(self) -> None:
        """Note that others may move the rig from now on. The next step takes it over anew.

        Give that step the input in `applied`, or it counts from the safe input.
        """
        self._cycle.let_go()

    def set_reference(self, references: Mapping[str, ArrayLike]) -> None:
        """Give states a set-point, or a trajectory of one value a period.

        A trajectory's first value is for the state that the next step's input leads to. The
        plan looks ahead along it, and its last value holds.
        """
        self._regulator.reference.set(references)
        self._regulator.scheduler.note_set_points(set(references))

    def set_forecast(self, forecasts: Mapping[str, ArrayLike]) -> None:
        """Give measured signals, prices and limits ahead, or raise and change nothing.

        The keys are as in `{"outside": .., "heater.price": .., "air.min": .., "air.max": ..}`. Each
        has one value a period. The first is for the next step, and the last holds.
        """
        found = checked_forecasts(self.config, forecasts)
        self._regulator.scheduler.forecasts.check_bands(self.config, found)
        if changes := changes_for(self._learning.stated, self.config, found):
            self.update(changes)
        self._regulator.scheduler.forecasts.set(found)

    def set_path(self, points: ArrayLike) -> None:
        """Give `path.states` a path (K, 2) of x and y, to go along from its nearest point.

        With a third column, the base turns to the last row's heading at the end.
        An empty one holds them where they are, and a set-point for any of them ends the path.
        """
        if not self.config.path.states:
            raise ConfigError("A path needs path.states and path.speed; set them.")
        is_empty = not np.asarray(points, dtype=object).size
        points = np.empty((0, 2)) if is_empty else checked(points, ("K", "columns"), "The path")
        if points.shape[1] not in (2, 3):
            raise DataError(f"The path has shape {points.shape}; it must be (K, 2) or (K, 3).")
        if not is_sane(points.ravel()):
            raise DataError("The path must hold finite numbers.")
        self._regulator.reference.follow(points, self.config)

    def place_path(self, origin: ArrayLike) -> None:
        """Say at which x, y and heading the path's frame lies in that of the states.

        A base that is far off its path after this joins it anew.
        """
        self._regulator.reference.place_path(checked(origin, (3,), "The path's origin"))

    def limit_speed(self, speed: float) -> None:
        """Keep to this speed on paths, if it is below `path.speed`. That needs no new tuning."""
        if not speed > 0:
            raise DataError(f"The speed limit is {speed}; it must be above 0.")
        self._regulator.reference.speed_limit = speed

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings, such as `{"signals.x1.min": 0.4}`, or raise and change nothing.

        Limits and references hold from the next step, and the rest from the refresh that this
        starts. What is stated here is no longer left to `tuning.auto`.
        """
        self._cycle.catch_up()
        old = self._learning.stated
        new, before = old.updated(changes), old.to_dict()
        changed = {key for key, value in new.to_dict().items() if before.get(key) != value}
        if fixed := changed - {key for key, spec in old.declarations() if spec.live}:
            raise ConfigError(f"{min(fixed)} cannot change while the controller runs; restart it.")
        if self._regulator.scheduler.forecasts:
            self._regulator.scheduler.forecasts.check_settings(new, changed)
        rebuild = not all(key.endswith(_OUTSIDE_PROGRAM) for key in changed)
        self._learning.configure(
            new, rebuild or (new.tuning.auto and basis_of(new) != basis_of(old))
        )
        self._actuators.configure(new)
        self._cycle.intake.gaps.use(new)
        self._regulator.scheduler.forecasts.drop(new, changed | set(changes))
        self._regulator.follow_learning()
        named = [
            name for name in new.states if f"signals.{name}.reference" in changed | set(changes)
        ]
        self.set_reference({name: new.signals[name].reference for name in named})

    def refresh(self) -> None:
        """Draw new models and scenarios now, or start doing so on the executor."""
        self._cycle.catch_up()
        self._learning.refresh(self._regulator.last_situation)
        self._regulator.follow_learning()

    def forget(self, seconds: float) -> int:
        """Drop the data of the last so many seconds, and go back to a model without it.

        The data that the controller started from stays. The next step starts a refresh, if the
        scenarios have seen what is dropped. It returns the number of transitions dropped.
        """
        if not seconds >= 0:
            raise DataError(f"seconds is {seconds}; it must be at least 0.")
        since_start = self._buffer.now - self._started_at
        periods = math.ceil(min(seconds / self.config.period - 1e-9, since_start))
        return self._cycle.forget(periods, with_load=False)

    def reset(self) -> None:
        """Release a trip or a stop, allow exploration anew, and restart the count of violations."""
        self._cycle.reset()

    def snapshot(self) -> Snapshot:
        """A copy of the buffer, with the lags and delay in force."""
        stored = self._buffer.snapshot()
        rows = stored.transitions.relagged(self._layout, Layout(self.config))
        return Snapshot(rows, stored.kept, stored.changes)

    def saved(self) -> Saved:
        """A copy of all that `save` writes."""
        learning = self._learning
        state = write_state(learning.tuning, self._regulator.risk.margins.queues())
        return Saved(learning.stated, self._buffer.snapshot(), state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the buffer, the tuning and the margins to a file for `data` or `learning.file`."""
        save_buffer(path, self.saved())

    def predicted_states(self) -> Array | None:
        """x_1 .. x_T of every scenario under the last step's plan, (N, T, n), if it was optimal."""
        return self._regulator.predicted_states()

    def next_states(self, u: ArrayLike) -> Array | None:
        """The next state of every scenario if `u` follows the last step, (N, n)."""
        return self._regulator.next_states(checked(u, (self._layout.m,), "u"))

    def state_and_load(self) -> tuple[Array, Array] | None:
        """The z and the load from which `next_states` predicts, where it does."""
        return self._regulator.state_and_load()

    def stop_input(self) -> Step:
        """What `interrupt` would give, with nothing changed. Any thread may call it."""
        return Step(self._actuators.stop_input(), "safe", silent=self._actuators.silent)

    @property
    def config(self) -> Config:
        """The settings in force, with whatever `tuning.auto` has chosen."""
        return self._learning.config

    @property
    def choices(self) -> dict[str, Any]:
        """What `tuning.auto` has chosen, as plain settings. They give the same controller."""
        stated, values = self._learning.stated, self.config.to_dict()
        if self._learning.planner is None:
            return {}
        left = [key for key, value in stated.to_dict().items() if value is None]
        chosen = {
            key: values[key] for key in left if values[key] is not None and stated.leaves(key)
        }
        if not self.config.features:
            chosen.pop("model.features", None)
        elif self.config.model.features != stated.model.features:
            chosen["model.features"] = self.config.model.features
        found = (name for name in self.config.features if name not in stated.features)
        return chosen | {f"features.{name}": self.config.features[name] for name in found}

    @property
    def model(self) -> Estimate | None:
        """The nominal model and its spread, once there is one."""
        planner = self._learning.planner
        return None if planner is None else planner.estimate

    @property
    def dynamics(self) -> Model:
        """The model in force, with its terms and samples. There must be one."""
        assert self._learning.planner is not None
        return self._learning.planner.model

    @property
    def scenarios(self) -> Scenarios | None:
        """The scenarios in use, once there are any."""
        planner = self._learning.planner
        return None if planner is None else planner.program.scenarios

    @property
    def reference(self) -> Array:
        """The reference of the state that the last step tracked, (n,)."""
        return self._regulator.reference.now.copy()

    @property
    def reached(self) -> bool:
        """Whether every tracked state is within `tolerance` of its set-point, or its path's end."""
        return self._regulator.is_reached

    @property
    def has_arrived(self) -> bool:
        """Whether the references, if not yet the rig, are at the end of any path or trajectory."""
        return self._regulator.reference.has_arrived

    @property
    def path_left(self) -> float | None:
        """The length of path that the base still has to go, or None with no path."""
        return self._regulator.reference.path_left

    @property
    def limit_costs(self) -> dict[str, float]:
        """What one more unit of room at each limit would save a period, by the last plan's bill."""
        return self._regulator.limit_costs

    @property
    def transitions(self) -> int:
        """How many transitions have entered the buffer, less those that `forget` has dropped."""
        return self._buffer.total

    @property
    def promise(self) -> Promise | None:
        """What `risk.rate` allows of each limit, and what has happened. None while it is off."""
        return None if self.config.risk.rate is None else self._regulator.risk.margins.promise()

    @property
    def certificate(self) -> Certificate | None:
        """The guarantee of the scenarios in use, once there are any."""
        planner = self._learning.planner
        return None if planner is None else planner.certificate

    @property
    def stability(self) -> Stability | None:
        """Whether the loop is stable on the models. None with no model, or a cost of your own."""
        planner = self._learning.planner
        return None if planner is None else planner.stability

    @property
    def health(self) -> Health:
        """How the loop is doing, against what the model and the tuning expect."""
        self._cycle.catch_up()
        return self._regulator.monitor.health

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the loop and with the data, in plain words."""
        promise, stability, quality = self.promise, self.stability, self._learning.quality
        health = self.health
        notes = [health.fault] if health.fault else []
        notes += [] if promise is None or promise.kept else [str(promise)]
        notes += health.warnings
        if overridden := self._actuators.overridden:
            notes.append(f"{', '.join(overridden)} is overridden: the input applied is not ours.")
        if stability is not None and not stability.stable:
            notes.append(str(stability))
        notes += self._cycle.warnings
        return notes + quality.problems + quality.warnings + self._data_notes

    @property
    def violation_rate(self) -> float:
        """The share of controlled steps that ended outside a chance constraint."""
        return self._regulator.risk.violation_rate

    @property
    def _buffer(self) -> Buffer:
        self._cycle.catch_up()
        return self._learning.buffer


def _whole_periods(periods: int) -> int:
    if not (isinstance(periods, (int, Real)) and periods >= 1 and periods % 1 == 0):
        raise DataError(f"periods is {periods!r}; it must be a whole number, and at least 1.")
    return int(periods)
