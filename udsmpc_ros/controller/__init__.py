"""One `step` a period: buffer, refresh, solve, limits, fallback. No ROS, and no clock."""

from udsmpc_ros.controller.controller import Controller
from udsmpc_ros.controller.step import Step

__all__ = ["Controller", "Step"]
