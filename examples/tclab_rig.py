"""The `tclab` package's model of the Temperature Control Lab, and a task for it."""

import contextlib
import io
import random

import numpy as np
import tclab

from examples.rig import Rig
from udsmpc_ros.arrays import Array

#: The periods that follow the first set-points: a colder room, and T1 on its ceiling.
LOAD, CEILING = slice(180, 300), slice(300, 480)


class TclabRig(Rig):
    SETTINGS = "tclab.yaml"
    TASK = np.repeat(
        [[40.0, 35.0], [44.0, 38.0], [38.0, 36.0], [50.0, 42.0]], [60, 60, 180, 180], 0
    )
    DISTURBED_AT = LOAD.start
    PREVIEW = False

    def __init__(self, seed: int) -> None:
        random.seed(seed)  # The model draws its noise from there.
        with contextlib.redirect_stdout(io.StringIO()):
            self._lab = tclab.TCLabModel(synced=False)
        self._time = 0.0
        self._lab.update(self._time)

    def read(self) -> Array:
        return np.array([self._lab.T1, self._lab.T2])

    def advance(self, u: Array, seconds: float) -> None:
        self._heat(u)
        self._time += seconds
        self._lab.update(self._time)

    def disturb(self) -> None:
        self._lab.Ta -= 5.0

    def _heat(self, u: Array) -> None:
        self._lab.Q1(float(u[0]))
        self._lab.Q2(float(u[1]))
