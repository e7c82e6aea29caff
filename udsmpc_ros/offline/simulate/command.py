"""`udsmpc simulate`: the closed loop offline, for tuning."""

from pathlib import Path

import numpy as np

from udsmpc_ros.config import Config, SimulatorConfig
from udsmpc_ros.controller import Controller
from udsmpc_ros.data.logs.bags.writer import check_free, write_bag
from udsmpc_ros.data.logs.forecasts import read_forecasts
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.errors import ConfigError
from udsmpc_ros.offline.reports.models import add_model, add_promise
from udsmpc_ros.offline.reports.report import Report
from udsmpc_ros.offline.reports.run_record import run_report
from udsmpc_ros.offline.simulate.closed_loop import MAX_STEPS, Simulation, in_charge, learned_plant
from udsmpc_ros.plants.linear import LinearPlant


def simulate(
    config: Config,
    plant: SimulatorConfig | None,
    steps: int,
    bag: Path | None,
    storage: str = "mcap",
    forecast: Path | None = None,
) -> Report:
    """Run on the simulator's plant or, without one, on a model learned from `data`."""
    if steps > MAX_STEPS:
        raise ConfigError(f"--steps is {steps:,}, past the limit of {MAX_STEPS:,}; use fewer.")
    if bag is not None:
        check_free(bag)
    notes: list[str] = []
    forecasts = [] if forecast is None else read_forecasts(forecast, config, (), notes)
    controller = Controller(in_charge(config))
    if plant is None:
        title = "Simulation on a learned model, not on the rig"
        rng = np.random.default_rng(config.seed)
        simulation = Simulation(controller, learned_plant(controller, rng), forecasts)
    else:
        title = "Simulation on the linear plant"
        simulation = Simulation(controller, LinearPlant(plant), forecasts)
    run = simulation.run(steps, progress(range(steps), "simulate"))
    report = run_report(title, controller.config, run, "simulate.png")
    report.data["plant"] = "learned" if plant is None else "linear"
    report.warnings += notes + simulation.warnings
    add_promise(report, controller)
    add_model(report, controller)
    if len(run.time) < steps:
        report.warnings.append(f"The plant diverged, and the run ends after {len(run.time)} steps.")
    if simulation.reason:
        report.warnings = [w for w in report.warnings if w not in simulation.reason]
        report.warnings.append(f"The run ended without control. {simulation.reason}")
    if bag is not None:
        write_bag(bag, config, simulation.messages[:, 0], simulation.messages[:, 1:], storage)
        report.files.append(bag)
    return report
