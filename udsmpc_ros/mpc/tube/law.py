"""The LQR with preview that a tube is built around, on the nominal model.

    s = [z, load, previous input, 1, reference, input reference, rest]
    u = K s + v
    s+ = closed s + of_move v + of_error error

The `error` is the next reading less its prediction. Completing the square in the Riccati equation
shows that a correction v adds just  v' W v  to the cost of all that follows.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.mpc.problem import Weights
from udsmpc_ros.mpc.terminal import riccati

# The reference is previewed until this share of its effect on the input is left.
_UNSEEN = 1e-3
# The most steps of that preview, which bounds the work of a period.
_LONGEST_PREVIEW = 256


class Law:
    """`load_gain` is the share of each error that goes into the load."""

    def __init__(self, layout: Layout, model: Models, weights: Weights, load_gain: float) -> None:
        n, m, size = layout.n, layout.m, layout.size
        tail = riccati(layout, model, weights)
        self.layout, self.model, self.load_gain = layout, model, load_gain
        self.K, self.of_move = tail.K, tail.G
        self.closed, self.W = tail.F + tail.G @ tail.K, tail.W
        #: Where s holds the input that led to it, and the references of the states and inputs.
        self.input = slice(size + n, size + n + m)
        self.setpoints = slice(size + n + m + 1, size + 2 * n + 2 * m + 1)
        self.of_error = np.zeros((len(self.closed), n))
        self.of_error[:n], self.of_error[size : size + n] = np.eye(n), load_gain * np.eye(n)
        # A change of the targets j steps from now adds  -W^-1 G' (closed')^j P  times it to the
        # input.
        ahead = self.powers(np.linalg.solve(tail.W, tail.G.T), _LONGEST_PREVIEW, self.closed.T)
        gains = -ahead @ tail.P[:, self.setpoints]
        effect = np.abs(gains).cumsum(axis=0)
        is_seen = (effect >= (1 - _UNSEEN) * effect[-1]) | (effect[-1] <= _UNSEEN * effect.max())
        #: (preview, m, n + m)
        self._preview_gains = gains[: is_seen.all(axis=(1, 2)).argmax() + 1]

    @property
    def preview(self) -> int:
        """How many steps ahead the references matter."""
        return len(self._preview_gains) + 1

    def powers(self, rows: Array, steps: int, dynamics: Array | None = None) -> Array:
        """rows closed^k for k < steps, as (steps, len(rows), len(s))."""
        found, dynamics = rows, self.closed if dynamics is None else dynamics
        while len(found) < steps * len(rows):
            found = np.vstack([found, found @ dynamics]).clip(-OVERFLOWING, OVERFLOWING)
            dynamics = (dynamics @ dynamics).clip(-OVERFLOWING, OVERFLOWING)
        return found[: steps * len(rows)].reshape(steps, *rows.shape)

    def feedforward(self, setpoints: Array, steps: int) -> Array:
        """What moving `setpoints` (K, n + m) add to K s, (steps, m). s holds the first of them."""
        span = len(self._preview_gains)
        setpoints = setpoints.take(np.arange(steps + span), axis=0, mode="clip")
        coming = sliding_window_view(np.diff(setpoints, axis=0), span, axis=0)
        previewed = np.tensordot(coming, self._preview_gains, axes=([1, 2], [2, 0]))
        return (setpoints[:steps] - setpoints[0]) @ self.K[:, self.setpoints].T + previewed


def convolution(pulse: Array) -> Array:
    """From a pulse response (steps, a, b) to the matrix (steps a, steps b) of any sequence's."""
    steps, a, b = pulse.shape
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    blocks = np.concatenate([pulse, np.zeros((1, a, b))])[np.where(lag < 0, steps, lag)]
    return blocks.transpose(0, 2, 1, 3).reshape(steps * a, steps * b)
