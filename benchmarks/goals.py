"""How soon `FollowPath` goals are accepted by a node that is driving: `python -m benchmarks.goals`.

Nav2's tree waits 20 ms. The time runs from when the client's middleware has the request.
"""

import time
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import FollowPath
from rclpy.action import ActionClient

from benchmarks.common import markdown, publish
from examples.rover_rig import RoverRig
from udsmpc_ros import Config, Controller
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.nodes.harness.sandbox import Sandbox

_POSES, _GOALS, _CELL = (20, 2000), 150, 0.05


def staircase(count: int) -> Any:
    """A grid planner's path, which costs more than a smooth one."""
    goal = FollowPath.Goal()
    goal.path.header.frame_id = "odom"
    for k in range(count):
        goal.path.poses.append(pose := PoseStamped())
        pose.pose.position.x, pose.pose.position.y = _CELL * k, _CELL * round(k / 5)
    goal.path.poses[-1].pose.position.x += 30.0 * (count < 600)
    return goal


def _has_passed(moment: float) -> bool:
    return time.perf_counter() > moment


def timed(sandbox: Sandbox, client: Any, count: int) -> list[float]:
    """Send goals at random moments, five a second, each with another end."""
    goal, rng, seconds = staircase(count), np.random.default_rng(0), []
    before = {key: int(sandbox.status[key]) for key in ("steps", "missed_periods")}
    for _ in range(_GOALS):
        goal.path.poses[-1].pose.position.x += 0.001
        future, start = client.send_goal_async(goal), time.perf_counter()
        sandbox.wait_for(future.done, "the answer")
        seconds.append(time.perf_counter() - start)
        if not future.result().accepted:
            raise SystemExit("A goal was rejected, so the times say nothing.")
        until = start + rng.uniform(0.1, 0.3)
        sandbox.wait_for(partial(_has_passed, until), "the next goal")
    steps, missed = (int(sandbox.status[key]) - own for key, own in before.items())
    if steps < _GOALS or sandbox.status["mode"] != "control":
        raise SystemExit(f"The node was not driving: {sandbox.status}")
    return [count, *(1e3 * np.percentile(seconds, [50, 99, 100])), steps, missed]


def main() -> None:
    file, rig = shipped("rover.yaml"), RoverRig(0)
    controller = Controller(Config.from_yaml(file).updated({"seed": 0}))
    while controller.model is None:
        rig.advance(controller.step(rig.read()).u, controller.config.period)
    with Sandbox() as sandbox:
        controller.save(data := sandbox.folder / "base.npz")
        sandbox.start_node("controller", file, f"data:={data}", "path.action:=follow_path")
        sandbox.start_module("examples.rover_bridge")
        client: Any = ActionClient(sandbox.node, FollowPath, "follow_path")
        sandbox.callback(client.destroy)
        sandbox.wait_for(lambda: sandbox.status.get("warnings") == "", "the base")
        sandbox.wait_for(client.server_is_ready, "the server")
        rows = [timed(sandbox, client, count) for count in _POSES]
    header = ["Poses", "Median (ms)", "99th percentile", "Worst", "Steps", "Missed periods"]
    publish("goals", markdown(header, rows))


if __name__ == "__main__":
    main()
