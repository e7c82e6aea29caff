"""A `nav_msgs/Path` as an array."""

from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, is_sane
from udsmpc_ros.errors import DataError

PATH = "nav_msgs/msg/Path"


class Poses(NamedTuple):
    """The frames that it and its poses name, and rows (K, 7) of a position and a quaternion."""

    frames: set[str]
    rows: Array

    @classmethod
    def of(cls, path: Any) -> "Poses":
        """From a message, as rclpy or rosbags gives it."""
        pairs = ((own.pose.position, own.pose.orientation) for own in path.poses)
        rows = np.reshape([(p.x, p.y, p.z, q.x, q.y, q.z, q.w) for p, q in pairs], (-1, 7))
        return cls({own.header.frame_id for own in (path, *path.poses)}, rows)

    def planar(self, is_goal: bool) -> tuple[str, Array]:
        """Its frame or "", and x and y (K, 2), or with a heading (K, 3). It raises if malformed.

        Unless it `is_goal`, a path whose orientations were all left as they were has no heading.
        """
        frames = sorted({frame.lstrip("/") for frame in self.frames} - {""}) or [""]
        if len(frames) > 1:
            raise DataError(f"It names several frames: {' and '.join(frames)}.")
        xy = self.rows[:, :2]
        if not (is_sane(xy.ravel()) and is_sane(self.rows[-1:, 3:].ravel())):
            raise DataError("The path must hold finite numbers.")
        if not self.rows[-1:, 3:].any() or not (is_goal or self.rows[:, 5].any()):
            return frames[0], xy
        x, y, z, w = self.rows[-1, 3:]
        heading = np.arctan2(2 * (w * z + x * y), w**2 + x**2 - y**2 - z**2)
        return frames[0], np.column_stack([xy, np.full(len(xy), heading)])
