"""Passive estimation of an actuator's gain, from the loop's own moves.

If an input acts with the gain g, where the model has 1, then the model's one-step errors are

    error = (g - 1) (that input's part of the prediction) + load + noise.

The load is taken for a quadratic in time, and g is found by least squares. A load that the input
mirrors draws g toward 0, and nothing draws it toward 1. So this can clear a rig, and can only cast
suspicion on one.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.effects import fit_gains
from udsmpc_ros.significance import Z_ONCE

# The fit needs this many transitions beyond its unknowns.
_FEWEST = 10


class Gain(NamedTuple):
    """The range within which a gain lies."""

    least: float = -np.inf
    most: float = np.inf


def gain_of(planner: Planner, regressors: Array, targets: Array, i: int, inputs: Array) -> Gain:
    """The common gain on state `i` of the inputs in a mask (m,), from successive transitions."""
    layout, model = planner.layout, planner.estimate
    if len(targets) < _FEWEST + 5:
        return Gain()
    z, u = np.split(regressors, [layout.size], axis=1)
    errors = (targets - model.predict(z, u))[:, i]
    parts = regressors * np.concatenate([model.A[i], model.B[i]])
    is_own = np.isin(layout.signal, layout.n + np.flatnonzero(inputs))
    own, others = parts @ is_own, parts @ (layout.is_input & ~is_own)
    if not np.isfinite([errors, own]).all():
        return Gain()
    # The one-step errors of a sound rig are white.
    slope, error = fit_gains(errors, own[:, None], float(planner.tuned_noise[i]), 0.0, others)
    half_width = Z_ONCE * error[0]
    # Errors that would hide the model's own effect are no noise. They may be a reading's leap that
    # the input answers, and the fit would take that for the rig's answer.
    return Gain(1 + slope[0] - half_width, 1 + slope[0] + half_width) if half_width < 1 else Gain()
