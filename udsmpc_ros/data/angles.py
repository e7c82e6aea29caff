"""States that are angles. The model sees them as continuous, near one fixed centre."""

import math

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.trajectory import Trajectory


def centres(config: Config) -> dict[int, float]:
    """For each state with `wrap`, by its place: the middle of its limits, or its reference."""
    found = {}
    for i, name in enumerate(config.states):
        signal = config.signals[name]
        if signal.wrap:
            middle = (signal.min + signal.max) / 2
            found[i] = middle if math.isfinite(middle) else signal.reference
    return found


def nearest(angle: float, to: float) -> float:
    """The same direction as `angle`, within half a turn of `to`."""
    return to + math.remainder(angle - to, math.tau)


def short_way(differences: Array, config: Config) -> Array:
    """Differences of states (..., n), with those of angles taken within half a turn."""
    shortest, angles = differences.copy(), list(centres(config))
    shortest[..., angles] = (differences[..., angles] + math.pi) % math.tau - math.pi
    return shortest


def turns_to(states: Array, others: Array, config: Config) -> Array:
    """The whole turns (..., n) that bring the angles of `others` nearest to those of `states`."""
    apart = np.nan_to_num(states - others, posinf=0, neginf=0)
    return np.asarray(apart - short_way(apart, config))


def unwrapped(run: Trajectory, config: Config) -> Trajectory:
    """A run whose angles have no jumps of a turn, and lie about their centres."""
    x = run.x.copy()
    for i, centre in centres(config).items():
        if i < x.shape[1] and (known := np.isfinite(x[:, i])).any():
            angles = np.unwrap(x[known, i])
            x[known, i] = angles - math.tau * round((np.median(angles) - centre) / math.tau)
    return Trajectory(x, run.u, run.measured)
