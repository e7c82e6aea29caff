"""The times that a user waits for: a first tuning, a long log, and a solve from far outside."""

import io
import json
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks import cases
from benchmarks.common import isolated, markdown, publish
from udsmpc_ros import Config, Controller, Trajectory, cli
from udsmpc_ros.arrays import one_thread

_SAMPLES = 1500


def joints(count: int) -> tuple[Config, Trajectory]:
    """Joints that take a speed, each with a lag and a period's latency."""
    rng, names = np.random.default_rng(0), [f"q{i}" for i in range(count)]
    u = rng.uniform(-0.4, 0.4, (_SAMPLES // 6, count)).repeat(6, axis=0)
    angles, speed = [np.zeros(count)], np.zeros(count)
    for command in np.vstack([0 * u[0], u[:-1]]):
        angles.append(angles[-1] + 0.02 * speed)
        speed = speed + np.linspace(0.3, 0.6, count) * (command - speed)
    signals = {name: {"reference": 0, "min": -1, "max": 1} for name in names}
    signals |= {f"v{name}": {"min": -2, "max": 2} for name in names}
    roles = {"states": names, "inputs": [f"v{name}" for name in names], "signals": signals}
    config = Config.from_dict({"period": 0.02, "tuning.auto": True, "seed": 0, **roles})
    return config, Trajectory(rng.normal(angles, 5e-4), u)


def chain(masses: int, inputs: int, sensor_noise: float = 0.0) -> tuple[Config, Trajectory]:
    """Masses and springs, with every state measured, and a position tracked for each input."""
    given, plant = cases.masses(masses, inputs, 10, "full", None)
    rng, n = np.random.default_rng(0), 2 * masses
    A, B = np.reshape(plant.A, (n, n)), np.reshape(plant.B, (n, inputs))
    x, u = [np.zeros(n)], rng.uniform(-0.4, 0.4, (_SAMPLES // 6, inputs)).repeat(6, axis=0)
    for now in u:
        x.append(A @ x[-1] + B @ now + rng.normal(0, 0.002, n))
    signals = {f"x{i}": {"reference": 0.0} for i in np.linspace(0, masses - 1, inputs).astype(int)}
    signals |= {name: {"min": -1.0, "max": 1.0} for name in given.inputs}
    roles = {"states": given.states, "inputs": given.inputs, "signals": signals}
    config = Config.from_dict({"period": 0.1, "tuning.auto": True, **roles})
    return config, Trajectory(rng.normal(x, sensor_noise), u)


def _tuning(name: str, config: Config, log: Trajectory) -> list[object]:
    start = time.process_time()
    controller = Controller(config, log)
    seconds = time.process_time() - start
    if controller.model is None:
        raise SystemExit(f"{name} gave no model. {controller.warnings}")
    return [name, seconds, controller.config.lags]


def _far_outside(masses: int, inputs: int, horizon: int, policy: str, count: int) -> list[object]:
    config, plant = cases.masses(masses, inputs, horizon, policy, count)
    config = config.updated({"slack.shared": False})
    controller = cases.trained(config, plant, (count + 100) * horizon)
    start = time.process_time()
    step = controller.step(np.resize([3.0, -3.0, 2.0, -2.0], 2 * masses))
    return [2 * masses, policy, count, time.process_time() - start, step.mode]


def _identified(log: Path) -> dict[str, Any]:
    start = time.process_time()
    with redirect_stdout(io.StringIO()):
        status = cli.main(["identify", str(log), "--out", str(log.parent / "report")])
    seconds = time.process_time() - start
    if status or not json.loads((log.parent / "report" / "identify.json").read_text())["ready"]:
        raise SystemExit("The long log gave no model.")
    return {"seconds": seconds}


def _long_log(rows: int) -> list[object]:
    """A first-order plant under random steps, as a table of time, input and output."""
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 1, rows // 50).repeat(50)
    y = rng.normal(lfilter([0, 0.2], [1, -0.9], u), 0.01)
    with tempfile.TemporaryDirectory() as folder:
        log, table = Path(folder, "log.csv"), np.transpose([0.1 * np.arange(rows), u, y])
        np.savetxt(log, table, "%.5f", ",", header="time,valve,flow", comments="")
        return [rows, log.stat().st_size / 1e6, *isolated(_identified, log).values()]


def main() -> None:
    rigs = {"1 joint": joints(1), "7 joints": joints(7)}
    for k, m in ((3, 2), (6, 4), (12, 4)):
        rigs[f"{2 * k} states, {m} inputs"] = chain(k, m)
        rigs[f"{2 * k} noisy sensors, {m} inputs"] = chain(k, m, 0.01)
    tunings = [_tuning(name, *rig) for name, rig in rigs.items()]
    programs = [(2, 2, 10, policy, 500) for policy in ("full", "subdiagonal", "feedback")]
    programs += [(2, 2, 10, "full", 15_623), (6, 4, 15, "subdiagonal", 2000)]
    solves = [_far_outside(*program) for program in programs]
    of_log = ["Rows", "Size (MB)", "identify (s)", "Peak memory (MB)"]
    publish(
        "waiting",
        markdown(["Rig", "First tuning (s)", "Lags"], tunings),
        markdown(of_log, [_long_log(1_000_000)]),
        markdown(["States", "Policy", "N", "A solve from far outside (s)", "Mode"], solves),
    )


if __name__ == "__main__":
    with one_thread():
        main()
