"""A run of samples that are one period apart."""

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import checked


class Trajectory:
    """States `x` (K + 1, n), and the inputs `u` (K, m) that acted between them.

    `measured` (K, p) holds the measured disturbances at the start of each period.
    A NaN makes a gap: the transitions that touch it are left out.
    """

    def __init__(self, x: ArrayLike, u: ArrayLike, measured: ArrayLike | None = None) -> None:
        self.x = checked(x, ("K + 1", "n"), "x", finite=False)
        steps = max(len(self.x) - 1, 0)
        self.u = checked(u, (steps, "m"), "u, one row shorter than x,", finite=False)
        measured = np.empty((steps, 0)) if measured is None else measured
        self.measured = checked(measured, (steps, "p"), "measured", finite=False)

    def __len__(self) -> int:
        return len(self.u)
