"""One closed-loop run on a rig, with whatever befalls it."""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from benchmarks.campaign.rigs import Plant, Rig
from udsmpc_ros import Controller
from udsmpc_ros.arrays import Array

#: (step, values) to the values as a fault leaves them.
Fault = Callable[[int, Array], Array]
# The outputs' limits are at 1, and a rig this far out is lost.
_LOST = 5.0
# Warnings are read once in so many steps, as the diagnostics read them once a second.
_LOOKED_AT_EVERY = 10


def _sound(_: int, values: Array) -> Array:
    return values


@dataclass
class Run:
    """True outputs and readings in the rig's own unit, inputs and set-points, each (steps, .)."""

    y: Array
    read: Array
    u: Array
    wanted: Array
    #: The step at which health stopped the rig, and those at which the level was seen to be OK.
    stopped_at: int | None
    ok_at: list[int] = field(default_factory=list)
    #: Whether a model with nonlinear terms was seen in force.
    had_terms: bool = False

    @property
    def is_lost(self) -> bool:
        return bool(np.abs(self.y).max() > _LOST)

    def error(self, start: int = 0) -> float:
        return float(np.abs(self.y - self.wanted)[start:].mean())

    def beyond(self, end: int | None = None) -> float:
        """The share of steps at which a true output was beyond its upper limit."""
        return float((self.y[:end] > 1).any(axis=1).mean())

    def moves(self, start: int = 0) -> float:
        return float(np.abs(np.diff(self.u[start:], axis=0)).mean())


def run(
    rig: Rig,
    learned: Controller,
    wanted: Array,
    loads: Array | float = 0.0,
    *,
    measured: Array | float = 0.0,
    sensor: Fault = _sound,
    drive: Fault = _sound,
    silent: range = range(0),
    lost: Collection[int] = (),
    to_stop: bool = False,
) -> Run:
    """A copy of the controller follows `wanted` (steps,) with the first output, and holds the rest.

    The `measured` load is passed on where it is declared. In the `silent` steps no state comes,
    and the safe input goes out. In the `lost` ones the last input holds. It may run only `to_stop`.
    """
    controller, plant, steps = copy.deepcopy(learned), Plant(rig, 4), len(wanted)
    loads, measured = (np.broadcast_to(own, steps) for own in (loads, measured))
    told = np.random.default_rng(rig.seed).normal(measured, 0.002)[:, None]
    rows, ok_at, stopped_at, declared = [], [], None, len(controller.config.measured)
    had_terms, stepped_at = False, -1
    for k in range(steps):
        if k == 0 or wanted[k] != wanted[k - 1]:
            controller.set_reference({"y0": rig.shown(wanted[k])})
        reading = sensor(k, plant.read())
        if k in silent:
            u = controller.interrupt("No state has come.").u
            stepped_at = k
        elif k not in lost:
            u = controller.step(reading, measured=told[k, :declared], periods=k - stepped_at).u
            stepped_at = k
        rows.append((plant.y, (reading[: len(rig.C)] - rig.zero) / rig.unit, u))
        plant.apply(drive(k, u), loads[k] + measured[k])
        if k % _LOOKED_AT_EVERY == 0:
            ok_at += [k] * (not controller.warnings)
            had_terms |= bool(controller.model and controller.model.features)
        if stopped_at is None and controller.health.fault:
            stopped_at = k
            if to_stop:
                break
    y, read, inputs = map(np.array, zip(*rows))
    aims = np.outer(wanted[: len(y)], np.eye(1, len(rig.C)))
    return Run(y, read, inputs, aims, stopped_at, ok_at, had_terms)
