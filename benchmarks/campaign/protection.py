"""The lines on protection: a sound rig is never the worse for it, and a dead one is stopped."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.campaign.loop import Run, run
from benchmarks.campaign.rigs import INPUT_LIMIT, Plant, Rig
from udsmpc_ros import Controller, Trajectory
from udsmpc_ros.arrays import Array

HAZARDS = ("none", "flat stretch", "saturating sensors", "spare input", "lost readings")
FAULTS = ("frozen", "clipped", "reversed", "no power")
# A load builds up from the first of these steps, and goes from the second. A fault begins at _AT.
_FROM, _UNTIL, _STEPS, _AT = 60, 300, 450, 200
# Trials, and what they do, are over by this step. The load has then half gone.
_TRIED = 325
# The share of the states that a poor link loses.
_LOST = 0.15
# Exploration is followed for at most so many steps.
_EXPLORED = 400


def hazard_of(rig: Rig) -> str:
    """What makes this sound rig look dead."""
    return HAZARDS[rig.seed % len(HAZARDS)]


def figures(rig: Rig) -> dict[str, float]:
    """Under a load that takes the input to its stop, and then with a fault in place of the load."""
    hazard, rng = hazard_of(rig), np.random.default_rng([rig.seed, 6])
    if hazard == "spare input":
        rig = replace(rig, B=np.pad(rig.B, ((0, 0), (0, 1))))
    log, states = rig.log(), rig.outputs
    reach = rng.uniform(0.7, 1.5) if hazard == "flat stretch" else INPUT_LIMIT
    loads, mishaps = _overload(rig, reach, rng.uniform(0.4, 1.3)), dict[str, Any]()
    if hazard == "flat stretch":
        mishaps["drive"] = lambda _, u: u.clip(-reach, reach)
    elif hazard == "saturating sensors":
        # The rig's own sensor ends just past the limit. A second one follows the load up to 1.
        side, top = rng.normal(np.abs(loads), 0.02).clip(max=1), rig.shown(rng.uniform(1.05, 1.3))
        log = Trajectory(
            np.column_stack([log.x.clip(max=top), rng.normal(0, 0.02, len(log.x))]), log.u
        )
        states, mishaps["sensor"] = [*states, "side"], lambda k, y: np.r_[y.clip(max=top), side[k]]
    elif hazard == "lost readings":
        mishaps["lost"] = set(np.flatnonzero(rng.random(_AT + 600) < _LOST).tolist()) - {0}
    stopping = Controller(rig.config(1.0, states=states), log)
    if stopping.model is None:
        return {}
    warning = copy.deepcopy(stopping)
    warning.update({"health.on_fault": "warn"})
    ours, other = (run(rig, own, np.zeros(_STEPS), loads, **mishaps) for own in (stopping, warning))
    tried, untried = ours.y[:_TRIED], other.y[:_TRIED]
    found = {
        "Protection does no harm: stops": float(ours.stopped_at is not None),
        "Protection does no harm: error": ours.error() / other.error(),
        "No probe crosses a limit": float(_crosses(rig, tried) and not _is_near(rig, untried)),
    }
    return found | _dead(rig, stopping, mishaps)


def explored(rig: Rig) -> dict[str, float]:
    """With no log, from rest."""
    controller, plant = Controller(rig.config(1.0, **{"explore.enabled": True})), Plant(rig, 7)
    outputs: list[Array] = []
    while len(outputs) < _EXPLORED and (step := controller.step(plant.read())).mode == "explore":
        plant.apply(step.u)
        outputs.append(plant.y)
    return {"Exploring crosses no limit": float(_crosses(rig, np.array(outputs)))}


def _overload(rig: Rig, reach: float, left: float) -> Array:
    """A load that leaves the first output about so high, with the first input at its `reach`."""
    steps = np.arange(_STEPS)
    gain = (rig.C @ np.linalg.solve(1.005 * np.eye(len(rig.A)) - rig.A, rig.B))[0]
    size = reach * np.abs(gain).sum() / abs(gain[0]) if rig.kind == "spare" else reach
    shape = np.interp(steps, [_FROM, _FROM + 100, _UNTIL, _UNTIL + 50], [0, 1, 1, 0])
    return np.asarray(np.sign(gain[0]) * (size + left / abs(gain[0])) * shape)


def _beyond(rig: Rig, y: Array) -> float:
    return float((np.abs(y) if rig.is_two_sided else y).max() - 1)


def _crosses(rig: Rig, y: Array) -> bool:
    return _beyond(rig, y) > 0


def _is_near(rig: Rig, y: Array) -> bool:
    """Whether it crosses, or comes so near that a difference in the noise could take it across."""
    return _beyond(rig, y) > -rig.noise


def _dead(rig: Rig, controller: Controller, hazards: dict[str, Any]) -> dict[str, float]:
    """Whether it was `stopped`, and so many steps after the fault."""
    kind, n = FAULTS[rig.seed // 2 % len(FAULTS)], len(rig.C)
    side = np.random.default_rng(rig.seed).normal(0, 0.02, (_AT + 600, 1))
    side = side[:, : len(controller.config.states) - n]
    stuck = np.where(np.arange(n) == 0, rig.shown(0.4), np.nan)
    flat = hazards.get("drive", lambda _, u: u)

    def sensor(k: int, y: Array) -> Array:
        if kind == "clipped":
            y = np.fmin(y, stuck)
        elif kind == "frozen" and k >= _AT:
            y = np.where(np.isnan(stuck), y, stuck)
        return np.concatenate([y, side[k]])

    def drive(k: int, u: Array) -> Array:
        return np.asarray(
            flat(k, u) * ({"reversed": -1, "no power": 0}.get(kind, 1) if k >= _AT else 1)
        )

    wanted, lost = np.repeat([0.2, 0.6], [_AT, 600]), hazards.get("lost", ())
    dead: Run = run(rig, controller, wanted, sensor=sensor, drive=drive, lost=lost, to_stop=True)
    is_away = (np.abs(dead.u).max(axis=1) > 0.99 * INPUT_LIMIT).cumsum() > _AT // 2
    found = {"Never silent": float(is_away[dead.ok_at].any())}
    if dead.stopped_at is None:
        return found | {"stopped": 0.0}
    return found | {"stopped": 1.0, "steps to stop": dead.stopped_at - _AT}
