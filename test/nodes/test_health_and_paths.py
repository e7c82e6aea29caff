"""A dead rig, `~/forget`, and paths, through the real node."""

import cart
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from ros_support import NODE, repeat, state, wait_for_mode, wait_for_warning
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger
from support import ROOT
from wheel import Wheel, settings

from udsmpc_ros import Controller
from udsmpc_ros.config.yaml_text import parameter_file


def test_an_emergency_stop_latches_the_safe_input_until_reset_and_data_can_be_forgotten(sandbox):
    wheel, config, power = Wheel(), settings(timing__timeout=5), [1.0]
    Controller(config, wheel.log()).save(data := sandbox.folder / "wheel.npz")
    stated = {key: value for key, value in config.to_dict().items() if config.stated(key)}
    (file := sandbox.folder / "wheel.yaml").write_text(parameter_file(stated, "A wheel."))
    commands = sandbox.listen(Float64MultiArray, "command")
    summaries = sandbox.listen(DiagnosticArray, "/diagnostics")
    states = sandbox.node.create_publisher(Float64MultiArray, "state", 10)
    forget = sandbox.node.create_publisher(Float64, f"{NODE}/forget", 10)

    def tick():
        wheel.move(power[0] * commands[-1].data[0] if commands else 0.0)
        states.publish(state(*wheel.read()))

    sandbox.node.create_timer(config.period, tick)
    node = sandbox.start_node("controller", file, f"data:={data}")
    sandbox.wait_for(lambda: wheel.speed > 0.28 and sandbox.status["health_ok"] == "true", "speed")
    power[0] = 0.0
    wait_for_mode(sandbox, "safe")
    wait_for_warning(sandbox, "speed does not answer push")
    power[0] = 1.0
    sandbox.wait_for(lambda: summaries[-1].status[0].level == DiagnosticStatus.ERROR, "the level")
    assert (commands[-1].data[0], sandbox.status["health_ok"]) == (0, "false")
    sandbox.call(Trigger, f"{NODE}/reset")
    sandbox.wait_for(lambda: wheel.speed > 0.28, "the wheel to run again")
    forget.publish(Float64(data=0.5))
    sandbox.wait_for(lambda: "Forgot the last 0.5 s" in node.output, "the data to be dropped")


def test_a_path_in_another_frame_waits_for_its_transform_and_one_in_ours_is_planned_for(sandbox):
    cart.learned().save(data := sandbox.folder / "base.npz")
    odometry, path = Odometry(), Path(poses=[PoseStamped(), PoseStamped()])
    odometry.header.frame_id, path.header.frame_id = "odom", "map"
    odometry.pose.pose.orientation.w = path.poses[1].pose.position.x = 1.0
    publisher, plans = (
        sandbox.node.create_publisher(Odometry, "odom", 10),
        sandbox.listen(Path, f"{NODE}/plan"),
    )
    sandbox.node.create_timer(0.1, lambda: publisher.publish(odometry))
    repeat(sandbox, "plan", path)
    sandbox.start_node("controller", ROOT / "config" / "rover.yaml", f"data:={data}")
    wait_for_warning(sandbox, "No transform from map to odom has come")
    sandbox.wait_for(lambda: plans, "a plan")
    assert abs(plans[-1].poses[-1].pose.position.x) < 0.05
    path.header.frame_id = "odom"
    sandbox.wait_for(lambda: plans[-1].poses[-1].pose.position.x > 0.1, "a plan along the path")
    assert plans[-1].header.frame_id == "odom"


def test_a_state_with_a_max_gap_may_come_seldom_and_then_not_at_all(sandbox):
    wheel, config, ticks = Wheel(), settings(signals__speed__max_gap=5.0, timing__timeout=2), [0]
    Controller(config, wheel.log()).save(data := sandbox.folder / "wheel.npz")
    stated = {key: value for key, value in config.to_dict().items() if config.stated(key)}
    (file := sandbox.folder / "wheel.yaml").write_text(parameter_file(stated, "A wheel."))
    commands, read = sandbox.listen(Float64MultiArray, "command"), []
    states = sandbox.node.create_publisher(Float64MultiArray, "state", 10)

    def tick():
        wheel.move(commands[-1].data[0] if commands else 0.0)
        ticks[0] += 1
        if ticks[0] % 5 == 0:
            states.publish(state(*wheel.read()))
            read.append(len(commands))

    timer = sandbox.node.create_timer(config.period, tick)
    sandbox.start_node("controller", file, f"data:={data}")
    sandbox.wait_for(lambda: wheel.speed > 0.28, "the speed")
    sandbox.wait_for(lambda: read[-1] - read[-2] >= 4, "commands between the readings")
    timer.cancel()
    wait_for_warning(sandbox, "speed is missing")
    wait_for_mode(sandbox, "safe")
