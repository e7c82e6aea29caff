"""Both nodes for a long time, with faults and a restart of each, here or across a bad link."""

import argparse
import json
import os
import subprocess
import sys
import time
from typing import Any

import numpy as np
import psutil
from std_msgs.msg import Float64MultiArray

from benchmarks import network
from benchmarks.common import publish, targets
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.nodes.harness.sandbox import Process, Sandbox

FAULTS = "faults:={drop: 0.05, repeat: 0.02, jitter: 0.005, outlier: 0.001}"
CUT = 30


class Soak:
    """The run, watched from the plant's side. `remote` is the controller's network namespace."""

    def __init__(self, sandbox: Sandbox, remote: str | None) -> None:
        self._sandbox, self._remote, self._file = sandbox, remote, sandbox.folder / "buffer.npz"
        self._commands = sandbox.listen(Float64MultiArray, "command")
        self._states = sandbox.listen(Float64MultiArray, "state")
        self._start = time.monotonic()
        self._nodes = {role: self._start_node(role) for role in ("simulator", "controller")}
        self._memory: list[tuple[float, float]] = []

    def run(self, seconds: float) -> list[tuple[str, float, str, float]]:
        """The first 40% fill the buffer. Memory is compared from there to 90%."""
        checks = []
        self._run_until(0.3 * seconds)
        self._nodes["simulator"].stop()
        self._nodes["simulator"] = self._start_node("simulator")
        self._run_until(0.4 * seconds)
        filled = np.median(self._memory[-10:], axis=0)
        if self._remote:
            network.set_loss(self._remote, 100)
            self._run_until(0.4 * seconds + CUT)
            network.set_loss(self._remote, network.LOSS)
            checks.append(
                (f"Seconds to control after a cut of {CUT} s", self._resumed(), "<", 15.0)
            )
        self._run_until(0.9 * seconds)
        growth = np.median(self._memory[-10:], axis=0) / filled
        lost = self._restart_controller()
        self._run_until(seconds)
        status, u = self._sandbox.status, np.array([message.data[0] for message in self._commands])
        x = np.array([message.data for message in self._states])
        x = x[np.abs(np.diff(x, axis=0, prepend=x[:1])).max(axis=1) < 5]  # Not the wild readings.
        plant = SimulatorConfig()
        errors = [np.ravel(json.loads(status[key])) - getattr(plant, key) for key in "AB"]
        print(f"{len(u)} commands. Memory (MB): {filled.round()}. At the end: {status}")
        return [
            ("Commands out of limits", int((~(np.abs(u) <= 1)).sum()), "<", 0),
            ("Simulator's memory, late / early", growth[0], "<", 1.05),
            ("Controller's memory, late / early", growth[1], "<", 1.05),
            ("Transitions lost in the restart", lost, "<", 0),
            ("States outside their limits (%)", 100 * (x < [0.5, 0]).any(axis=1).mean(), "<", 10),
            ("Largest error in A and B", np.abs(np.concatenate(errors)).max(), "<", 0.03),
            *checks,
        ]

    def _start_node(self, role: str) -> Process:
        under = network.inside(self._remote) if self._remote and role == "controller" else []
        settings = (FAULTS, f"learning.file:={self._file}", "slack.shared:=false")
        return self._sandbox.start_node(role, shipped("sim.yaml"), *settings, under=under)

    def _run_until(self, seconds: float) -> None:
        while (left := self._start + seconds - time.monotonic()) > 0:
            self._pass(min(left, 5))
            simulator, controller = (_megabytes(node) for node in self._nodes.values())
            self._memory.append((simulator, controller))

    def _pass(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        self._sandbox.wait_for(lambda: time.monotonic() > until, "time to pass")

    def _resumed(self) -> float:
        start, count = time.monotonic(), len(self._commands)
        self._sandbox.wait_for(lambda: any(m.data[0] for m in self._commands[count:]), "control")
        return time.monotonic() - start

    def _restart_controller(self) -> int:
        """How many of the newest 1000 transitions are missing from a save after the restart."""
        self._nodes["controller"].stop()
        self._sandbox.drain()  # The controller may have saved states that are still waiting here.
        before = self._saved()[-1000:]
        if before[-1] not in [tuple(message.data) for message in self._states[-100:]]:
            raise SystemExit("The save at exit lacks the last seconds.")
        self._nodes["controller"] = self._start_node("controller")
        self._pass(5)
        self._resumed()
        self._sandbox.wait_for(lambda: self._saved_again(before[-1]), "the next save", 90)
        return len(set(before) - set(self._saved()))

    def _saved_again(self, newest: tuple[float, ...]) -> bool:
        self._pass(2)
        return self._saved()[-1] != newest

    def _saved(self) -> list[tuple[Any, ...]]:
        with np.load(self._file) as arrays:
            return [tuple(row) for row in arrays["targets"].tolist()]


def _megabytes(node: Process) -> float:
    if node.poll() is not None:
        raise SystemExit(f"A node has ended:\n{node.output[-2000:]}")
    process = psutil.Process(node.pid)
    return float(sum(p.memory_info().rss for p in (process, *process.children())) / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--network", action="store_true", help=network.__doc__)
    parser.add_argument("--remote", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.network:
        with network.linked_namespaces() as (plant, controller):
            words = ["--minutes", str(arguments.minutes), "--remote", controller]
            # Shared memory would go round the link.
            udp = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
            again = [*network.inside(plant), sys.executable, "-m", "benchmarks.soak", *words]
            raise SystemExit(subprocess.run(again, env=os.environ | udp).returncode)
    with Sandbox(confined=arguments.remote is None) as sandbox:
        checks = Soak(sandbox, arguments.remote).run(60 * arguments.minutes)
    publish("soak_network" if arguments.remote else "soak", targets(checks))


if __name__ == "__main__":
    main()
