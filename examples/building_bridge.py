"""The building as a ROS node, with its forecasts: `python -m examples.building_bridge`."""

from typing import Any

from builtin_interfaces.msg import Duration
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Temperature
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from examples.bridge import Bridge, spin
from examples.building_rig import DAY, PERIOD, BuildingRig

#: Those of the building that runs.
SEED, DAYS = 2, 60
# A day's forecast goes out once in so many periods.
_RESENT = 4
# The heater's power until the controller speaks, in kW.
_RUNNING_AT = 5.5


class BuildingBridge(Bridge):
    def __init__(self, rig: BuildingRig) -> None:
        super().__init__("building", rig, PERIOD)
        self._building, self.u[0] = rig, _RUNNING_AT
        self._sensors = [self.create_publisher(Temperature, own, 10) for own in ("air", "outside")]
        self._forecasts = self.create_publisher(JointTrajectory, "udsmpc_controller/forecast", 10)
        self.create_subscription(Float64, "heater", self._on_heater, qos_profile_sensor_data)

    def publish(self, stamp: Any) -> None:
        if self._building.period % _RESENT == 1:
            self._forecasts.publish(self._forecast(stamp))
        # The air completes the controller's sample, so it goes last.
        for sensor, value in reversed([*zip(self._sensors, self.rig.read().tolist())]):
            message = Temperature(temperature=value)
            message.header.stamp = stamp
            sensor.publish(message)

    def _forecast(self, stamp: Any) -> JointTrajectory:
        series, now = self._building.forecast, self._building.period
        message = JointTrajectory(joint_names=list(series))
        message.header.stamp = stamp
        message.points = [
            JointTrajectoryPoint(positions=row, time_from_start=Duration(sec=round(k * PERIOD)))
            for k, row in enumerate(
                zip(*(own[now : now + DAY].tolist() for own in series.values()))
            )
        ]
        return message

    def _on_heater(self, message: Float64) -> None:
        self.u[0] = message.data
        self.commanded()


if __name__ == "__main__":
    spin(lambda: BuildingBridge(BuildingRig(SEED, DAYS)))
