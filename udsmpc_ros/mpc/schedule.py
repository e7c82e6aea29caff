"""`Schedule`: limits, prices and measured signals over a horizon. It holds no method."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.mpc.tube.rows import reach


class Schedule(NamedTuple):
    """Row k of each is for the input u_k and the state x_(k+1) that it leads to."""

    #: The chance limits' bounds, (T, L). One that is ignored is infinite.
    bounds: Array
    #: Their priorities, (L,).
    priorities: Array
    #: The inputs' hard limits, (T, m) each.
    low: Array
    high: Array
    #: Of the states and the inputs, (T, n + m), or None where nothing has a price.
    prices: Array | None
    #: Those of the period before, (n + m,).
    last_prices: Array
    #: Masks of the states that have a set-point, and of those that are free within their limits.
    tracked: Array
    free: Array
    #: A mask (m,) of the inputs that stay where they are.
    fixed: Array
    #: The measured signals w_k, (T, p), or None where the present ones are taken to hold.
    measured: Array | None = None
    #: How wrong those have been, (K, T, p). An error that is not yet known is NaN.
    measured_errors: Array | None = None
    #: The part (n,) of the load that is too new to be counted on far ahead.
    passing_load: Array | None = None


def steps_of(config: Config) -> int:
    """T: the whole horizon, and at least the steps for which a tube checks its limits."""
    return max(config.horizon, reach(config.near))


def stated_schedule(config: Config, steps: int) -> Schedule:
    """With every setting held at its value for so many `steps`."""
    chance, n = chance_limits(config), len(config.states)
    is_read, is_weighted = config.of_states("in_service") > 0, config.of_states("weight") > 0
    is_ignored = chance.coefficients[:, :n][:, ~is_read].any(axis=1)
    prices = np.concatenate([config.of_states("price") * is_read, config.of_inputs("price")])
    bounds, low, high, prices = (
        np.tile(values, (steps, 1))
        for values in (
            np.where(is_ignored, np.inf, chance.bounds),
            config.of_inputs("min"),
            config.of_inputs("max"),
            np.nan_to_num(prices),
        )
    )
    has_set_point = config.of_states("tracked") > 0
    return Schedule(
        bounds,
        np.array(chance.priorities),
        low,
        high,
        prices if config.is_priced else None,
        prices[0],
        is_weighted & has_set_point & is_read,
        is_weighted & ~has_set_point,
        (config.of_inputs("in_service") == 0) | np.isin(config.inputs, config.held),
    )


def is_plain(config: Config, schedule: Schedule) -> bool:
    """Whether all that these settings ask for is set-points within constant limits of one rank."""
    is_in_service = all(signal.in_service for signal in config.signals.values())
    asks_more = config.is_priced or config.near is not config or schedule.free.any()
    return is_in_service and not asks_more and len(set(schedule.priorities.tolist())) < 2
