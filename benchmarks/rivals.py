"""The controllers that the examples are compared with."""

import copy
import random
from collections.abc import Callable
from itertools import product

import numpy as np

from examples.arm_rig import ArmRig
from examples.rig import Rig, explore, following, perform
from udsmpc_ros import Config, Controller, Step, Trajectory
from udsmpc_ros.arrays import Array
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.offline.reports.run_record import Run

Gains = tuple[float, ...]
MPCS = ("UD-SMPC", "LS-SMPC", "Certainty-equivalent MPC")
# A seed that the comparison does not use.
_TUNING_SEED = 1000
# These steps bring a rig from wherever exploration left it, and are not scored.
_SETTLING = 50


def explored(kind: type[Rig], seed: int, **settings: object) -> tuple[Rig, Config, Trajectory]:
    """A rig after its exploration, its settings, and the data."""
    config = Config.from_yaml(shipped(kind.SETTINGS)).updated({"seed": seed, **settings})
    rig = kind(seed)
    data = explore(rig, config)
    return rig, config, data


def rival(method: str, config: Config, data: Trajectory) -> Controller:
    """One of MPCS. All get the same data and the same tuning."""
    ours = Controller(config, data)
    if method == "UD-SMPC":
        return ours
    single = ours.config.updated({"model.source": "least_squares"})
    if method == "LS-SMPC":
        return Controller(single, data)
    plain = single.updated({"tuning.auto": False, "scenarios": 1, "risk.rate": None})
    calm = np.zeros((1, plain.horizon, len(plain.states)))
    return Controller(plain, data, disturbance_samples=calm)


def run(kind: type[Rig], method: str | Gains, seed: int, **settings: object) -> Run:
    """Explore, and then do the task with one of MPCS, or with a PID of these gains."""
    rig, config, data = explored(kind, seed, **settings)
    if not isinstance(method, str):
        return perform(rig, config.period, pid(rig, config, method, data))
    return perform(rig, config.period, following(rig, rival(method, config, data), data.u[-1]))


def tuned(kind: type[Rig], grid: list[Gains]) -> Gains:
    """The gains with the least of the MPCs' own cost, found by trial on the true plant.

    First all joints or heaters share a factor; then each gain is moved alone until none gains.
    """
    start, stated, data = explored(kind, _TUNING_SEED)
    config = Controller(stated, data).config

    def cost(gains: Gains) -> float:
        random.seed(_TUNING_SEED)  # The heaters' model draws its noise from there.
        rig = copy.deepcopy(start)
        result = perform(rig, config.period, pid(rig, config, gains, data))
        errors = (result.x[1:] - result.reference[:-1]) ** 2 @ config.of_states("weight")
        changes = np.diff(result.u, axis=0) ** 2 @ config.of_inputs("rate_weight")
        return float((errors + changes)[_SETTLING:].mean())

    least, best = min((cost(gains), gains) for gains in grid)
    for _ in range(6):
        before = best
        for place, factor in product(range(len(best)), (1.4, 1 / 1.4)):
            moved = tuple(gain * (factor if i == place else 1) for i, gain in enumerate(best))
            least, best = min((least, best), (cost(moved), moved))
        if best == before:
            break
    return best


def pid(
    rig: Rig, config: Config, gains: Gains, data: Trajectory, task: Array | None = None
) -> Callable[[int, Array], Step]:
    """A loop for each input, with gains (P, P, I, I) or (P, P, I, I, D, D), and anti-windup.

    The arm also gets exact compensation of gravity for its first payload.
    """
    P, I, *D = np.reshape(gains, (-1, 2))  # noqa: E741
    low, high = config.of_inputs("min"), config.of_inputs("max")
    nominal = ArmRig(0) if isinstance(rig, ArmRig) else None
    integral = np.zeros(2) if nominal else data.u.mean(axis=0)

    def decide(k: int, x: Array) -> Step:
        error = (rig.TASK if task is None else task)[max(k - rig.PREVIEW, 0)] - x
        u = P * error[:2] + integral
        if nominal:
            u += D[0] * error[2:] + nominal.gravity(x[:2])
        is_free = ((u < high) | (error[:2] < 0)) & ((u > low) | (error[:2] > 0))
        integral[is_free] += (I * error[:2] * config.period)[is_free]
        return Step(u.clip(low, high), "control")

    return decide
