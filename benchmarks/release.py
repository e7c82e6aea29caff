"""Speed beside an earlier commit: `python -m benchmarks.release [COMMIT]`. About two minutes.

Each version runs in a process of its own. They take turns, so both meet the same machine.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

_STEPS, _SETTLING = 500, 500


# What follows runs under either version, so it imports the package only once the path is set.
def _use(folder: str) -> None:
    sys.path.insert(0, folder)
    import udsmpc_ros

    if not udsmpc_ros.__file__.startswith(folder):
        raise SystemExit(f"The package came from {udsmpc_ros.__file__}, and not from {folder}.")
    from udsmpc_ros.arrays import one_thread

    one_thread()


@cache
def _loop(reference: float | None) -> tuple[Any, Any]:
    """The demo's tank with this set-point, or with none the paper's case. Neither refreshes."""
    from benchmarks import cases
    from udsmpc_ros import Config
    from udsmpc_ros.config import SimulatorConfig
    from udsmpc_ros.config.shipped import shipped
    from udsmpc_ros.config.simulator import simulator_parameters
    from udsmpc_ros.plants.linear import LinearPlant

    (config, plant), samples = cases.paper(1776), 11_200
    if reference is not None:
        file, samples = shipped("demo.yaml"), 800
        changes = {"explore.enabled": False, "signals.level.reference": reference}
        config = Config.from_yaml(file).updated(changes)
        plant = SimulatorConfig.from_dict(simulator_parameters(file) | {"seed": 0})
    controller = cases.trained(config.updated({"learning.refresh": np.inf}), plant, samples)
    rig = LinearPlant(plant)
    for _ in range(_SETTLING):
        rig.step(controller.step(rig.x).u)
    return controller, rig


def _steps(reference: float | None) -> list[float]:
    (controller, rig), seconds, levels = _loop(reference), [], []
    for _ in range(_STEPS):
        start = time.perf_counter()
        step = controller.step(rig.x)
        seconds.append(time.perf_counter() - start)
        levels.append(rig.step(step.u)[0])
        if step.mode != "control":
            raise SystemExit(f"A step was not under control. {step.reason}")
    if reference is not None and abs(np.mean(levels) - reference) > 0.05:
        raise SystemExit(f"The level is {np.mean(levels):.3g}, and should be {reference}.")
    return seconds


def _tuning(seed: int, rows: int, has_limits: bool) -> list[float]:
    """A random plant with noisy sensors, of whose 12 states 4 have a set-point."""
    from udsmpc_ros import Config, Controller, Trajectory

    rng, states, inputs = np.random.default_rng(seed), [f"x{i}" for i in range(12)], list("abcd")
    A, B = rng.normal(size=(12, 12)), rng.normal(0, 0.3, (12, 4))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    x, u = [np.zeros(12)], rng.uniform(-1, 1, (rows // 5, 4)).repeat(5, axis=0)
    for now in u:
        x.append(A @ x[-1] + B @ now + rng.normal(0, 0.002, 12))
    signals = {name: {"min": -4, "max": 4} if has_limits else {} for name in states}
    signals |= {name: signals[name] | {"reference": 0} for name in states[:4]}
    signals |= {name: {"min": -1, "max": 1} for name in inputs}
    roles = {"states": states, "inputs": inputs, "signals": signals}
    config = Config.from_dict({"period": 0.1, "tuning.auto": True, **roles})
    log = Trajectory(rng.normal(x, 0.02), u)
    start = time.perf_counter()
    controller = Controller(config.updated({"seed": 0}), log)
    if controller.model is None:
        raise SystemExit(f"Tuning gave no model. {controller.warnings}")
    return [time.perf_counter() - start]


#: The work, how many turns each version gets, and how many times as fast it is meant to be.
_CASES: dict[str, tuple[Callable[[], list[float]], int, float]] = {
    "A tuned step, far from the limit": (partial(_steps, 0.3), 20, 2.5),
    "A tuned step, on the limit": (partial(_steps, 1.0), 20, 2.5),
    "A step of the paper's program": (partial(_steps, None), 10, 1.0),
    "Tuning 12 states and 4 inputs, with limits": (partial(_tuning, 2, 10_000, True), 3, 2.0),
    "Tuning another such plant": (partial(_tuning, 4, 3000, True), 3, 2.0),
    "Tuning one with no limits": (partial(_tuning, 5, 3000, False), 3, 2.0),
}


def main() -> None:
    from benchmarks.common import markdown, publish, unpacked

    parser = argparse.ArgumentParser("python -m benchmarks.release", description=__doc__)
    parser.add_argument("commit", nargs="?", default="e056e08")
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        pools = [
            stack.enter_context(ProcessPoolExecutor(1, context, _use, (str(own),)))
            for own in (unpacked(arguments.commit, Path(folder)), Path(__file__).parents[1])
        ]
        for name, (work, turns, aim) in _CASES.items():
            if arguments.only in name:
                # (turns, versions, timings), in ms.
                times = 1e3 * np.array(
                    [[p.submit(work).result() for p in pools] for _ in range(turns)]
                )
                medians, means = np.median(times, axis=2), times.mean(axis=(0, 2))
                ratio = np.median(medians[:, 0] / medians[:, 1])
                row = [*np.median(medians, axis=0), ratio, means[0] / means[1], aim]
                rows.append([name, *row, "yes" if ratio >= aim else "NO"])
    header = ["Work", f"{arguments.commit}: median (ms)", "Now", "Times as fast", "By the mean"]
    publish("release", markdown([*header, "Target", "Met"], rows))


if __name__ == "__main__":
    main()
