"""Ranges that several layers read off the settings."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.schema import Config

#: An input within this share of its range from a limit is at its stop.
AT_STOP = 0.01
#: An input with no finite range is taken to have this many times its spread in the data.
RANGE_IN_SPREADS = 10.0


def off_stops(config: Config, share: float = AT_STOP) -> tuple[Array, Array]:
    """The lowest and highest inputs (m,) that keep this share of their range from the limits."""
    low, high = config.of_inputs("min"), config.of_inputs("max")
    room = np.where(np.isfinite(high - low), share * (high - low), 0.0)
    return low + room, high - room


def nearest_limits(config: Config) -> tuple[Array, Array]:
    """Each state's lower and upper limit (n,), be it a chance limit or a trip limit."""
    return (
        np.maximum(config.of_states("min"), config.of_states("trip_min")),
        np.minimum(config.of_states("max"), config.of_states("trip_max")),
    )


def is_needed(config: Config) -> Array:
    """A mask of the states that have a weight, a limit or a price. Others only inform the model."""
    in_constraints = {name for own in config.constraints.values() for name in own.terms}
    is_limited = np.isfinite(nearest_limits(config)).any(axis=0)
    is_limited |= ~np.isnan(config.of_states("price"))
    is_weighted = (config.of_states("weight") > 0) | (config.of_states("terminal_weight") > 0)
    return np.asarray(is_weighted | is_limited | np.isin(config.states, list(in_constraints)))
