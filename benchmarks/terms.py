"""What terms cost: a step, a refresh, memory over a long run, and seven joints in the node."""

import time
from typing import Any

import numpy as np
import psutil
from std_msgs.msg import Float64MultiArray

from benchmarks.common import isolated, markdown, publish, targets
from benchmarks.node import Probe
from benchmarks.suite.task import BetweenSteps
from udsmpc_ros import Config, Controller, Trajectory
from udsmpc_ros.arrays import Array
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.nodes.harness.sandbox import Sandbox

_PERIOD, _LOGGED = 0.02, 1500
# A new pose is asked for after so many steps, within so many radians of hanging.
_HELD, _REACH = 150, 1.4


class Joints:
    """Damped joints under gravity. The state is their angles, and then their speeds."""

    def __init__(self, count: int) -> None:
        self.x, self._rng = np.zeros(2 * count), np.random.default_rng(0)
        self._noise, self._gravity = np.repeat([0.001, 0.01], count), np.linspace(15, 25, count)

    def step(self, u: Array) -> Array:
        """The readings after one period."""
        angles, speeds = np.split(self.x, 2)
        speeds += _PERIOD * (40 * u - self._gravity * np.sin(angles) - 4 * speeds)
        angles += _PERIOD * speeds
        return self._rng.normal(self.x, self._noise)


def settings(count: int) -> dict[str, Any]:
    angles, speeds, inputs = ([f"{kind}{i}" for i in range(count)] for kind in "qwu")
    signals: dict[str, Any] = {name: {"reference": 0.0, "min": -1.5, "max": 1.5} for name in angles}
    signals |= {name: {"min": -1.0, "max": 1.0} for name in inputs}
    roles = {"states": angles + speeds, "inputs": inputs, "signals": signals}
    return roles | {"period": _PERIOD, "tuning.auto": True, "seed": 0}


def log(count: int) -> Trajectory:
    u = np.random.default_rng(1).uniform(-0.4, 0.4, (_LOGGED // 25, count)).repeat(25, axis=0)
    rig = Joints(count)
    return Trajectory([rig.x.copy(), *map(rig.step, u)], u)


def in_process(count: int, steps: int, terms: str) -> dict[str, Any]:
    """Poses drawn at random, with refreshes between the steps."""
    worker, rig, rng = BetweenSteps(), Joints(count), np.random.default_rng(2)
    config, start = Config.from_dict(settings(count) | {"model.terms": terms}), time.perf_counter()
    controller = Controller(config, log(count), executor=worker)
    longest, y, seconds, memory = time.perf_counter() - start, rig.x.copy(), np.ones(steps), []
    for k in range(steps):
        if k % _HELD == 0:
            pose = rng.uniform(-_REACH, _REACH, count)
            controller.set_reference(dict(zip(config.states, pose)))
            memory.append(psutil.Process().memory_info().rss)
        start = time.perf_counter()
        step = controller.step(y)
        seconds[k] = time.perf_counter() - start
        if bool(controller.dynamics.features) != (terms == "auto"):  # They have not been found yet.
            seconds[k] = np.nan
        y, longest = rig.step(step.u), max(longest, worker.work())
    assert controller.model is not None
    if step.mode != "control" or bool(controller.model.features) != (terms == "auto"):
        raise SystemExit(f"It did not run as meant: {step.mode}, {controller.model.features}")
    early, late = (max(half) for half in np.array_split(memory, 2))
    found = {"terms": len(controller.model.features), "step": 1e3 * float(np.nanmedian(seconds))}
    return found | {"refresh": longest, "growth": late / early}


def node_fallbacks(count: int, steps: int) -> float:
    """The share of steps, in %, that are not under control, while the pose keeps changing.

    Gravity is named, so that there are terms from the first step on.
    """
    gravity = {f"features.gravity{i}": f"sin(q{i})" for i in range(count)}
    config, rng = Config.from_dict(settings(count) | gravity), np.random.default_rng(2)
    with Sandbox() as sandbox:
        file, data = sandbox.folder / "joints.yaml", sandbox.folder / "data.npz"
        Controller(config, log(count)).save(data)
        stated = {key: value for key, value in config.to_dict().items() if config.stated(key)}
        file.write_text(parameter_file(stated | {"data": str(data)}, "Joints."))
        Probe(sandbox, 1 / _PERIOD, (Joints(count), count))
        heard = sandbox.listen(Float64MultiArray, "udsmpc_controller/step")
        poses = sandbox.node.create_publisher(Float64MultiArray, "udsmpc_controller/reference", 10)
        sandbox.start_node("controller", file)
        sandbox.wait_for(
            lambda: heard and MODES[int(heard[-1].data[1])] == "control", "control", 90
        )
        first = len(heard)
        for end in range(first + _HELD, first + steps + 1, _HELD):
            poses.publish(Float64MultiArray(data=[*rng.uniform(-1, 1, count), *[0.0] * count]))
            sandbox.wait_for(lambda end=end: len(heard) >= end, "a pose", 60)  # type: ignore[misc]
        if sandbox.status["terms"] == "{}" or "refresh failed" in sandbox.status["warnings"]:
            raise SystemExit(f"The node did not run as meant: {sandbox.status}")
    return 100 * float(np.mean([MODES[int(step.data[1])] != "control" for step in heard[first:]]))


def main() -> None:
    rows, found = [], {}
    for count, steps in ((1, 100_000), (2, 3000), (7, 1500)):
        linear = isolated(in_process, count, 1500, "none")["step"]
        own = found[count] = isolated(in_process, count, steps, "auto")
        rows.append([count, own["terms"], own["step"], own["step"] / linear, own["refresh"]])
    header = ["Joints", "Terms", "Step (ms)", "Over a linear model's", "Longest refresh (s)"]
    checks = [
        ("A step with up to eight signals (ms)", found[2]["step"], "<", 1.0),
        ("A refresh there (s)", found[2]["refresh"], "<", 2.0),
        (
            "Memory in the second half of 100,000 steps, over the first's",
            found[1]["growth"],
            "<",
            1.02,
        ),
        ("Seven joints at 50 Hz in the node: fallbacks (%)", node_fallbacks(7, 1500), "<", 1.0),
    ]
    publish("terms", markdown(header, rows), targets(checks))


if __name__ == "__main__":
    main()
