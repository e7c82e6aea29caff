"""Step responses of ARX models by simulation, and two tests of a model's stability.

A spectral radius above 1 shows a runaway, and a growing pulse response a double integrator.
"""

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models

# A model runs away if its fastest mode grows by this factor within a horizon.
_RUNNING_AWAY = 1.2
# It coasts if its pulse response grows by this factor in the second half of a horizon. A mass with
# no friction has 2, an integrator 1, and a lag less.
_COASTING = 1.3
# In steps. From `OVERFLOWING`, only a pole above 1e17 would overflow in so few.
_CLIP_EVERY = 16


def step_responses(layout: Layout, models: Models, steps: int) -> Array:
    """x_1 .. x_steps after a unit step of each input at time 0, as (N, steps, n, m)."""
    count, m = len(models), layout.m
    #: [x+, z, u] of each model and input, from which the next z is a choice of rows.
    signals = np.zeros((count, layout.n + layout.size + m, m))
    signals[:, -m:] = np.eye(m)
    x, z, regressors = signals[:, : layout.n], signals[:, layout.n : -m], signals[:, layout.n :]
    coefficients = np.concatenate([models.A, models.B], axis=2)
    responses = np.empty((count, steps, layout.n, m))
    for k in range(steps):
        responses[:, k] = x[:] = coefficients @ regressors
        z[:] = signals.take(layout.shift, axis=1)
        if k % _CLIP_EVERY == 0:
            z.clip(-OVERFLOWING, OVERFLOWING, out=z)
    return responses.clip(-OVERFLOWING, OVERFLOWING, out=responses)


def largest_pole(layout: Layout, A: Array) -> float:
    """Its size, in the model with this A (n, nz)."""
    companion = np.eye(layout.n * layout.lags, k=-layout.n)
    companion[: layout.n] = A[:, : len(companion)]
    return float(np.abs(np.linalg.eigvals(companion)).max())


def runs_away(layout: Layout, A: Array, horizon: int) -> bool:
    """Whether that model is plainly unstable within a horizon."""
    return bool(largest_pole(layout, A) > _RUNNING_AWAY ** (1 / horizon))


def coasts(config: Config, model: Models, sizes: Array) -> bool:
    """Whether a tracked state goes on moving long after a push, so that a move must be braked.

    `sizes` (m,) holds a typical size of each input.
    """
    layout, moving = Layout(config), max(config.horizon - config.delay, 2)
    steps = step_responses(layout, model, config.delay + moving + 1)[0, config.delay :]
    pulses = np.diff(steps, axis=0)[:, config.of_states("weight") > 0] * sizes
    halfway, last = np.linalg.norm(pulses[[moving // 2 - 1, -1]], axis=2)
    return bool((last > _COASTING * halfway).any()) or runs_away(layout, model.A[0], config.horizon)
