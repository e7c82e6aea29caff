"""Paths that come as messages, placed in the frame of the states by a planar transform."""

from importlib import import_module

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.data.live.transforms import Transforms
from udsmpc_ros.data.planar import IDENTITY
from udsmpc_ros.errors import DataError


class Paths:
    """The states stay in their own frame, and the path is placed in it anew for each step.

    So a localiser's jump moves the path, and the model never sees it.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller, self.transforms = controller, Transforms()
        if controller.config.path.states:  # It is too slow to import in a step.
            import_module("scipy.spatial")
        #: The frame of the states and that of the path, or "" where none is named.
        self.frame = self.path_frame = ""
        #: The last path, and where its frame lies.
        self.points, self.origin = np.empty((0, 2)), IDENTITY
        self._is_waiting = False
        #: Why the base has been stopped, or nothing.
        self.problem = ""

    def hear(self, frame: str, points: Array) -> None:
        """Take a path, as `Controller.set_path` does, for the next step."""
        self.path_frame, self.points, self._is_waiting = frame, points, True

    def drop(self) -> None:
        """End the path now."""
        self._controller.set_path([])
        self.problem, self._is_waiting = "", False

    def before_step(self, now: float) -> None:
        """Pass on a new path, and where it lies. While that is unknown, the base stands."""
        controller, config = self._controller, self._controller.config
        if not (self._is_waiting or controller.path_left is not None):
            return
        try:
            self.origin = self._origin(now, config.path.transform_timeout)
        except DataError as error:
            if not self.problem:
                self._is_waiting |= not controller.has_arrived
                controller.set_path([])
            self.problem = f"The base is stopped. {error}" * self._is_waiting
            return
        if self._is_waiting:
            controller.set_path(self.points)
        controller.place_path(self.origin)
        self.problem, self._is_waiting = "", False

    def _origin(self, now: float, timeout: float) -> Array:
        if not (self.frame and len(self.points)) or self.path_frame in ("", self.frame):
            return IDENTITY
        return self.transforms.origin(self.path_frame, self.frame, now, timeout)
