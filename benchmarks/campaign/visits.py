"""The lines on terms, visits and spare signals."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.campaign.loop import Run, run
from benchmarks.campaign.rigs import Rig, bent
from udsmpc_ros import Controller, Trajectory
from udsmpc_ros.arrays import Array

# Set-points from near the limit to far on the other side, and the steps for which each is held.
_TASK, _HELD = (0.9, 0.0, -0.6, 0.0), 150
#: The moves in a narrow log. The outputs then stay within about a tenth of the way to their limit.
NARROW = 0.1


def task(passes: int = 1) -> Array:
    """The first output's set-point at each step."""
    return np.tile(np.repeat(_TASK, _HELD), passes)


def first_visit(rig: Rig, passes: int = 1, **settings: Any) -> Run | None:
    """A nonlinear rig's task, far beyond its narrow log. None if that gave no model."""
    controller = Controller(rig.config(1.0, **settings), rig.log(size=NARROW))
    return None if controller.model is None else run(rig, controller, task(passes))


def figures(rig: Rig) -> dict[str, float]:
    """On a linear rig and on a nonlinear twin. A line is left out where the twin has no model."""
    loads = rig.loads(len(task()))
    usual, without = (
        run(rig, Controller(rig.config(1.0, model={"terms": terms}), rig.log()), task(), loads)
        for terms in ("auto", "none")
    )
    found = {
        "Linear stays linear: terms": float(usual.had_terms),
        "Linear stays linear: cost": usual.error() / without.error(),
        "A spare signal is harmless": _with_spares(rig, loads) / usual.error(),
    }
    if (twice := first_visit(bent(rig), passes=2)) is not None:
        first, second = np.abs(twice.y - twice.wanted).reshape(2, -1).mean(axis=1)
        found["A second visit is better"] = second / first
        found["A first visit is careful: limits"] = twice.beyond(len(task()))
        found["A first visit is careful: the loop"] = float(twice.is_lost or bool(twice.stopped_at))
    return found


def _with_spares(rig: Rig, loads: Array) -> float:
    """The error with one more input, which does nothing, and one more sensor, which reads noise."""
    wider, rng = replace(rig, B=np.pad(rig.B, ((0, 0), (0, 1)))), np.random.default_rng(rig.seed)
    log = wider.log()
    log = Trajectory(np.column_stack([log.x, rng.normal(size=len(log.x))]), log.u)
    controller = Controller(wider.config(1.0, states=[*rig.outputs, "idle"]), log)
    if controller.model is None:
        return np.inf
    noise = rng.normal(size=len(loads))
    return run(wider, controller, task(), loads, sensor=lambda k, y: np.r_[y, noise[k]]).error()
