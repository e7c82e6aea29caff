"""A log under a thermostat, a week under a controller, and its bill."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.priced.plants import DAYS, LOGGED, Plant
from examples.building_rig import DAY
from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.arrays import Array

#: From the readings and the period to the inputs.
Decide = Callable[[Array, int], Array]
TASK = range(LOGGED * DAY, (LOGGED + DAYS) * DAY)
#: Forecasts are sent once in so many periods.
RESENT = 4


class Week(NamedTuple):
    """True outputs, readings and inputs (K, .., .), the last state, and each decision's seconds."""

    y: Array
    read: Array
    u: Array
    x: Array
    seconds: Array

    def bill(self, plant: Plant) -> Array:
        return np.asarray(np.einsum("k...j,kj->...", self.u[DAY:], plant.prices[TASK[DAY:]]))

    def beyond(self, plant: Plant) -> Array:
        """The share of the steps at which some true output is beyond a limit."""
        y = np.moveaxis(self.y[DAY:], 0, -2)
        is_beyond = (y < plant.least[TASK[DAY:]]) | (y > plant.most[TASK[DAY:]])
        return np.asarray(is_beyond.any(axis=-1).mean(axis=-1))


def run(plant: Plant, x: Array, decide: Decide, steps: range = TASK) -> Week:
    """Every controller meets the same noise."""
    rng, rows = np.random.default_rng(steps.start), []
    for k in steps:
        reading, start = plant.read(x, rng), time.perf_counter()
        u = decide(reading, k)
        rows.append((x[..., : plant.n], reading, u, time.perf_counter() - start))
        x = plant.advance(x, u, k)
    y, read, inputs, seconds = map(np.array, zip(*rows))
    return Week(y, read, inputs, x, seconds)


def names(plant: Plant) -> tuple[list[str], list[str]]:
    """Those of the states and of the inputs."""
    return [f"y{i}" for i in range(plant.n)], [f"u{j}" for j in range(len(plant.largest))]


def learned(plant: Plant, log: Week, **changes: Any) -> Controller:
    """From what a newcomer writes, and the log."""
    (states, inputs), signals = names(plant), {}
    for i, name in enumerate(states):
        signals[name] = {"min": plant.least[0, i], "max": plant.most[0, i]}
    for j, name in enumerate(inputs):
        signals[name] = {"min": 0, "max": plant.largest[j], "price": plant.prices[0, j]}
    settings = {"period": plant.period, "states": states, "inputs": inputs, "measured": ["w"]}
    config = Config.from_dict(
        settings | {"signals": signals, "seed": 0, "tuning.auto": True} | changes
    )
    return Controller(config, Trajectory(log.read, log.u[:-1], plant.w[: len(log.u) - 1, None]))


def with_forecasts(plant: Plant, controller: Controller) -> Decide:
    """It is told a day ahead. A step that is not a plan's fails the run."""
    states, inputs = names(plant)

    def decide(y: Array, k: int) -> Array:
        if k % RESENT == 0:
            day = slice(k, k + DAY)
            forecast = {f"{name}.price": plant.prices[day, j] for j, name in enumerate(inputs)}
            for i, name in enumerate(states):
                forecast |= {f"{name}.min": plant.least[day, i], f"{name}.max": plant.most[day, i]}
            controller.set_forecast(forecast | {"w": plant.forecast[day]})
        if (step := controller.step(y, measured=[plant.w[k]])).mode != "control":
            raise RuntimeError(f"Period {k} is in mode {step.mode}. {step.reason}")
        return step.u

    return decide
