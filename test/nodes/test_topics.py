import math

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from ros_support import NODE, SimulatedClock, repeat, reported_error, state, wait_for_warning
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray
from support import SIM, experiment, scalar

from udsmpc_ros import Config, ConfigError
from udsmpc_ros.data.live.routes import commanded
from udsmpc_ros.data.logs.bags.bag import Bag
from udsmpc_ros.data.logs.bags.writer import write_bag
from udsmpc_ros.nodes.controller.messages import CommandMessage


def test_joints_reordered_and_split_give_the_same_commands_as_tidy_ones(sandbox, start):
    def tidy(k, a, b):
        return [JointState(name=["a", "b"], position=[a, b])]

    def untidy(k, a, b):
        parts = [
            JointState(name=["wheel", "b"], position=[math.nan, b], effort=[]),
            JointState(name=["a", "b"], velocity=[9.0, 9.0]),
            JointState(name=["gripper", "a"], position=[7.0, a]),
        ]
        return parts[::-1] if k % 2 else parts

    clock, heard, publishers = SimulatedClock(sandbox), {}, {}
    for form in (tidy, untidy):
        name = form.__name__
        joint = f"{{topic: {name}, type: sensor_msgs/JointState, field: 'position[%s]'}}"
        publishers[form] = sandbox.node.create_publisher(JointState, name, 10)
        heard[form] = sandbox.listen(Float64MultiArray, "command")
        process = start(
            f"signals.x1:={joint % 'a'}",
            f"signals.x2:={joint % 'b'}",
            "use_sim_time:=true",
            "learning.refresh:=.inf",
            "timing:={timeout: 1000, budget: .inf}",
        )
        clock.wait_until_heard(publishers[form])
        for k, (a, b) in enumerate(experiment(20, noise=0.1).x.tolist()):
            clock.move_to(2 + 0.05 * k)
            count = len(heard[form])
            for message in form(k, 0.6 + a / 20, 0.3 + b / 20):
                message.header.stamp = clock.message.clock
                publishers[form].publish(message)
            sandbox.wait_for(lambda: len(heard[form]) > count, "a command")  # noqa: B023
        heard[form] = [message.data[0] for message in heard[form]]
        process.stop()
        sandbox.drain()
    assert len(set(heard[tidy])) > 15
    assert heard[untidy] == heard[tidy]


def test_a_mobile_bases_topics_and_what_is_wrong_with_them(sandbox, start):
    start(
        "signals.x1:={topic: odom, type: nav_msgs/Odometry, field: twist.twist.linear.x}",
        "signals.x2:={topic: imu, type: sensor_msgs/Imu, field: angular_velocity.z}",
        "signals.u:={topic: cmd_vel, type: geometry_msgs/TwistStamped, field: twist.angular.z}",
    )
    node, space = sandbox.node, sandbox.namespace
    wait_for_warning(sandbox, f"Nobody publishes {space}/odom")
    wait_for_warning(sandbox, f"Nobody listens to {space}/cmd_vel")

    wrong = node.create_publisher(Float64, "odom", 10)
    deaf = node.create_subscription(Twist, "cmd_vel", print, 10)
    wait_for_warning(sandbox, "odom is published as std_msgs/msg/Float64")
    wait_for_warning(sandbox, "watcher expects geometry_msgs/msg/Twist on")
    node.destroy_publisher(wrong)
    node.destroy_subscription(deaf)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    deaf = node.create_subscription(TwistStamped, "cmd_vel", print, latched)
    wait_for_warning(sandbox, "cmd_vel: its QoS differs")
    node.destroy_subscription(deaf)

    odometry, commands = Odometry(), sandbox.listen(TwistStamped, "cmd_vel")
    odometry.twist.twist.linear.x = 0.6
    repeat(sandbox, "odom", odometry)
    repeat(sandbox, "imu", Imu(), qos_profile_sensor_data).timer_period_ns = 10**7
    sandbox.wait_for(lambda: commands and commands[-1].twist.angular.z != 0.25, "control")
    assert commands[-1].header.stamp.sec > 0
    sandbox.wait_for(lambda: space not in sandbox.status["warnings"], "no complaint of a topic")


@pytest.mark.long_after_first
@pytest.mark.parametrize("read_back", [False, True])
def test_in_shadow_it_learns_from_a_played_bag_and_commands_nothing(sandbox, read_back):
    run, topic = experiment(80), "valve" if read_back else "command"
    config = Config.from_yaml(SIM).updated({"signals.u.topic": topic})
    write_bag(
        sandbox.folder / "bag", config, 2 + 0.05 * np.arange(80), np.hstack([run.x[:-1], run.u])
    )
    proposed, clock = sandbox.listen(Float64MultiArray, f"{NODE}/proposed"), SimulatedClock(sandbox)
    publishers = {
        f"/{t}": sandbox.node.create_publisher(Float64MultiArray, t, 10) for t in ("state", topic)
    }
    settings = ["shadow:=true", "use_sim_time:=true", "timing.timeout:=100"]
    sandbox.start_node(
        "controller", SIM, *settings, *["signals.u.applied_topic:=valve"] * read_back
    )
    clock.wait_until_heard(*publishers.values())
    with Bag(sandbox.folder / "bag") as bag:
        for name, received, message in bag.messages(publishers):
            clock.move_to(received / 1e9)
            publishers[name].publish(state(*message.data))
            clock.move_to(received / 1e9)

    def has_a_model():
        # A refresh is taken over at a step, so the states must go on.
        clock.move_to(clock.message.clock.sec + 1)
        publishers["/state"].publish(state(0.6, 0))
        return "A" in sandbox.status

    sandbox.wait_for(has_a_model, "a model")
    assert reported_error(sandbox) < 0.03
    assert int(sandbox.status["transitions"]) >= 70
    assert len(proposed) >= 80
    assert sandbox.node.count_publishers("command") == (not read_back)


@pytest.mark.parametrize(
    ("kind", "field", "read", "value"),
    [
        ("std_msgs/Float64", None, lambda m: m.data, 0.1),
        ("std_msgs/Float64MultiArray", "data[2]", lambda m: list(m.data), [0, 0, 0.1]),
        (
            "std_msgs/Float32",
            None,
            lambda m: m.data,
            float(np.nextafter(np.float32(0.1), np.float32(0))),
        ),
        ("std_msgs/Int16", None, lambda m: m.data, 0),
        ("geometry_msgs/Twist", "linear.x", lambda m: m.linear.x, 0.1),
        (
            "sensor_msgs/JointState",
            "effort[elbow]",
            lambda m: (m.name, *m.effort),
            (["elbow"], 0.1),
        ),
        ("nav_msgs/Path", "poses[1].pose.position.z", lambda m: m.poses[1].pose.position.z, 0.1),
    ],
)
def test_a_command_goes_into_any_field_and_never_rounds_past_its_limit(kind, field, read, value):
    config = scalar(signals__v={"type": kind, "field": field, "max": 0.1})
    (route,) = commanded(config)
    assert read(CommandMessage(route, config).fill(np.array([0.1]), config, Time)) == value


def test_a_whole_number_field_needs_a_whole_number_within_the_limits():
    config = scalar(signals__v={"type": "std_msgs/Int8", "min": 0.2, "max": 0.8, "safe": 0.5})
    with pytest.raises(ConfigError, match="no int8 value"):
        CommandMessage(commanded(config)[0], config)
