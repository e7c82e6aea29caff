"""The loop where no constraint binds, which is linear.

With the nominal model (A, B), a plant (A', B'), the load filter's gain g and the noise e,

    u = law [z, load, previous input, reference]
    x+ = A' z + B' u + e
    load+ = load + g (x+ - A z - B u - load).
"""

from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.mpc.target.steady_input import SteadyInput

# Responses are worked out in stretches of 2^4 steps, until this share of their peak is left.
_DOUBLINGS, _DIED_AWAY = 4, 1e-5
# A loop with this many states is followed in single precision. That halves the time, and its
# rounding is far below what tells two candidates apart.
_WIDE = 48
#: They are followed for at most this many steps.
STEPS = 512


class Loop(NamedTuple):
    """s+ = dynamics s + of_noise e + of_reference r,  for s = [z, load, previous input]."""

    #: (plants, len(s), len(s))
    dynamics: Array
    #: (len(s), n)
    of_noise: Array
    #: (plants, len(s), n)
    of_reference: Array


def complete_law(layout: Layout, law: Array, steady_input: SteadyInput | None) -> Array:
    """From a law over [z, load, previous, 1, reference, input reference] to one for `close`."""
    n, m, size = layout.n, layout.m, layout.size
    own = np.delete(law[:, :-m], size + n + m, axis=1)
    if steady_input is None:
        return own
    z, load, previous, reference = np.split(np.eye(own.shape[1]), np.cumsum([size, n, m]))
    steady = steady_input.matrix @ np.vstack(
        [reference, load, z[layout.newest_measured], z[:n], previous]
    )
    return own + law[:, -m:] @ steady


def close(layout: Layout, law: Array, nominal: Models, plants: Models, load_gain: float) -> Loop:
    """The loop around each of `plants`. A `load_gain` of 0 stands for no estimate of the load."""
    n, m, size = layout.n, layout.m, layout.size
    width = size + n + m
    z, load, _, _, e = np.split(np.eye(width + 2 * n), np.cumsum([size, n, m, n]))
    u = np.hstack([law, np.zeros((m, n))])
    x = plants.A @ z + plants.B @ u + e
    held = np.broadcast_to(np.vstack([z, u]), (len(plants), size + m, width + 2 * n))
    following = np.concatenate([x, held], axis=1)[:, layout.shift]
    following[:, layout.newest_measured] = 0  # A measured disturbance is no part of the loop.
    estimate = load + load_gain * (x - nominal.A @ z - nominal.B @ u - load) if load_gain else 0 * x
    whole = np.concatenate([following, estimate, held[:, size:]], axis=1)
    return Loop(whole[:, :, :width], whole[0, :, -n:], whole[:, :, width:-n])


def pulse_responses(dynamics: Array, outputs: Array, pulses: Array, sizes: Array) -> Array:
    """Rows `outputs` of  dynamics^k pulses,  as (plants, k, outputs, pulses), for up to `STEPS`.

    It ends early once all have died away, judged in `sizes` (outputs, pulses). Each stretch is the
    first one's rows times the pulses that have gone on to its start.
    """
    count, width = len(dynamics), dynamics.shape[1]
    kind: Any = np.float32 if width >= _WIDE else np.float64
    dynamics, pulses, sizes = (part.astype(kind) for part in (dynamics, pulses, sizes))
    rows = np.broadcast_to(np.eye(width, dtype=kind)[outputs], (count, len(outputs), width))
    stretches: list[Array] = []
    with np.errstate(over="ignore", invalid="ignore"):  # An unstable loop may overflow.
        for _ in range(_DOUBLINGS):
            rows, dynamics = np.concatenate([rows, rows @ dynamics], axis=1), dynamics @ dynamics
        peak = np.zeros(count)
        while len(stretches) * 2**_DOUBLINGS < STEPS:
            stretches.append((rows @ pulses).reshape(count, -1, *sizes.shape))
            left = (np.abs(stretches[-1]).max(axis=1) * sizes).reshape(count, -1).max(axis=1)
            peak, pulses = np.fmax(peak, left), dynamics @ pulses
            # What a dead time still holds back has not shown yet.
            if len(stretches) * 2**_DOUBLINGS > width and (left <= _DIED_AWAY * peak).all():
                break
    return np.concatenate(stretches, axis=1)
