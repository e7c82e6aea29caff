"""State to command through the real node, beside an echo and a release. About five minutes."""

import time
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import psutil
from std_msgs.msg import Float64MultiArray

from benchmarks import cases, waiting
from benchmarks.common import markdown, publish, targets, unpacked
from udsmpc_ros.arrays import Array
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.config.simulator import simulator_parameters
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.nodes.endpoints import advertise, subscribe
from udsmpc_ros.nodes.harness.sandbox import Sandbox
from udsmpc_ros.offline.reports.run_record import milliseconds
from udsmpc_ros.plants.linear import LinearPlant

TUNED = "node, tuning.auto"
#: An answerer whose name ends like this is that release's node.
_RELEASE = "e056e08"
# This share of the answers must be steps under control. A node that is overrun sends safe inputs
# too.
_MOST_ANSWERS = 0.9
# In %: a host that takes more of the time than this moves the misses by as much as their target.
_MOST_STOLEN = 0.5
_EARLIER, _EARLIER_TUNED = f"node of {_RELEASE}", f"{TUNED}, of {_RELEASE}"
ANSWERERS = {
    200: ("echo", "node", _EARLIER),
    500: ("echo", TUNED, _EARLIER_TUNED, "echo, events executor", f"{TUNED}, events executor"),
    1000: ("echo", TUNED, _EARLIER_TUNED),
}


class Steppable(Protocol):
    def step(self, u: Array) -> Array:
        """The readings after one period."""


class Probe:
    """Plays a plant, of which the first states are `shown`, and times the answer to each."""

    def __init__(
        self,
        sandbox: Sandbox,
        rate: float,
        plant: SimulatorConfig | tuple[Steppable, int] | None = None,
        shown: int | None = None,
    ) -> None:
        """A plant of one's own comes with its number of inputs."""
        self._shown = shown
        if not isinstance(plant, tuple):
            linear = LinearPlant(plant or SimulatorConfig(seed=0))
            plant = linear, linear.B.shape[1]
        self._plant, self._u = plant[0], np.zeros(plant[1])
        self._states = advertise(sandbox.node, Float64MultiArray, "state")
        subscribe(sandbox.node, Float64MultiArray, "command", self._on_command)
        self._timer = sandbox.node.create_timer(1 / rate, self._on_period)
        self._period, self._sent = 1 / rate, 0.0
        #: For each state, the seconds until its command, or NaN if the next state came first.
        self.latency: list[float] = []

    def _on_period(self) -> None:
        message = Float64MultiArray(data=self._plant.step(self._u)[: self._shown].tolist())
        self.latency.append(np.nan)
        if time.perf_counter() - self._sent > 1.1 * self._period:
            self._timer.reset()  # To catch up would leave the answer less than a period.
        self._sent = time.perf_counter()
        self._states.publish(message)

    def _on_command(self, message: Float64MultiArray) -> None:
        if self.latency and np.isnan(self.latency[-1]):
            self.latency[-1] = time.perf_counter() - self._sent
        if len(message.data) == len(self._u):  # The echo's answer is no input.
            self._u = np.array(message.data)


def start_answerer(sandbox: Sandbox, answerer: str, rate: float) -> int:
    """Start one of `ANSWERERS`, and return its process id.

    The node starts from data. It refreshes every second, or as `tuning.auto` chooses.
    """
    words: list[object] = ["benchmarks.echo"]
    if TUNED in answerer:
        file, data = shipped("demo.yaml"), Path(sandbox.folder, "data.csv")
        tank = LinearPlant(SimulatorConfig.from_dict(simulator_parameters(file) | {"seed": 0}))
        u = np.random.default_rng(1).uniform(-0.5, 0.5, (400, 1))
        table = np.hstack([[tank.x, *map(tank.step, u[:-1])], u])
        np.savetxt(data, table, delimiter=",", header="level,flow,pump", comments="")
        words = ["udsmpc_ros.nodes.run", "controller", "--ros-args", "--params-file", file]
        words += ["-p", f"period:={1 / rate}", "-p", f"data:={data}", "--"]
    elif "node" in answerer:
        config, plant = cases.paper()
        data = Path(sandbox.folder, "data.npz")
        cases.trained(config.updated({"period": 1 / rate}), plant, 11_200).save(data)
        words = ["udsmpc_ros.nodes.run", "controller", "--ros-args"]
        words += ["--params-file", shipped("sim.yaml"), "-p", "scenarios:=1776"]
        words += ["-p", f"period:={1 / rate}", "-p", f"data:={data}", "--"]
    module = "benchmarks.on_events" if "events" in answerer else str(words.pop(0))
    return sandbox.start_module(module, *words, under=_in_version(sandbox, answerer)).pid


def _in_version(sandbox: Sandbox, answerer: str) -> tuple[str, ...]:
    """What to start a node under. `python -m` takes the package of the folder that it runs in."""
    if not answerer.endswith(_RELEASE):
        return ()
    (folder := sandbox.folder / _RELEASE).mkdir()
    return "env", "--chdir", str(unpacked(_RELEASE, folder))


class _Counts(NamedTuple):
    """The states that the probe has had answered, and the node's own account of them."""

    answered: int
    planned: int

    @classmethod
    def at_next_report(cls, sandbox: Sandbox, probe: Probe) -> "_Counts":
        last = dict(sandbox.status)
        sandbox.wait_for(lambda: sandbox.status != last, "the diagnostics")
        planned = sandbox.status.get("planned_steps") or sandbox.status["steps"]  # As in e056e08.
        return cls(int(np.isfinite(probe.latency).sum()), int(planned))


def _check_work(sandbox: Sandbox, before: _Counts, after: _Counts, answerer: str) -> None:
    """Refuse a run whose answers were not steps under control. A safe input answers too."""
    status, answered = sandbox.status, after.answered - before.answered
    is_as_meant = after.planned - before.planned >= _MOST_ANSWERS * answered > 0 and (
        TUNED in answerer or status["scenarios"] == "1776"
    )
    if not is_as_meant:
        raise SystemExit(
            f"The node did not run as meant: {before} to {after}, at N = {status['scenarios']}."
        )


def measure(answerer: str, rate: float, seconds: float) -> dict[str, Any]:
    """Latency, missed periods and processor use, after two seconds of settling."""
    with Sandbox() as sandbox:
        tank = SimulatorConfig.from_dict(simulator_parameters(shipped("demo.yaml")))
        probe = Probe(sandbox, rate, tank if TUNED in answerer else None)
        pid = start_answerer(sandbox, answerer, rate)
        if TUNED in answerer:
            sandbox.wait_for(lambda: sandbox.status.get("mode") == "control", "a model")
        sandbox.wait_for(lambda: np.isfinite(probe.latency[-20:]).sum() >= 10, "answers")
        before, first = None, len(probe.latency) + int(2 * rate)
        sandbox.wait_for(lambda: len(probe.latency) >= first, "settling")
        if "node" in answerer:
            before = _Counts.at_next_report(sandbox, probe)
        first = len(probe.latency)
        family = [psutil.Process(pid), *psutil.Process(pid).children()]
        used, start = sum(sum(p.cpu_times()[:2]) for p in family), time.monotonic()
        psutil.cpu_times_percent()
        last = first + int(seconds * rate)
        sandbox.wait_for(lambda: len(probe.latency) > last, "the run", 10 * seconds)
        used = sum(sum(p.cpu_times()[:2]) for p in family) - used
        # On a virtual machine, this is the time that the host gave to others.
        stolen = psutil.cpu_times_percent().steal
        fallbacks = int(sandbox.status.get("fallback_steps", 0))
        cpu = 100 * used / (time.monotonic() - start)
        if before is not None:
            _check_work(sandbox, before, _Counts.at_next_report(sandbox, probe), answerer)
    latency = np.array(probe.latency[first:last])
    missed = 100 * np.isnan(latency).mean()
    latency[1:][np.isnan(latency[:-1])] = np.nan  # That answer may be the earlier state's.
    return milliseconds(latency) | {
        "missed": missed,
        "cpu": cpu,
        "fallbacks": fallbacks,
        "stolen": stolen,
    }


def undisturbed(answerer: str, rate: float, seconds: float) -> dict[str, Any]:
    """Measure again, once, if the host takes too much of a virtual machine's time."""
    tries = [measure(answerer, rate, seconds)]
    if tries[-1]["stolen"] > _MOST_STOLEN:
        tries.append(measure(answerer, rate, seconds))
    return min(tries, key=lambda result: result["stolen"])


def _above_echo(ours: dict[str, Any], echo: dict[str, Any]) -> float:
    """The points by which we miss more. NaN if the host held the echo up more than us."""
    is_fair = echo["stolen"] <= ours["stolen"] + _MOST_STOLEN
    return float(ours["missed"] - echo["missed"]) if is_fair else np.nan


def wide_fallbacks(steps: int, answerer: str = "node") -> float:
    """The share of fallbacks, in %, with four states at the theorem's N and 20 Hz."""
    config, plant = cases.masses(2, 2, 10, "full", None)
    config = config.updated({"period": 0.05, "learning.refresh": 30.0})
    with Sandbox() as sandbox:
        file, data = sandbox.folder / "wide.yaml", sandbox.folder / "data.npz"
        cases.trained(config, plant, 156_530).save(data)
        settings = {key: value for key, value in config.to_dict().items() if config.stated(key)}
        file.write_text(parameter_file(settings | {"data": str(data)}, "Four states."))
        Probe(sandbox, 20, plant)
        heard = sandbox.listen(Float64MultiArray, "udsmpc_controller/step")
        sandbox.start_node("controller", file, under=_in_version(sandbox, answerer))
        sandbox.wait_for(lambda: len(heard) >= steps, "the run", 60 + steps / 10)
        if sandbox.status["scenarios"] != "15623":
            raise SystemExit(f"The node did not run as meant: {sandbox.status}")
    return 100 * float(np.mean([MODES[int(step.data[1])] != "control" for step in heard]))


def joints_fallbacks(steps: int, count: int = 7) -> float:
    """The share of fallbacks, in %, on seven joints at 50 Hz, after they have explored."""
    config, one, lags = (
        waiting.joints(count)[0],
        np.eye(count),
        np.diag(np.linspace(0.3, 0.6, count)),
    )
    A = np.block([[one, 0.02 * one, 0 * one], [0 * one, one - lags, lags], [0 * one] * 3])
    plant = {"A": A.ravel(), "B": np.eye(3 * count, count, -2 * count).ravel(), "noise": 5e-4}
    with Sandbox() as sandbox:
        settings = {key: value for key, value in config.to_dict().items() if config.stated(key)}
        settings |= {"explore.enabled": True, "signals.q0.reference": 1.0}
        (file := sandbox.folder / "joints.yaml").write_text(parameter_file(settings, "Joints."))
        Probe(sandbox, 50, SimulatorConfig.from_dict(plant | {"start": [0] * 3 * count}), count)
        heard = sandbox.listen(Float64MultiArray, "udsmpc_controller/step")
        sandbox.start_node("controller", file)
        sandbox.wait_for(
            lambda: heard and MODES[int(heard[-1].data[1])] == "control", "a model", 90
        )
        first = len(heard)
        sandbox.wait_for(lambda: len(heard) >= first + steps, "the run", 60 + steps / 25)
    return 100 * float(np.mean([MODES[int(step.data[1])] != "control" for step in heard[first:]]))


def main() -> None:
    results = {(10, "node"): measure("node", 10, 10)}
    for rate, names in ANSWERERS.items():
        for name in names:
            try:
                results[rate, name] = undisturbed(name, rate, 10)
            except SystemExit as refusal:  # The other rows still stand.
                print(f"{name} at {rate} Hz is left out. {refusal}")
    heads = ["Median (ms)", "99th percentile", "Worst", "Missed (%)", "Core (%)", "Fallbacks"]
    heads.append("Stolen by the host (%)")
    checks = [
        (
            f"{rate} Hz, tuning.auto: missed periods above the echo's (%)",
            _above_echo(results[rate, TUNED], results[rate, "echo"]),
            "<",
            most,
        )
        for rate, most in ((500, 0.5), (1000, 3.0))
        if (rate, TUNED) in results
    ]
    checks.append(("Share of a core at 10 Hz (%)", results[10, "node"]["cpu"], "<", 10))
    checks.append(("Four states at 20 Hz: fallbacks (%)", wide_fallbacks(800), "<", 1))
    checks.append((f"The same at {_RELEASE}", wide_fallbacks(800, _EARLIER), "<", 1))
    checks.append(("Seven joints at 50 Hz: fallbacks (%)", joints_fallbacks(1000), "<", 1))
    rows = [[*key, *result.values()] for key, result in results.items()]
    publish("node", markdown(["Rate (Hz)", "Answerer", *heads], rows), targets(checks))


if __name__ == "__main__":
    main()
