"""Rigs and tools around the real node."""

import json
import math
from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from ros_support import (
    NODE,
    SimulatedClock,
    repeat,
    set_parameter,
    state,
    wait_for_mode,
    wait_for_more,
    wait_for_warning,
)
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from support import PAPER, scalar

from udsmpc_ros import Config, ConfigError
from udsmpc_ros.data.live.fields import FieldPath
from udsmpc_ros.data.live.routes import commanded
from udsmpc_ros.data.logs.bags.writer import write_bag
from udsmpc_ros.nodes.controller.messages import CommandMessage

FEW_LINES = """
/**:
  ros__parameters:
    period: 0.04
    states: [x, angle]
    inputs: [force]
    signals:
      x: {reference: 0.0, min: -0.6, max: 0.6}
      force: {min: -3.0, max: 3.0}
    tuning: {auto: true}
    data: run1
"""


@pytest.mark.skipif(not find_spec("gymnasium"), reason="the 'examples' extra is not installed")
def test_a_cart_pole_is_held_from_a_log_and_a_few_lines(sandbox):
    """The test owns the clock, and waits for each command, so the pole cannot outrun the node."""
    from benchmarks.suite.lab_plants import cart_pole
    from benchmarks.suite.task import Rig, record

    (file := sandbox.folder / "rig.yaml").write_text(FEW_LINES)
    plant = cart_pole()
    log, rig = record(plant, plant.baseline, 0), Rig(plant, 0)
    rows = np.hstack([log.x[:-1, :2], log.u])
    write_bag(sandbox.folder / "run1", Config.from_yaml(file), 1 + 0.04 * np.arange(1000), rows)
    commands, clock = sandbox.listen(Float64MultiArray, "command"), SimulatedClock(sandbox)
    states = sandbox.node.create_publisher(Float64MultiArray, "state", 10)
    sandbox.start_node(
        "controller", file, "use_sim_time:=true", "timing:={timeout: 100, budget: .inf}"
    )
    clock.wait_until_heard(states)
    for k in range(400):
        clock.move_to(2 + 0.04 * k)
        states.publish(state(*rig.read()[:2]))
        wait_for_more(sandbox, commands, 1)
        rig.apply(np.array(commands[-1].data), load=float(k >= 150))
        assert not plant.is_lost(rig.x)
    assert abs(rig.x[0]) < 0.05
    assert json.loads(sandbox.status["choices"])["terminal"] == "riccati"
    assert sandbox.status["stability"].startswith("The loop is stable")


def test_a_position_is_never_sent_to_zero(sandbox, start):
    commands = sandbox.listen(Float64MultiArray, "command")
    process = start("signals.u:={starts_at: x1, safe: null, max_rate: 0.001}")
    wait_for_warning(sandbox, "Nobody publishes")
    assert not commands
    timer = repeat(sandbox, "state", state(0.6, 0))
    wait_for_more(sandbox, commands, 5)
    timer.cancel()
    wait_for_mode(sandbox, "safe")
    wait_for_more(sandbox, commands, 2)
    process.stop()
    sandbox.drain()
    assert [command.data[0] for command in commands] == pytest.approx(
        [0.6] * len(commands), abs=0.01
    )


def test_other_senders_and_a_careless_position_are_named(sandbox, start):
    repeat(sandbox, "state", state(0.6, 0))
    start("signals.u:={topic: position_controller/commands, safe: null}")
    wait_for_warning(sandbox, "u looks like a position")
    repeat(sandbox, "position_controller/commands", state(0.123))
    wait_for_warning(sandbox, f"{sandbox.namespace}/watcher also publishes on")
    wait_for_warning(sandbox, "because another node sent commands too")
    sandbox.node.create_publisher(Float64MultiArray, "state", 10)
    wait_for_warning(sandbox, "state has several publishers")
    sandbox.node.create_publisher(Float64, f"{NODE}/reference", 10)
    wait_for_warning(sandbox, "watcher publishes std_msgs/msg/Float64 on")


def test_a_reference_from_any_field_signals_by_name_and_the_promise(sandbox, start):
    signals = sandbox.listen(JointState, f"{NODE}/signals")
    risks, levels = (sandbox.listen(DiagnosticArray, t) for t in (f"{NODE}/risk", "/diagnostics"))
    repeat(sandbox, "goal", Vector3(y=0.75))
    repeat(sandbox, "state", message := state(0.6, 0.1))
    goal = "{reference_topic: goal, reference_type: geometry_msgs/Vector3, reference_field: y}"
    start(f"signals.x1:={goal}", "risk.rate:=0.01")

    def newest():
        return dict(zip(signals[-1].name, signals[-1].position)) if signals else {}

    sandbox.wait_for(lambda: newest().get("x1.reference") == 0.75, "the reference")
    assert (newest()["x2"], "x1.min.margin" in newest()) == (0.1, True)
    sandbox.wait_for(lambda: sandbox.status.get("promise_kept") == "true", "the promise")
    assert "not about the closed loop" in sandbox.status["conditions"]
    message.data[0] = 0.3
    sandbox.wait_for(lambda: risks and risks[-1].status[0].message == "broken", "a broken promise")
    record = {entry.key: float(entry.value) for entry in risks[-1].status[0].values}
    assert (risks[-1].status[0].name, record["worst_excursion"]) == ("x1.min", pytest.approx(0.2))
    wait_for_warning(sandbox, "crossed too often")
    wait_for_more(sandbox, levels, 1)
    assert levels[-1].status[0].level == DiagnosticStatus.ERROR


@pytest.mark.long_after_first
@pytest.mark.parametrize("auto", [False, True])
def test_its_own_dump_starts_it_and_what_comes_later_wins(sandbox, start, auto):
    def dump(node):
        names = sandbox.call(ListParameters, f"{node}/list_parameters").result.names
        values = sandbox.call(
            GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names)
        ).values
        return dict(zip(names, map(parameter_value_to_python, values)))

    process = start(f"tuning.auto:={auto}")
    assert set_parameter(sandbox, "signals.x1.max", "inf").successful
    assert set_parameter(sandbox, "risk.beta", "1e-5").successful
    assert not set_parameter(sandbox, "risk.beta", "small").successful
    before = dump(NODE)
    assert (before["lags"] is None) == auto
    (file := sandbox.folder / "dump.yaml").write_text(
        yaml.dump({"/**": {"ros__parameters": before}})
    )
    process.stop()
    words = ("-p", "horizon:=9", "--params-file", file, "-p", "seed:=7", "-r", "__node:=second")
    sandbox.start_module("udsmpc_ros.nodes.run", "controller", "--ros-args", *words, "--")
    assert (before["signals.x1.max"], before["risk.beta"]) == (math.inf, 1e-5)
    assert dump("second") == before | {"seed": 7}


def message_for(**signal):
    config = scalar(signals__v=signal)
    return CommandMessage(commanded(config)[0], config).fill(
        np.array([0.1]), config, lambda: Time(sec=3)
    )


def test_a_trajectory_has_its_joints_name_a_duration_and_no_stamp():
    kind = "trajectory_msgs/JointTrajectory"
    message = message_for(type=kind, field="points[0].positions[elbow]")
    (point,) = message.points
    assert (message.joint_names, list(point.positions)) == (["elbow"], [0.1])
    assert (point.time_from_start.nanosec, message.header.stamp.sec) == (10**8, 0)
    assert FieldPath("points[0].positions[elbow]").read(message) == 0.1
    with pytest.raises(ConfigError, match="each joint's name"):
        message_for(type=kind, field="points[0].positions[0]")


def test_a_frame_and_constant_fields():
    constants = ["twist.linear.z = 0.5", "twist.angular.x = nan"]
    settings = {"type": "geometry_msgs/TwistStamped", "field": "twist.linear.x"}
    message = message_for(**settings, frame_id="base_link", constants=constants)
    assert (message.header.frame_id, message.header.stamp.sec) == ("base_link", 3)
    assert (message.twist.linear.x, message.twist.linear.z) == (0.1, 0.5)
    assert math.isnan(message.twist.angular.x)
    for wrong in ("twist.linear.z = fast", "twist.linear = 1", "twist.linear.x = 1", "twist.q = 1"):
        with pytest.raises(ConfigError, match=r"signals\.v"):
            message_for(**settings, constants=[wrong])


def test_limits_that_an_integer_field_cannot_hold_are_refused():
    with pytest.raises(ConfigError, match=r"int8 holds only \[-128, 127\]"):
        message_for(type="std_msgs/Int8", max=255)


def test_roll_pitch_and_yaw_of_a_quaternion():
    message, angles = Odometry(), (0.4, -1.1, 3.0)
    q = message.pose.pose.orientation
    q.x, q.y, q.z, q.w = (2 * Rotation.from_euler("xyz", angles).as_quat()).tolist()
    paths = (FieldPath(f"pose.pose.orientation.{name}") for name in ("roll", "pitch", "yaw"))
    assert [path.read(message) for path in paths] == pytest.approx(angles)
    assert (
        Config.from_yaml(PAPER).updated({"signals.x1.field": "orientation.yaw"}).signals["x1"].wrap
    )
