"""The Temperature Control Lab as a ROS node: `python -m examples.tclab_bridge [--hardware]`.

With --hardware it drives the real board. That has not been run on hardware.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
import tclab
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Temperature
from std_msgs.msg import Float64

from examples.bridge import Bridge, spin
from examples.tclab_rig import TclabRig
from udsmpc_ros.arrays import Array


class Board(TclabRig):
    """The real board, for which time passes by itself."""

    def __init__(self, lab: Any) -> None:
        self._lab = lab

    def advance(self, u: Array, seconds: float) -> None:
        self._heat(u)

    def disturb(self) -> None:
        """Nothing: on the real board, blow at it."""


class TclabBridge(Bridge):
    def __init__(self, rig: TclabRig) -> None:
        super().__init__("tclab", rig, period=10.0)
        self._sensors = [self.create_publisher(Temperature, name, 10) for name in ("T1", "T2")]
        for i, name in enumerate(("Q1", "Q2")):
            on_heater = partial(self._on_heater, i)
            self.create_subscription(Float64, name, on_heater, qos_profile_sensor_data)

    def publish(self, stamp: Any) -> None:
        for sensor, value in zip(self._sensors, self.rig.read().tolist()):
            message = Temperature(temperature=value)
            message.header.stamp = stamp
            sensor.publish(message)

    def _on_heater(self, i: int, message: Float64) -> None:
        self.u[i] = np.nan_to_num(message.data)
        self.rig.advance(self.u, 0.0)
        self.commanded()


if __name__ == "__main__":
    if "--hardware" in sys.argv:
        with tclab.TCLab() as board:  # Leaving it switches the heaters off.
            spin(lambda: TclabBridge(Board(board)))
    else:
        spin(lambda: TclabBridge(TclabRig(seed=0)))
