"""Steady-state target calculation, by least squares on the model's equilibria.

    min |x - reference|²_Q   subject to   x = A z(x, u) + B u + offset + load

The input's cost is centred on that u.
"""

import numpy as np
from scipy.linalg import null_space

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models

# The pull toward the present state and input, beside the reference's. It decides only where the
# reference does not, and vanishes at rest, so it leaves no steady error.
_TIE_BREAK = 1e-3


class SteadyInput:
    """The input of the model's equilibrium whose state is nearest to the reference, in Q.

    `scale` (n + m) holds a typical size of each state and input, so that units do not matter.
    """

    def __init__(self, layout: Layout, model: Models, Q: Array, scale: Array) -> None:
        n, m = layout.n, layout.m
        # At rest, every lag of a signal holds the same value.
        at_rest = np.hstack([model.A[0], model.B[0]]) @ np.eye(n + m + layout.p)[layout.signal]
        balance = (np.eye(n, n + m) - at_rest[:, : n + m]) * scale / scale[:n, None]
        particular, free = np.linalg.pinv(balance) / scale[:n], null_space(balance)
        wanted = np.zeros((n + m, n + m))
        wanted[:n, :n] = Q * scale[:n] * scale[:n, None]
        staying = _TIE_BREAK**2 * (np.linalg.norm(wanted, 2) or 1.0) * np.eye(n + m)
        project = free @ np.linalg.solve(free.T @ (wanted + staying) @ free, free.T)
        of_drive = (particular - project @ (wanted + staying) @ particular)[n:]
        of_present = (project @ staying / scale)[n:]
        of_reference = (project @ wanted / scale)[n:, :n]
        parts = [of_reference, of_drive, of_drive @ at_rest[:, n + m :], of_present]
        #: The steady input, less a constant, over [reference, load, measured, x, u].
        self.matrix = np.hstack(parts) * scale[n:, None]
        self._of_reference, self._of_rest = self.matrix[:, :n].T, self.matrix[:, n:]
        self._constant = scale[n:] * (of_drive @ model.offset[0])

    def __call__(self, reference: Array, load: Array, measured: Array, x: Array, u: Array) -> Array:
        """The steady input for a reference (n,), or for each of its steps (T, n)."""
        rest = self._of_rest.dot(np.concatenate([load, measured, x, u])) + self._constant
        return reference.dot(self._of_reference) + rest
