"""Poses in the plane, as x, y and heading, and their changes of frame in SE(2)."""

import math

import numpy as np

from udsmpc_ros.arrays import Array

IDENTITY = np.zeros(3)


def placed(poses: Array, origin: Array) -> Array:
    """Poses (K, 3) of a frame that lies at `origin` (3,) in another, as that other sees them."""
    cos, sin = math.cos(origin[2]), math.sin(origin[2])
    x, y, heading = poses.T
    return np.asarray(np.transpose([cos * x - sin * y, sin * x + cos * y, heading]) + origin)


def inverse(origin: Array) -> Array:
    """Where the other frame lies in the first."""
    return np.asarray(placed(-origin[None] * [1, 1, 0], origin * [0, 0, -1])[0])
