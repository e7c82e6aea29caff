"""The plants and settings that speed is measured on."""

import numpy as np

from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.plants.linear import LinearPlant


def paper(scenarios: int | None = None) -> tuple[Config, SimulatorConfig]:
    """The paper's plant and program."""
    config = Config.from_yaml(shipped("paper.yaml"))
    return config.updated({"seed": 0, "scenarios": scenarios}), SimulatorConfig(seed=0)


def masses(
    count: int, inputs: int, horizon: int, policy: str, scenarios: int | None
) -> tuple[Config, SimulatorConfig]:
    """A chain of masses and springs, with box limits on everything.

    The first mass's reference lies beyond its limit, so that constraints stay active.
    """
    period, one = 0.1, np.eye(count)
    springs = 2 * one - np.eye(count, k=1) - np.eye(count, k=-1)
    A = np.eye(2 * count) + period * np.block([[0 * one, one], [-springs, -0.8 * one]])
    B = period * np.vstack([0 * one, one])[:, np.linspace(0, count - 1, inputs).astype(int)] * 3
    states, names = [f"x{i}" for i in range(2 * count)], [f"u{i}" for i in range(inputs)]
    signals = {name: {"min": -0.5, "max": 0.5} for name in states}
    signals["x0"]["reference"] = 0.8
    signals |= {name: {"min": -0.4, "max": 0.4} for name in names}
    settings = {"period": period, "horizon": horizon, "policy": policy, "scenarios": scenarios}
    config = Config.from_dict(
        {"states": states, "inputs": names, "signals": signals, "seed": 0, **settings}
        | {"slack.shared": True, "model.offset": False, "tracking.offset_free": False}
    )
    plant = {"A": A.ravel(), "B": B.ravel(), "start": [0] * 2 * count, "noise": 0.01, "seed": 0}
    return config, SimulatorConfig.from_dict(plant)


def trained(config: Config, plant: SimulatorConfig, transitions: int) -> Controller:
    """A controller that starts from a run under random inputs."""
    rig = LinearPlant(plant)
    u = np.random.default_rng(1).uniform(-0.5, 0.5, (transitions, len(config.inputs)))
    return Controller(config, Trajectory([rig.x, *map(rig.step, u)], u))
