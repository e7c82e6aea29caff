"""What tuning chooses for prices and forecasts: the horizon, and the risk of readings."""

from statistics import NormalDist
from typing import Any

import numpy as np

from udsmpc_ros.config import Config
from udsmpc_ros.config.chance_limits import chance_limits
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.responses import runs_away, step_responses
from udsmpc_ros.tuning.task import Task

# For a priced state, the horizon lasts until the step response has this share of its late value.
_RISEN = 0.98
# In periods: when that value is read. It is a day of quarter hours, the usual step of a tariff.
_FOR_PRICES = 96
# The sensor's share of the noise is only an estimate, so readings get at most this rate.
_MOST_RATE = 0.03


def far_horizon(stated: Config, task: Task, near: int, blocks: list[int]) -> dict[str, Any]:
    """A horizon that spans the forecasts, beyond the `near` one in which the loop settles.

    An input's effect on a priced state must also lie within it, or the plan would see only the
    input's cost. An unstable plant's prediction is of no use so far ahead.
    """
    layout, horizon = Layout(task.config), max(near, stated.tuning.span)
    if (is_priced := ~np.isnan(stated.of_states("price"))).any():
        steps = np.abs(step_responses(layout, task.nominal, _FOR_PRICES)[0][:, is_priced])
        is_short = (steps < _RISEN * steps[-1]).any(axis=(1, 2))
        horizon = max(horizon, int(is_short.sum()) + 1)
    if runs_away(layout, task.nominal.A[0], near):
        horizon = near
    if not stated.leaves("horizon") or stated.blocks:
        horizon = stated.horizon
    blocks = [*blocks[:-1], blocks[-1] + horizon - near]
    return {"horizon": horizon, "blocks": blocks, "tracking.horizon": near}


def rate_of_readings(task: Task, rate: float) -> float:
    """The share of readings beyond a limit at which the states themselves are beyond at `rate`.

    A back-off for the sensor's own noise costs money, and spares the plant nothing. In a Kalman
    filter's innovations form an error moves the next readings by h_1, h_2, .., and the plant by the
    gain K. Its share of the errors' variance is K too. With one mode, K = h_1^2 / h_2.
    """
    layout, A = Layout(task.config), task.nominal.A[0]
    n, is_limited = layout.n, chance_limits(task.config).coefficients[:, : layout.n].any(axis=0)
    if layout.lags < 2 or not is_limited.any():
        return rate
    first, second = A[:, :n].diagonal(), (A[:, :n] @ A[:, :n] + A[:, n : 2 * n]).diagonal()
    gains = np.maximum(first, np.divide(first**2, second, out=np.ones(n), where=second > 0))
    share, normal = float(gains[is_limited].max().clip(0, 1)), NormalDist()
    return round(min(normal.cdf(normal.inv_cdf(rate) * share**0.5), _MOST_RATE), 3)
