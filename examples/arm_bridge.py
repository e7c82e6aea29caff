"""The MuJoCo arm as a ROS node, with the topics of ros2_control's effort controller."""

from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from examples.arm_rig import JOINTS, ArmRig
from examples.bridge import Bridge, spin


class ArmBridge(Bridge):
    def __init__(self) -> None:
        super().__init__("arm", ArmRig(seed=0), period=0.02)
        self._joints = self.create_publisher(JointState, "joint_states", 10)
        topic = "effort_controller/commands"
        self.create_subscription(Float64MultiArray, topic, self._on_efforts, 10)

    def publish(self, stamp: Any) -> None:
        state = self.rig.read().tolist()
        message = JointState(name=list(JOINTS), position=state[:2], velocity=state[2:])
        message.header.stamp = stamp
        self._joints.publish(message)

    def _on_efforts(self, message: Float64MultiArray) -> None:
        if len(message.data) == len(JOINTS) and np.isfinite(message.data).all():
            self.u = np.array(message.data)
            self.commanded()


if __name__ == "__main__":
    spin(ArmBridge)
