"""The newest transform between two frames, from the messages of `/tf` and `/tf_static`.

tf2_ros has no wheels, and replay needs the same answers with no ROS at all. Only the newest
transform is ever asked for, so nothing is interpolated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array, is_sane
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.errors import DataError

TF, TF_STATIC, TF_TYPE = "/tf", "/tf_static", "tf2_msgs/msg/TFMessage"


class _Link(NamedTuple):
    parent: str
    transform: Any
    #: Its stamp, and when that was first heard. A static one has neither.
    stamp: float | None
    heard: float | None


class Transforms:
    """A tree of frames. A transform's age counts from when its stamp last changed."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def hear(self, message: Any, now: float | None) -> None:
        """Take a `TFMessage`. With no time, it is static."""
        for own in message.transforms:
            child, stamp = own.child_frame_id.lstrip("/"), stamp_of(own)
            last = self._links.get(child)
            is_repeat = last is not None and stamp and stamp == last.stamp and now is not None
            heard = last.heard if last and is_repeat else now
            self._links[child] = _Link(own.header.frame_id.lstrip("/"), own.transform, stamp, heard)

    def origin(self, frame: str, within: str, now: float, timeout: float) -> Array:
        """The x, y and heading of one frame `within` another, or an error that names the cause."""
        chains = self._ancestors(frame), self._ancestors(within)
        if (common := next((own for own in chains[0] if own in chains[1]), None)) is None:
            raise DataError(f"No transform from {frame} to {within} has come on /tf or /tf_static.")
        matrices = [np.eye(4), np.eye(4)]
        for i, chain in enumerate(chains):
            for child in chain[: chain.index(common)]:
                matrices[i] = self._matrix(child, now, timeout) @ matrices[i]
        matrix = np.linalg.solve(matrices[1], matrices[0])
        return np.array([*matrix[:2, 3], math.atan2(matrix[1, 0], matrix[0, 0])])

    def _ancestors(self, frame: str) -> list[str]:
        chain = [frame]
        while (link := self._links.get(chain[-1])) and link.parent not in chain:
            chain.append(link.parent)
        return chain

    def _matrix(self, child: str, now: float, timeout: float) -> Array:
        """The homogeneous transform (4, 4) from a frame to its parent."""
        from scipy.spatial.transform import Rotation

        parent, transform, _, heard = self._links[child]
        if heard is not None and abs(now - heard) > timeout:
            raise DataError(
                f"The transform from {parent} to {child} is {abs(now - heard):.1f} s old; "
                "see to its publisher, or raise path.transform_timeout."
            )
        q, t = transform.rotation, transform.translation
        values, matrix = np.array([q.x, q.y, q.z, q.w, t.x, t.y, t.z]), np.eye(4)
        if not (is_sane(values) and np.linalg.norm(values[:4]) > 0):
            raise DataError(f"The transform from {parent} to {child} is not a valid one.")
        matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(values[:4]).as_matrix(), values[4:]
        return matrix
