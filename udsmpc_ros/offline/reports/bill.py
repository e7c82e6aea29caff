"""A run's prices and moving limits, and its bill."""

from collections.abc import Mapping, Sequence

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.data.timetable import Issue, in_the_end, sampled


def series_at(config: Config, issues: Sequence[Issue], time: Array) -> dict[str, Array]:
    """What held in each period: whatever was forecast, and every stated price."""
    stated = {
        f"{name}.price": np.full(len(time), price)
        for name in config.states + config.inputs
        if (price := config.signals[name].price) is not None
    }
    return stated | {
        key: sampled(config, key, own, time) for key, own in in_the_end(issues).items()
    }


def bounds_at(config: Config, series: Mapping[str, Array], steps: int) -> Array:
    """The chance limits' bounds in each period, (steps, L)."""
    chance = chance_limits(config)
    bounds = np.tile(chance.bounds, (steps, 1))
    for j, name in enumerate(chance.names):
        if name in series:
            bounds[:, j] = series[name] * (-1 if name.endswith(".min") else 1)
    return bounds


def bills(config: Config, series: Mapping[str, Array], x: Array, u: Array) -> Array | None:
    """That of each period, which is NaN where a priced signal is, or None with no prices."""
    parts = [
        series[key][: len(values)] * values
        for name, values in zip(config.states + config.inputs, np.hstack([x, u]).T)
        if (key := f"{name}.price") in series
    ]
    return np.sum(parts, axis=0) if parts else None
