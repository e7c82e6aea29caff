"""The task that every controller gets: set-point changes, one near a limit, and a load step."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.suite.baselines import Law, baseline
from benchmarks.suite.plant import Lqg, Pid, Plant, ScheduledLqg
from udsmpc_ros import Controller, Trajectory
from udsmpc_ros.arrays import Array, one_thread

# The set-point of each part. The first part is not scored, and the load is on from the fifth.
_PARTS, _LOADED_FROM = (0, 1, 2, 0, 0, 0, 1, 0), 4
# The actuators' own noise, as a share of their range.
_INPUT_NOISE = 0.002
# A baseline is searched for on a seed of its own. It may move its inputs as much as the default
# `tuning.activity` does, and be beyond a limit as often as the default `risk.rate` allows.
_SEARCH_SEED, _SEARCH_RUNS, _MOST_ACTIVITY, _MOST_BEYOND = 1000, 120, 0.02, 0.01


@dataclass(frozen=True)
class AtLimit:
    """Of the readings of the first tracked output, while its set-point is at or near its limit."""

    gap: float
    beyond: float
    activity: float
    #: How far the highest 1% of the readings lie above their mean.
    reach: float
    #: The inputs' activity at the usual set-point, for comparison.
    activity_away: float


@dataclass
class Result:
    """Scores on the true outputs. `failure` says how a run ended early, if it did."""

    failure: str = ""
    error: float = np.nan
    activity: float = np.nan
    beyond: float = np.nan
    at_limit: AtLimit | None = None
    explored: int = 0
    explored_beyond: int = 0
    tuning_seconds: float = 0.0
    #: Of each step under control.
    step_seconds: list[float] = field(default_factory=list)
    #: The most that one of them spent on the processor, which leaves out waiting for a core.
    most_work_seconds: float = 0.0
    warnings: set[str] = field(default_factory=set)
    choices: dict[str, Any] = field(default_factory=dict)


class BetweenSteps(Executor):
    """Runs refreshes beside the loop as the node does, but repeatably: each takes one period."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Callable[[], Any], Future[Any]]] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._waiting.append((lambda: fn(*args, **kwargs), Future()))
        return self._waiting[-1][1]

    def work(self) -> float:
        """Run what is waiting, and return the seconds that it took."""
        start = time.perf_counter()
        while self._waiting:
            job, future = self._waiting.pop(0)
            future.set_result(job())
        return time.perf_counter() - start


class Rig:
    """A plant with noisy sensors and actuators."""

    def __init__(self, plant: Plant, seed: int) -> None:
        self._plant, self._rng, config = plant, np.random.default_rng(seed), plant.config
        self.x, self.u = np.array(plant.start, float), np.array(plant.start_input, float)
        self.ranges = config.of_inputs("max") - config.of_inputs("min")
        self._limits = (config.of_states("min"), config.of_states("max"))
        self._sensors = plant.output_matrix

    @property
    def outputs(self) -> Array:
        return self._sensors @ self.x

    @property
    def is_beyond(self) -> bool:
        return bool((self.outputs != self.outputs.clip(*self._limits)).any())

    def read(self) -> Array:
        y, step = self._rng.normal(self.outputs, self._plant.noise), self._plant.resolution
        return step * np.round(y / step) if step else y

    def apply(self, u: Array, load: float = 0.0) -> None:
        self.u = u
        self.x = self._plant.dynamics(self.x, self._rng.normal(u, _INPUT_NOISE * self.ranges), load)


def record(plant: Plant, gains: Pid | Lqg, seed: int) -> Trajectory:
    """The log that the controller starts from: the baseline between two set-points, probed."""
    assert plant.log is not None
    rig, law, rng = Rig(plant, 100 + seed), baseline(plant, gains), np.random.default_rng(seed)
    limits = plant.config.of_inputs("min"), plant.config.of_inputs("max")
    probes = rng.choice([-1, 1], (plant.log.steps, len(rig.u))) * plant.log.probe
    y, u = [rig.read()], []
    for k in range(plant.log.steps):
        wanted = np.array(plant.set_points[k // plant.part % 2])
        u.append((law(y[-1], wanted, rig.u) + probes[k // plant.log.hold]).clip(*limits))
        rig.apply(u[-1])
        y.append(rig.read())
    return Trajectory(y, u)


def perform(plant: Plant, rig: Rig, law: Law, result: Result) -> Result:
    """Run the task, and fill in the scores."""
    rows, tracked = [], plant.tracked
    for k in range(len(_PARTS) * plant.part):
        wanted = np.array(plant.set_points[_PARTS[k // plant.part]], float)
        error, before = np.abs(rig.outputs[tracked] - wanted).mean(), rig.u
        rig.apply(law(rig.read(), wanted, rig.u), float(k >= _LOADED_FROM * plant.part))
        if plant.is_lost(rig.x):
            return replace(result, failure=f"lost at step {k}")
        rows.append((error, (np.abs(rig.u - before) / rig.ranges).mean(), rig.is_beyond))
    error, activity, beyond = np.mean(rows[plant.part :], axis=0)
    return replace(result, error=error, activity=activity, beyond=beyond)


def sit(plant: Plant, rig: Rig, law: Law, result: Result, back_off: float = 0.0) -> Result:
    """Hold the usual set-point for two parts, and then one this far from the limit for six."""
    place = plant.tracked[0]
    limit, rows = plant.config.of_states("max")[place], []
    for k in range(8 * plant.part):
        wanted = np.array(plant.set_points[0 if k < 2 * plant.part else 2], float)
        wanted[0] = wanted[0] if k < 2 * plant.part else limit - back_off
        y, before = rig.read(), rig.u
        rig.apply(law(y, wanted, rig.u))
        if plant.is_lost(rig.x):
            return replace(result, failure=f"lost at the limit, at step {k}")
        rows.append((limit - y[place], (np.abs(rig.u - before) / rig.ranges).mean()))
    gaps, moves = np.transpose(rows[4 * plant.part :])
    away = np.mean(rows[plant.part : 2 * plant.part], axis=0)[1]
    beyond = float(np.mean(np.array(rows)[2 * plant.part :, 0] < 0))
    reach = gaps.mean() - np.quantile(gaps, _MOST_BEYOND)
    return replace(result, at_limit=AtLimit(gaps.mean(), beyond, moves.mean(), reach, away))


Task = Callable[[Plant, Rig, Law, Result], Result]


def run_baseline(plant: Plant, gains: Pid | Lqg, seed: int, task: Task = perform) -> Result:
    return task(plant, Rig(plant, seed), baseline(plant, gains), Result())


def run_ours(
    plant: Plant, gains: Pid | Lqg, seed: int, task: Task = perform, **settings: Any
) -> Result:
    """Start from a log taken under the baseline with these gains, or else explore."""
    with one_thread():
        result = Result()
        rig = Rig(plant, seed)
        config = plant.config.updated({"seed": seed, **settings})
        log, start = record(plant, gains, seed) if plant.log else None, time.perf_counter()
        worker, names = BetweenSteps(), [config.states[i] for i in plant.tracked]
        controller = Controller(config, log, executor=worker)
        result.tuning_seconds = time.perf_counter() - start
        while controller.model is None:
            step = controller.step(rig.read(), applied=rig.u)
            result.tuning_seconds = max(result.tuning_seconds, worker.work())
            rig.apply(step.u)
            result.explored += 1
            result.explored_beyond += rig.is_beyond
            if step.mode == "safe" or plant.is_lost(rig.x):
                return replace(
                    result, failure=step.reason if step.mode == "safe" else "lost exploring"
                )
        result.choices, last = controller.choices, np.full(len(names), np.nan)

        def law(y: Array, wanted: Array, applied: Array) -> Array:
            if (wanted != last).any():
                last[:] = wanted
                controller.set_reference(dict(zip(names, wanted)))
            model, worked, start = controller.model, time.thread_time(), time.perf_counter()
            step = controller.step(y, applied=applied)
            result.step_seconds.append(time.perf_counter() - start)
            result.most_work_seconds = max(result.most_work_seconds, time.thread_time() - worked)
            if controller.model is not model:
                result.warnings.update(controller.warnings)
            worker.work()
            return step.u

        return task(plant, rig, law, result)


def tuned_baseline(plant: Plant, may_schedule: bool = False) -> Pid | Lqg:
    """Of the plant's baselines, the one with the least error in this very task, once searched."""
    firsts = [plant.baseline, *filter(None, [plant.other_baseline])]
    if may_schedule and isinstance(plant.baseline, Lqg):
        firsts.append(ScheduledLqg(**vars(plant.baseline)))
    return min((_searched(plant, first) for first in firsts), key=lambda found: found[0])[1]


def _searched(plant: Plant, first: Pid | Lqg) -> tuple[float, Pid | Lqg]:
    """The least cost and its gains, by Nelder and Mead on the true plant."""
    names = [name for name, value in vars(first).items() if name != "outputs" and np.size(value)]

    def scaled(logarithms: Array) -> Pid | Lqg:
        factors = dict(zip(names, np.exp(logarithms)))
        changes: dict[str, Any] = {
            n: np.multiply(getattr(first, n), f).tolist() for n, f in factors.items()
        }
        return replace(first, **changes)

    def cost(logarithms: Array) -> float:
        try:
            result = run_baseline(plant, scaled(logarithms), _SEARCH_SEED)
        except (ValueError, np.linalg.LinAlgError):  # No Riccati solution for such weights.
            return 1e30
        over = max(result.activity / _MOST_ACTIVITY - 1, 0) + max(
            result.beyond / _MOST_BEYOND - 1, 0
        )
        return 1e30 if result.failure else result.error * (1 + 10 * over)

    simplex = np.vstack([np.zeros(len(names)), -0.7 * np.eye(len(names))])
    options = {"maxfev": _SEARCH_RUNS, "initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf}
    with one_thread():
        found = minimize(cost, simplex[0], method="Nelder-Mead", options=options)
    return found.fun, scaled(found.x)
