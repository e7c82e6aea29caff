"""The closed loop with no ROS and no waiting."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller, Step
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.timetable import Issue
from udsmpc_ros.errors import ConfigError, DataError
from udsmpc_ros.offline.reports.bill import series_at
from udsmpc_ros.offline.reports.run_record import Run
from udsmpc_ros.plants.learned import LearnedPlant
from udsmpc_ros.plants.linear import LinearPlant

#: The most steps of a simulation, since its record is kept in memory.
MAX_STEPS = 2_000_000


class Simulation:
    """A controller and a plant, joined as the nodes join them, faults and time-out included.

    The controller hears the `forecasts`. A learned plant's measured signals follow those, or the
    `measured` ones (K, p) of a log.
    """

    def __init__(
        self,
        controller: Controller,
        plant: LinearPlant | LearnedPlant,
        forecasts: Sequence[Issue] = (),
        measured: Array | None = None,
    ) -> None:
        config = controller.config
        n, m = len(config.states), len(config.inputs)
        self._measured = np.zeros(len(config.measured))
        if isinstance(plant, LearnedPlant):
            self._measured = plant.measured
        elif plant.B.shape != (n, m):
            raise ConfigError(
                f"The simulator's plant has {len(plant.B)} states and {plant.B.shape[1]} inputs, "
                f"and the controller {n} and {m}. Set A, B and start under udsmpc_simulator, or "
                "give `data` to simulate on the learned models."
            )
        self._controller, self._plant = controller, plant
        self._driver = Driver(controller, self._send, lambda: self._now, live=False)
        self._driver.forecasts.expect(forecasts)
        self._forecasts, self._logged = forecasts, measured
        self._now = self._heard_at = 0.0
        self._u = self._sent = config.of_inputs("safe")
        self._step = controller.interrupt("No state has come yet.")
        #: Time, then [x, u, w] as a recorder would have heard them, NaN where it heard nothing.
        self.messages = np.empty(0)

    @property
    def reason(self) -> str:
        """Why the last step was not one of control, if it was not."""
        return self._step.reason

    @property
    def warnings(self) -> list[str]:
        """Why a forecast was refused, if the last one was."""
        return list(filter(None, [self._driver.forecasts.refusal]))

    def run(self, steps: int, counter: Iterable[int] | None = None) -> Run:
        """Run `steps` periods, or until the plant overflows. `counter` counts them out."""
        config = self._controller.config
        n, m = len(config.states), len(config.inputs)
        rows = np.empty((steps, 3 + 2 * n + m))
        self.messages = np.empty((steps, 1 + n + m + len(self._measured)))
        series = series_at(config, self._forecasts, config.period * np.arange(steps))
        if self._logged is not None:
            series |= dict(zip(config.measured, self._logged[:steps].T))
        unknown = np.full(steps, np.nan)
        measured = np.reshape([series.get(w, unknown) for w in config.measured], (-1, steps)).T
        for k in range(steps) if counter is None else counter:
            if isinstance(self._plant, LearnedPlant):
                self._plant.measure(measured[k])
                self._measured = self._plant.measured
            x, seconds = self._plant.x, self._period(k)
            figures = (k * config.period, MODES.index(self._step.mode), seconds)
            rows[k] = np.concatenate([figures, x, self._controller.reference, self._u])
            if not np.abs(self._plant.step(self._u)).max() < 1e50:
                rows, self.messages = rows[: k + 1], self.messages[: k + 1]
                break
        x, reference, u = np.split(rows[:, 3:], [n, 2 * n], axis=1)
        series = {key: values[: len(rows)] for key, values in series.items()}
        return Run(rows[:, 0], x, reference, u, rows[:, 1], rows[:, 2], series)

    def _period(self, k: int) -> float:
        """Deliver one period's state. Return the step's time, unless it held a refresh."""
        controller, config = self._controller, self._controller.config
        x, copies, wait = self._plant.read()
        self._now, self._sent = k * config.period + wait, self._u * math.nan
        model, tick = controller.model, None
        if copies:
            values = enumerate(self._measured.tolist(), len(x) + len(self._u))
            tick = self._driver.receive([*values, *enumerate(x.tolist())], None)
        if tick is not None:
            self._step, self._heard_at = tick.step, self._now
        elif self._heard_at + config.timeout < (k + 1) * config.period:
            self._now = self._heard_at = max(self._heard_at + config.timeout, self._now)
            self._step = self._driver.interrupt("The state is stale.")
        seen = x if copies else x * math.nan
        self.messages[k] = np.concatenate([[self._now], seen, self._sent, self._measured])
        return tick.seconds if tick is not None and controller.model is model else math.nan

    def _send(self, step: Step) -> Array:
        self._u = self._sent = step.u
        return step.u


def in_charge(config: Config) -> Config:
    """The settings for a controller that drives a simulated plant, and hears nothing back."""
    keys = ("applied_topic", "applied_type", "applied_field", "base_topic")
    read_back = {f"signals.{name}.{key}": None for name in config.inputs for key in keys}
    return config.updated({"shadow": False, **read_back})


def learned_plant(controller: Controller, rng: np.random.Generator) -> LearnedPlant:
    """One of a controller's models as a plant, starting where its data starts."""
    rows, layout = controller.snapshot().transitions, Layout(controller.config)
    if controller.model is None or controller.scenarios is None or not len(rows):
        why = " ".join(controller.warnings)
        raise DataError(f"There is no learned model to simulate on; check `data`. {why}".strip())
    start = rows.regressors[0, : layout.size]
    return LearnedPlant(layout, controller.dynamics, controller.scenarios, start, rng)
