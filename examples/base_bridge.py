"""The base as a ROS node: `Odometry` out, `Twist` in, and an operator who drives it by teleop."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from examples.base_rig import TELEOP, BaseRig
from examples.bridge import Bridge, spin


class BaseBridge(Bridge):
    def __init__(self) -> None:
        super().__init__("base", BaseRig(seed=0), period=0.05)
        self.u = np.array(TELEOP)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._teleop = self.create_publisher(Twist, "teleop", 10)
        self.create_subscription(Twist, "cmd_vel", self._on_twist, 10)

    def publish(self, stamp: Any) -> None:
        stick, odometry = Twist(), Odometry()
        stick.linear.x, stick.angular.z = TELEOP
        odometry.header.stamp = stamp
        odometry.twist.twist.linear.x, heading = self.rig.read().tolist()
        orientation = odometry.pose.pose.orientation
        orientation.z, orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        self._teleop.publish(stick)
        self._odometry.publish(odometry)

    def _on_twist(self, message: Twist) -> None:
        self.u = np.nan_to_num([message.linear.x, message.angular.z])
        self.commanded()


if __name__ == "__main__":
    spin(BaseBridge)
