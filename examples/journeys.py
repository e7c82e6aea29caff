"""Examples through real nodes in which an operator sends a path or a trajectory, and waits."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from matplotlib.figure import Figure
from nav_msgs.msg import Path
from rclpy.duration import Duration
from rclpy.publisher import Publisher
from std_msgs.msg import Bool
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from examples.arm_rig import JOINTS
from examples.closed_loop import start
from examples.rover_rig import PATHS, distances
from udsmpc_ros import Config
from udsmpc_ros.arrays import Array
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.nodes.harness.recorder import StepRecorder
from udsmpc_ros.nodes.harness.sandbox import Sandbox
from udsmpc_ros.offline.reports import plots
from udsmpc_ros.offline.reports.report import Report, Section
from udsmpc_ros.offline.reports.run_record import Run, add_status, run_report

#: Where the arm's shoulder and elbow come to rest, one pose after another, so many seconds apart.
POSES, _SECONDS = np.array([[1.4, 0.6], [-1.2, -1.5], [0.8, -1.2], [-0.6, 0.6]]), 2.5
# A base is given this many steps to get onto a path before its error counts.
_JOINING = 40
# `reached` and the steps are two topics. After so many steps, no older `reached` is still to come.
_SETTING_OFF = 10


def rover(paths: Mapping[str, Array] = PATHS, speed: int = 8) -> tuple[Run, Report]:
    """The base explores, and then follows one path after another."""
    messages = []
    for points in paths.values():
        messages.append(Path(poses=[PoseStamped() for _ in points]))
        messages[-1].header.frame_id = "odom"
        for own, (x, y) in zip(messages[-1].poses, points.tolist()):
            own.pose.position.x, own.pose.position.y = x, y
    run, report, starts = _journey("rover", "rover", "plan", messages, speed)
    axes = Figure(figsize=(9, 3.4), layout="constrained").subplots(1, len(paths), squeeze=False)[0]
    for panel, (name, points), positions in zip(
        axes, paths.items(), np.split(run.x[:, :2], starts)[1:]
    ):
        error = distances(points, positions[min(_JOINING, len(positions) // 2) :]).mean()
        report.summary[f"Off the path: {name}"] = f"{1e3 * error:.1f} mm on average, as measured"
        panel.plot(*points.T, color=plots.GREY, linewidth=5, alpha=0.35, label="path")
        panel.plot(*positions.T, color=plots.BLUE, linewidth=1.2, label="base")
        panel.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    report.sections.insert(0, Section("The paths", image=plots.png(axes), file="rover_paths.png"))
    return run, report


def reach(poses: Array = POSES, speed: int = 1) -> tuple[Run, Report]:
    """The arm explores where it hangs, and then follows one trajectory across its workspace."""
    message, still = JointTrajectory(joint_names=list(JOINTS)), [0.0] * len(JOINTS)
    for number, pose in enumerate(poses.tolist(), 1):
        since = Duration(seconds=number * _SECONDS).to_msg()
        message.points.append(
            JointTrajectoryPoint(
                positions=pose, velocities=still, accelerations=still, time_from_start=since
            )
        )
    run, report, (first,) = _journey("reach", "arm", "joint_trajectory", [message], speed)
    errors = np.abs(run.x[first + 1 :, :2] - run.reference[first:-1, :2])
    report.summary["Off the trajectory"] = (
        f"{errors.mean():.4f} rad on average, {errors.max():.3f} at most"
    )
    return run, report


def _journey(
    name: str, rig: str, topic: str, messages: list[Any], speed: int
) -> tuple[Run, Report, list[int]]:
    """Send each message once the last is reached. Also return the step at which each was sent."""
    config, starts = Config.from_yaml(path := shipped(f"{rig}.yaml")), []
    with Sandbox() as sandbox:
        heard, reached = (
            StepRecorder(sandbox, config),
            sandbox.listen(Bool, "udsmpc_controller/reached"),
        )
        publisher = sandbox.node.create_publisher(type(messages[0]), topic, 10)
        start(sandbox, heard, path, rig, speed)
        for message in messages:
            sandbox.wait_for(lambda: reached and reached[-1].data, "the rig to come to rest", 120)
            starts.append(len(heard))
            _send(sandbox, heard, publisher, message)
        sandbox.wait_for(lambda: reached[-1].data, "the rig to arrive", 120)
        run, status = Run(**heard.columns()), sandbox.status
    report = run_report(f"The {name} example, through real nodes", config, run, f"{name}.png")
    add_status(report, status)
    return run, report, starts


def _send(sandbox: Sandbox, heard: StepRecorder, publisher: Publisher, message: Any) -> None:
    """Wait until the reference is on its way. At rest, noise alone can turn `reached` off."""
    resting = heard.reference
    publisher.publish(message)
    sandbox.wait_for(lambda: heard.reference != resting, "the rig to set off")
    heard.wait_for_step(len(heard) + _SETTING_OFF)


JOURNEYS: dict[str, Callable[[], tuple[Run, Report]]] = {"rover": rover, "reach": reach}
