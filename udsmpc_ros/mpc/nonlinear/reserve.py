"""Constraint tightening on the inputs: a plan leaves part of their range to later feedback.

A plan that needs all of the range to brake has nothing left for the model's error, which is largest
in just such a move. So every input but the first uses only a share of the way from the usual input
to its limit, and of its rate limit.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.mpc.tube.rows import Limits

# The share that is kept in reserve. More is kept where the loop is lost if it falls short: on a
# plant that coasts or runs away by itself, and of a rate limit, which adds lag.
_RESERVE, _CRITICAL_RESERVE = 0.2, 0.5
# The usual input is an average over this many horizons: longer than a move, so that no move counts
# its own braking as usual.
_HORIZONS = 3


def usual_input(config: Config, last: list[float] | None, previous: Array) -> list[float] | None:
    """The moving average after one more input, or None where no reserve is kept."""
    if not config.tracking.careful:
        return None
    span, values = _HORIZONS * config.near.horizon, previous.tolist()
    for j, mean in enumerate(last or ()):
        values[j] = mean + (values[j] - mean) / span
    return values


def reserves(limits: Limits, usual: list[float], is_coasting: bool) -> Array:
    """How far each of the inputs' limits is moved inward."""
    of_inputs = limits.coefficients[limits.chance :, -2 * len(usual) : -len(usual)]
    room = limits.bounds[limits.chance :] - of_inputs @ usual
    is_critical = is_coasting | ~of_inputs.any(axis=1)
    return np.asarray(np.where(is_critical, _CRITICAL_RESERVE, _RESERVE) * room.clip(0))
