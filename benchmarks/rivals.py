"""The controllers that the examples are compared with."""

from collections.abc import Callable
from itertools import product

import numpy as np

from examples.arm_rig import ArmRig
from examples.rig import Rig, explore, following, perform
from udsmpc_ros import Config, Controller, Step, Trajectory
from udsmpc_ros.arrays import Array
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.offline.reports.run import Run

Gains = tuple[float, ...]
MPCS = ("UD-SMPC", "LS-SMPC", "Certainty-equivalent MPC")
# A seed that the comparison does not use.
_TUNING_SEED = 1000


def run(kind: type[Rig], method: str | Gains, seed: int, **settings: object) -> Run:
    """Explore, and then do the task with one of MPCS, or with a PID of these gains."""
    config = Config.from_yaml(shipped(kind.SETTINGS)).updated({"seed": seed, **settings})
    rig = kind(seed)
    data = explore(rig, config)
    if not isinstance(method, str):
        return perform(rig, config.period, _pid(rig, config, method, data))
    calm = None
    if method != "UD-SMPC":
        config = config.updated({"model.source": "least_squares"})
    if method == "Certainty-equivalent MPC":
        config = config.updated({"scenarios": 1, "policy": "open_loop"})
        calm = np.zeros((1, config.horizon, len(config.states)))
    controller = Controller(config, data, disturbance_samples=calm)
    return perform(rig, config.period, following(rig, controller))


def tuned(kind: type[Rig], grid: list[Gains]) -> Gains:
    """The gains with the least of the MPCs' own cost, found by trial on the true plant.

    First all joints or heaters share a factor; then each gain is moved alone until none gains.
    """
    config = Config.from_yaml(shipped(kind.SETTINGS))

    def cost(gains: Gains) -> float:
        result = run(kind, gains, _TUNING_SEED)
        errors = (result.x[1:] - result.reference[:-1]) ** 2 @ config.of_states("weight")
        changes = np.diff(result.u, axis=0) ** 2 @ config.of_inputs("rate_weight")
        return float((errors + changes).mean())

    least, best = min((cost(gains), gains) for gains in grid)
    for _ in range(6):
        before = best
        for place, factor in product(range(len(best)), (1.4, 1 / 1.4)):
            moved = tuple(gain * (factor if i == place else 1) for i, gain in enumerate(best))
            least, best = min((least, best), (cost(moved), moved))
        if best == before:
            break
    return best


def _pid(rig: Rig, config: Config, gains: Gains, data: Trajectory) -> Callable[[int, Array], Step]:
    """A loop for each input, with gains (P, P, I, I) or (P, P, I, I, D, D), and anti-windup.

    The arm also gets exact compensation of gravity for its first payload.
    """
    P, I, *D = np.reshape(gains, (-1, 2))  # noqa: E741
    low, high = config.of_inputs("min"), config.of_inputs("max")
    nominal = ArmRig(0) if isinstance(rig, ArmRig) else None
    integral = np.zeros(2) if nominal else data.u.mean(axis=0)

    def decide(k: int, x: Array) -> Step:
        error = rig.TASK[max(k - rig.PREVIEW, 0)] - x
        u = P * error[:2] + integral
        if nominal:
            u += D[0] * error[2:] + nominal.gravity(x[:2])
        is_free = ((u < high) | (error[:2] < 0)) & ((u > low) | (error[:2] > 0))
        integral[is_free] += (I * error[:2] * config.period)[is_free]
        return Step(u.clip(low, high), "control")

    return decide
