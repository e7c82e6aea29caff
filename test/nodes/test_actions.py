"""Real action clients drive the MuJoCo base and arm, as Nav2's tree and MoveIt do."""

import itertools
import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav2_msgs.action import FollowPath
from nav2_msgs.msg import SpeedLimit
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message, serialize_message
from ros_support import NODE, set_parameter, wait_for_mode, wait_for_more, wait_for_warning
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support import ROOT
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectoryPoint

from examples.arm_rig import ArmRig
from examples.rover_rig import RoverRig
from udsmpc_ros import Config, ConfigError, Controller
from udsmpc_ros.data.live.poses import Poses
from udsmpc_ros.nodes.controller.long_paths import path_type
from udsmpc_ros.nodes.controller.messages import needed_class

SUCCEEDED, CANCELED, ABORTED = (
    getattr(GoalStatus, f"STATUS_{name}") for name in ("SUCCEEDED", "CANCELED", "ABORTED")
)
ON_RIG_TIME = ("use_sim_time:=true", "timing.budget:=.inf", "timing.timeout:=5.0")


class Client:
    def __init__(self, sandbox, kind, name):
        self.sandbox, self.feedback, self._results = sandbox, [], {}
        self.client = ActionClient(sandbox.node, kind, name)
        sandbox.callback(self.client.destroy)
        sandbox.wait_for(self.client.server_is_ready, "the action server")

    def send(self, goal):
        future = self.client.send_goal_async(goal, lambda own: self.feedback.append(own.feedback))
        self.sandbox.wait_for(future.done, "an answer to the goal")
        if (handle := future.result()).accepted:  # At once, as Nav2 does: the node may end soon.
            self._results[bytes(handle.goal_id.uuid)] = handle.get_result_async()
        return handle

    def end_of(self, handle):
        future = self._results[bytes(handle.goal_id.uuid)]
        self.sandbox.wait_for(future.done, "the goal's result")
        return future.result().status, future.result().result


def explored(file, rig, saved):
    controller = Controller(Config.from_yaml(ROOT / "config" / file).updated({"seed": 0}))
    while controller.model is None:
        rig.advance(controller.step(rig.read()).u, controller.config.period)
    controller.save(saved)
    return saved


def path(*corners, heading=0.0):
    goal = FollowPath.Goal(controller_id="FollowPath")
    goal.path.header.frame_id = "map"
    for x, y in np.vstack([np.linspace(a, b, 30) for a, b in itertools.pairwise(corners)]).tolist():
        goal.path.poses.append(pose := PoseStamped())
        pose.pose.position.x, pose.pose.position.y = x, y
    pose.pose.orientation.z, pose.pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return goal


class Base(Client):
    """With a localiser, and a collision monitor that passes no zeros on while the base rests."""

    def __init__(self, sandbox):
        data = explored("rover.yaml", RoverRig(0), sandbox.folder / "base.npz")
        file = ROOT / "config" / "nav2.yaml"
        # While the base rests its clock runs free, and this busy process is the localiser.
        settings = (f"learning.file:={data}", "path.transform_timeout:=5.0", *ON_RIG_TIME)
        self.node = sandbox.start_node("controller", file, *settings)
        sandbox.start_module("examples.rover_bridge", "--ros-args", "-p", "speed:=4", "--")
        self.odom_in_map, self.is_localised, self.is_blocked = [10.0, 0.0], True, False
        self.poses, self.commands = [], []
        self._tf = sandbox.node.create_publisher(TFMessage, "/tf", 10)
        self._passed = sandbox.node.create_publisher(Twist, "cmd_vel", 10)
        sandbox.node.create_subscription(Odometry, "odom", self._on_odometry, 10)
        sandbox.node.create_subscription(Twist, "cmd_vel_smoothed", self._on_command, 10)
        super().__init__(sandbox, FollowPath, "follow_path")
        sandbox.wait_for(lambda: self.poses and self._tf.get_subscription_count(), "the base")
        sandbox.wait_for(lambda: sandbox.status.get("warnings") == "", "all topics", 30)

    def _on_odometry(self, odometry):
        pose, link = odometry.pose.pose, TransformStamped(child_frame_id="odom")
        yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
        self.poses.append([*np.add([pose.position.x, pose.position.y], self.odom_in_map), yaw])
        link.header.frame_id, link.header.stamp = "map", odometry.header.stamp
        link.transform.translation.x, link.transform.translation.y = self.odom_in_map
        if self.is_localised:
            self._tf.publish(TFMessage(transforms=[link]))

    def _on_command(self, twist):
        if twist != Twist() or (self.commands and self.commands[-1] != Twist()):
            self._passed.publish(Twist() if self.is_blocked else twist)
        self.commands.append(twist)

    def drive(self, periods):
        wait_for_more(self.sandbox, self.poses, periods)


def test_the_base_follows_goals_through_replans_a_jump_a_cancel_and_a_heading(sandbox):
    base = Base(sandbox)
    assert (sandbox.status["mode"], base.commands) == ("idle", [])
    handles = [base.send(path((10, 0), (13, 0), heading=1.5))]
    sandbox.wait_for(lambda: base.poses[-1][0] > 10.3, "the base to get going")
    first = len(base.commands)
    for _ in range(3):
        handles.append(base.send(path(base.poses[-1][:2], (13, 0), heading=1.5)))
        assert not base.send(FollowPath.Goal()).accepted
        base.drive(5)
    assert min(twist.linear.x for twist in base.commands[first:]) > 0.2
    assert [base.end_of(own)[0] for own in handles[:-1]] == [ABORTED] * 3
    assert base.feedback[-1].distance_to_goal == pytest.approx(13 - base.poses[-1][0], abs=0.2)
    assert np.median([own.speed for own in base.feedback[-10:]]) == pytest.approx(0.3, abs=0.06)

    base.odom_in_map[1] += 0.3
    assert base.end_of(handles[-1])[0] == SUCCEEDED
    assert base.poses[-1] == pytest.approx([13, 0, 1.5], abs=0.08)
    assert max(twist.linear.x for twist in base.commands) < 0.5
    assert sandbox.status["health_ok"] == "true"

    limits = sandbox.node.create_publisher(SpeedLimit, "speed_limit", 10)
    sandbox.node.create_timer(
        0.05, lambda: limits.publish(SpeedLimit(percentage=True, speed_limit=50.0))
    )
    handle = base.send(path((13, 0), (13, 5)))
    sandbox.wait_for(lambda: base.poses[-1][1] > 0.6, "the base to get going")
    assert np.median([own.speed for own in base.feedback[-10:]]) == pytest.approx(0.15, abs=0.04)
    handle.cancel_goal_async()
    assert base.end_of(handle)[0] == CANCELED
    wait_for_mode(sandbox, "idle")
    base.drive(10)
    count, stood = len(base.commands), base.poses[-1]
    base.drive(10)
    assert (len(base.commands), base.commands[-1]) == (count, Twist())
    assert base.commands[-2] != Twist()
    assert base.poses[-1] == pytest.approx(stood, abs=0.02)


def test_a_goal_that_cannot_go_on_ends_with_its_code_and_reason(sandbox):
    base = Base(sandbox)

    def ended_by(cause):
        count = len(base.feedback)
        handle = base.send(path(base.poses[-1][:2], (30, 0)))
        sandbox.wait_for(lambda: len(base.feedback) > count + 10, "feedback")
        cause()
        status, result = base.end_of(handle)
        assert status == ABORTED
        sandbox.wait_for(lambda: base.commands[-1] == Twist(), "the zero command")
        return f"{result.error_code} {result.error_msg}"

    assert "102 The base is stopped. The transform from map to odom is" in ended_by(
        lambda: setattr(base, "is_localised", False)
    )
    base.is_localised = True
    assert ended_by(lambda: setattr(base, "is_blocked", True)).startswith("105")
    base.is_blocked = False
    tripped = ended_by(lambda: set_parameter(sandbox, "signals.x.trip_max", 0.01))
    assert (tripped[:3], "trip limits" in tripped) == ("106", True)
    set_parameter(sandbox, "signals.x.trip_max", 99.0)
    sandbox.call(Trigger, f"{NODE}/reset")

    def change(transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert sandbox.call(ChangeState, f"{NODE}/change_state", request).success

    assert "deactivated" in ended_by(lambda: change(Transition.TRANSITION_DEACTIVATE))
    assert not base.send(path((0, 0), (1, 0))).accepted
    wait_for_warning(sandbox, "was rejected. The node is not active.")
    change(Transition.TRANSITION_ACTIVATE)
    assert "shutting down" in ended_by(base.node.terminate)


def test_a_long_path_is_read_as_an_array_and_as_rclpy_reads_it():
    message = path((0, 0), (1, 2), heading=1.0).path
    found = deserialize_message(serialize_message(message), path_type())
    assert isinstance(found, Poses)
    assert found.frames == Poses.of(message).frames
    assert found.rows == pytest.approx(Poses.of(message).rows, abs=0)


def test_a_missing_package_is_named():
    with pytest.raises(ConfigError, match=r"path\.action needs the ROS package absent_msgs"):
        needed_class("absent_msgs/action/Go", "path.action")


def move(start, end, seconds, **tolerances):
    """As MoveIt sends it: from the present state at time 0, with all derivatives and no stamp."""
    goal = FollowJointTrajectory.Goal(**tolerances)
    goal.trajectory.joint_names = ["elbow", "shoulder"]
    way = np.subtract(end, start)[::-1]
    for share in np.linspace(0, 1, 11):
        cos, sin, rate = math.cos(math.pi * share), math.sin(math.pi * share), math.pi / seconds
        goal.trajectory.points.append(
            JointTrajectoryPoint(
                positions=(start[::-1] + way * (1 - cos) / 2).tolist(),
                velocities=(way * rate * sin / 2).tolist(),
                accelerations=(way * rate**2 * cos / 2).tolist(),
                time_from_start=Duration(seconds=share * seconds).to_msg(),
            )
        )
    return goal


def test_the_arm_follows_a_trajectory_a_preemption_a_cancel_and_broken_tolerances(sandbox):
    data = explored("arm.yaml", ArmRig(0), sandbox.folder / "arm.npz")
    name, states = "arm/follow_joint_trajectory", sandbox.listen(JointState, "joint_states")
    settings = (f"data:={data}", f"trajectory.action:={name}", *ON_RIG_TIME)
    sandbox.start_node("controller", ROOT / "config" / "arm.yaml", *settings)
    arm = Client(sandbox, FollowJointTrajectory, name)
    sandbox.start_module("examples.arm_bridge", "--ros-args", "-p", "speed:=1", "--")

    def angles():
        return np.array(states[-1].position)

    sandbox.wait_for(lambda: states and abs(angles() - 0.5).max() < 0.01, "the first set-point")
    wait_for_more(sandbox, states, 25)
    assert arm.end_of(arm.send(move(angles(), (0.7, 0.3), 2)))[0] == SUCCEEDED
    assert angles() == pytest.approx([0.7, 0.3], abs=0.025)
    assert max(np.abs(own.error.positions).max() for own in arm.feedback) < 0.03
    assert arm.feedback[-1].joint_names == ["elbow", "shoulder"]

    old = arm.send(move(angles(), (0.3, 0.6), 4))
    wait_for_more(sandbox, states, 50)
    new, stranger = arm.send(move(angles(), (0.5, 0.4), 2)), move(angles(), (0, 0), 1)
    stranger.trajectory.joint_names[0] = "knee"
    assert not arm.send(stranger).accepted
    assert (arm.end_of(old)[0], arm.end_of(new)[0]) == (ABORTED, SUCCEEDED)
    assert angles() == pytest.approx([0.5, 0.4], abs=0.025)

    handle = arm.send(move(angles(), (0.9, 0.4), 6))
    sandbox.wait_for(lambda: angles()[0] > 0.6, "the shoulder to move")
    handle.cancel_goal_async()
    assert arm.end_of(handle)[0] == CANCELED
    held = angles()
    wait_for_more(sandbox, states, 75)
    assert angles() == pytest.approx(held, abs=0.04)

    # The elbow's limit is 0.7.
    strict = [JointTolerance(name="elbow", position=0.05)]
    status, result = arm.end_of(arm.send(move(angles(), (0.6, 1.0), 2, path_tolerance=strict)))
    assert (status, result.error_code, "elbow" in result.error_string) == (ABORTED, -4, True)
    late = move(angles(), (0.6, 0.8), 1, goal_time_tolerance=Duration(seconds=0.3).to_msg())
    assert arm.end_of(arm.send(late))[1].error_code == -5
