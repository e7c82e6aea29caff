"""State to command through the real node, beside a bare rclpy echo. About five minutes."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from std_msgs.msg import Float64MultiArray

from benchmarks import cases
from benchmarks.common import markdown, publish, targets
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.nodes.endpoints import advertise, subscribe
from udsmpc_ros.nodes.harness.sandbox import Sandbox
from udsmpc_ros.offline.reports.run import milliseconds
from udsmpc_ros.plants.linear import LinearPlant


class Probe:
    """Plays the paper's plant, and times the answer to each state."""

    def __init__(self, sandbox: Sandbox, rate: float) -> None:
        self._plant, self._u = LinearPlant(SimulatorConfig(seed=0)), np.zeros(1)
        self._states = advertise(sandbox.node, Float64MultiArray, "state")
        subscribe(sandbox.node, Float64MultiArray, "command", self._on_command)
        self._timer = sandbox.node.create_timer(1 / rate, self._on_period)
        self._period, self._sent = 1 / rate, 0.0
        #: For each state, the seconds until its command, or NaN if the next state came first.
        self.latency: list[float] = []

    def _on_period(self) -> None:
        message = Float64MultiArray(data=self._plant.step(self._u).tolist())
        self.latency.append(np.nan)
        if time.perf_counter() - self._sent > 1.1 * self._period:
            self._timer.reset()  # To catch up would leave the answer less than a period.
        self._sent = time.perf_counter()
        self._states.publish(message)

    def _on_command(self, message: Float64MultiArray) -> None:
        if self.latency and np.isnan(self.latency[-1]):
            self.latency[-1] = time.perf_counter() - self._sent
        if len(message.data) == 1:  # The echo's answer is no input.
            self._u = np.array(message.data)


def start_controller(sandbox: Sandbox, rate: float) -> int:
    """Start the node from a full buffer, refreshing every second, and return its process id."""
    config, plant = cases.paper()
    data = Path(sandbox.folder, "data.npz")
    cases.trained(config.updated({"period": 1 / rate}), plant, 11_200).save(data)
    return sandbox.start_node(
        "controller", shipped("sim.yaml"), f"period:={1 / rate}", f"data:={data}"
    ).pid


def measure(is_echo: bool, rate: float, seconds: float) -> dict[str, Any]:
    """Latency, missed periods and processor use, after two seconds of settling."""
    with Sandbox() as sandbox:
        probe = Probe(sandbox, rate)
        pid = (
            sandbox.start_module("benchmarks.echo").pid
            if is_echo
            else start_controller(sandbox, rate)
        )
        sandbox.wait_for(lambda: np.isfinite(probe.latency[-20:]).sum() >= 10, "answers")
        first = len(probe.latency) + int(2 * rate)
        sandbox.wait_for(lambda: len(probe.latency) >= first, "settling")
        family = [psutil.Process(pid), *psutil.Process(pid).children()]
        used, start = sum(sum(p.cpu_times()[:2]) for p in family), time.monotonic()
        psutil.cpu_times_percent()
        last = first + int(seconds * rate)
        sandbox.wait_for(lambda: len(probe.latency) > last, "the run", 3 * seconds)
        used = sum(sum(p.cpu_times()[:2]) for p in family) - used
        if not is_echo and sandbox.status["scenarios"] != "1776":
            raise SystemExit(f"The node did not run as meant: {sandbox.status}")
        # On a virtual machine, this is the time that the host gave to others.
        stolen = psutil.cpu_times_percent().steal
        fallbacks = int(sandbox.status.get("fallback_steps", 0))
        cpu = 100 * used / (time.monotonic() - start)
    latency = np.array(probe.latency[first:last])
    missed = 100 * np.isnan(latency).mean()
    latency[1:][np.isnan(latency[:-1])] = np.nan  # That answer may be the earlier state's.
    return milliseconds(latency) | {
        "missed": missed,
        "cpu": cpu,
        "fallbacks": fallbacks,
        "stolen": stolen,
    }


def undisturbed(is_echo: bool, rate: float, seconds: float) -> dict[str, Any]:
    """Measure again, twice at most, while the host takes over 0.5% of a virtual machine's time."""
    tries = [measure(is_echo, rate, seconds)]
    while tries[-1]["stolen"] > 0.5 and len(tries) < 3:
        tries.append(measure(is_echo, rate, seconds))
    return min(tries, key=lambda result: result["stolen"])


def excess(echo: dict[str, Any], node: dict[str, Any]) -> list[tuple[str, float, str, float]]:
    """What the node adds to the echo, and how much it may."""
    return [
        ("Median above the echo's (ms)", node["median"] - echo["median"], "<", 1),
        ("99th percentile above the echo's (ms)", node["p99"] - echo["p99"], "<", 3),
        ("Missed periods above the echo's (%)", node["missed"] - echo["missed"], "<", 0.5),
    ]


def main() -> None:
    results, holds = {(10, "node"): measure(False, 10, 30)}, 0
    for rate in (100, 200, 300, 400, 500, 700, 1000):
        pair = [undisturbed(is_echo, rate, 60 if rate == 200 else 20) for is_echo in (True, False)]
        results[rate, "echo"], results[rate, "node"] = pair
        if all(figure <= bound for _, figure, _, bound in excess(*pair)):
            holds = rate
        elif rate >= 200:
            break
    heads = ["Median (ms)", "99th percentile", "Worst", "Missed (%)", "Core (%)", "Fallbacks"]
    heads.append("Stolen by the host (%)")
    checks = excess(results[200, "echo"], results[200, "node"])
    checks.append(("Share of a core at 10 Hz (%)", results[10, "node"]["cpu"], "<", 10))
    checks.append(("Highest rate that holds (Hz)", holds, ">", 200))
    rows = [[*key, *result.values()] for key, result in results.items()]
    publish("node", markdown(["Rate (Hz)", "Answerer", *heads], rows), targets(checks))


if __name__ == "__main__":
    main()
