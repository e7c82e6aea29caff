"""What models do over many steps, about any operating point."""

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models

# A model runs away if its fastest mode grows by this factor within a horizon.
_RUNNING_AWAY = 1.2


def step_responses(layout: Layout, models: Models, steps: int) -> Array:
    """x_1 .. x_steps after a unit step of each input at time 0, as (N, steps, n, m)."""
    u = np.broadcast_to(np.eye(layout.m), (len(models), layout.m, layout.m))
    z, responses = np.zeros((len(models), layout.size, layout.m)), []
    for _ in range(steps):
        responses.append((models.A @ z + models.B).clip(-OVERFLOWING, OVERFLOWING))
        z = np.concatenate([responses[-1], z, u], axis=1)[:, layout.shift]
    return np.stack(responses, axis=1)


def largest_pole(layout: Layout, A: Array) -> float:
    """Its size, in the model with this A (n, nz)."""
    companion = np.eye(layout.n * layout.lags, k=-layout.n)
    companion[: layout.n] = A[:, : len(companion)]
    return float(np.abs(np.linalg.eigvals(companion)).max())


def runs_away(layout: Layout, A: Array, horizon: int) -> bool:
    """Whether that model is plainly unstable within a horizon."""
    return bool(largest_pole(layout, A) > _RUNNING_AWAY ** (1 / horizon))
