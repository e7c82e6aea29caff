"""Open-loop propagation of uncertainty: the spread about a plan that leaves feedback no room.

A plan that saves money runs its inputs at their stops, where feedback cannot help. So its back-offs
grow along the horizon, by what the scenarios' disturbances and the forecasts' errors add up to.
"""

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.mpc.tube.law import convolution


class SpreadAhead:
    """On a model's tangent A (n, nz), under the scenarios' disturbances `eta` (N, horizon, n)."""

    def __init__(self, layout: Layout, A: Array, eta: Array, steps: int) -> None:
        self._n, self._delay = layout.n, layout.delay
        of_eta, of_measured = np.split(_pulse_responses(layout, A, steps), [layout.n], axis=2)
        self._of_measured = convolution(of_measured)
        # Beyond its end, a scenario's window goes on with another's.
        longer = np.hstack([np.roll(eta, k, axis=0) for k in range(-(-steps // eta.shape[1]))])
        self._disturbed = self._states(convolution(of_eta), longer[:, :steps])

    def of_forecasts(self, errors: Array) -> Array:
        """What errors (K, T, p) of the measured signals do to the states, (K, T, n)."""
        return self._states(self._of_measured, np.nan_to_num(errors))

    def deviations(self, of_states: Array, errors: Array | None, is_priced: bool) -> Array:
        """Of the limits' left sides `of_states` (L, n) x, beyond what a dead time hides: (T, L)."""
        variances = ((self._disturbed @ of_states.T) ** 2).mean(axis=0) * is_priced
        if errors is not None and len(errors):
            is_known = ~np.isnan(errors).any(axis=2, keepdims=True)
            squares = ((self.of_forecasts(errors) @ of_states.T) ** 2 * is_known).sum(axis=0)
            variances = variances + squares / np.maximum(is_known.sum(axis=0), 1)
        grown = np.maximum.accumulate(variances, axis=0)
        return np.sqrt((grown - grown[self._delay]).clip(0))

    def _states(self, response: Array, causes: Array) -> Array:
        count, steps, _ = causes.shape
        return (causes.reshape(count, -1) @ response.T).reshape(count, steps, self._n)


def _pulse_responses(layout: Layout, A: Array, steps: int) -> Array:
    """x_1 .. x_steps after a pulse of each disturbance and measured signal, (steps, n, n + p)."""
    n, width = layout.n, layout.n + layout.p
    z, kick, responses = np.zeros((layout.size, width)), np.eye(n, width), []
    z[layout.newest_measured] = np.eye(width)[n:]
    for k in range(steps):
        responses.append((A @ z + kick * (k == 0)).clip(-OVERFLOWING, OVERFLOWING))
        z = np.vstack([responses[-1], z, np.zeros((layout.m, width))])[layout.shift]
        z[layout.newest_measured] = 0
    return np.array(responses)
