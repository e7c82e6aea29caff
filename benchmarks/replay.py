"""`udsmpc replay` on an hour at 50 Hz, on a tenth of it, and beside a camera. About ten minutes."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from benchmarks.common import isolated, markdown, publish, targets
from udsmpc_ros import Config
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.offline.replay.command import replay
from udsmpc_ros.offline.simulate.command import simulate

PERIOD = 0.02
HOUR = 180_000


def settings(is_tuned: bool = False) -> Config:
    """The paper's program, with new scenarios each second, or its plant under `tuning.auto`."""
    if is_tuned:
        signals = {"x1": {"reference": 0.5, "min": 0.5}, "u": {"min": -1.0, "max": 1.0}}
        roles = {"states": ["x1", "x2"], "inputs": ["u"], "signals": signals}
        return Config.from_dict({"period": PERIOD, "tuning.auto": True, "seed": 0, **roles})
    return Config.from_yaml(shipped("sim.yaml")).updated({"period": PERIOD})


def record(bag: Path, steps: int) -> dict[str, Any]:
    """A closed-loop recording, made cheaply by a controller with few scenarios."""
    config = settings().updated({"scenarios": 100, "learning.refresh": 60.0})
    simulate(config, SimulatorConfig(period=PERIOD, seed=0), steps, bag)
    return {}


def add_camera(source: Path, target: Path) -> None:
    """Copy a bag, with a frame of 1 MB for every 40 messages."""
    store, kind = get_typestore(Stores.LATEST), "sensor_msgs/msg/CompressedImage"
    header = store.types["std_msgs/msg/Header"](
        store.types["builtin_interfaces/msg/Time"](0, 0), ""
    )
    frame = store.serialize_cdr(store.types[kind](header, "raw", np.zeros(10**6, np.uint8)), kind)
    with Reader(source) as old, Writer(target, version=8, storage_plugin=StoragePlugin.MCAP) as new:
        camera = new.add_connection("/camera", kind, typestore=store)
        same = {
            c.id: new.add_connection(c.topic, c.msgtype, typestore=store) for c in old.connections
        }
        for number, (connection, received, data) in enumerate(old.messages()):
            new.write(same[connection.id], received, data)
            if number % 40 == 0:
                new.write(camera, received, frame)


def measure(bag: Path, is_tuned: bool = False) -> dict[str, Any]:
    """Everything that the command does: reading, stepping, refreshing and the report."""
    start = time.perf_counter()
    report = replay(settings(is_tuned), bag)
    report.write(bag.parent / "report", "replay")
    if (
        report.data["controlled_steps"] < 0.95 * report.data["steps"]
        or report.data["refreshes"] < 2
    ):
        raise SystemExit(f"The replay did not plan and learn throughout: {report.summary}")
    size = sum(file.stat().st_size for file in bag.iterdir()) / 1e6
    seconds, scenarios = time.perf_counter() - start, report.data["certificate"].scenarios
    return {"mb": size, "steps": report.data["steps"], "N": scenarios, "seconds": seconds}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bags = {name: Path(folder, name) for name in ("6 min", "6 min with a camera", "1 h")}
        isolated(record, bags["6 min"], HOUR // 10)
        isolated(record, bags["1 h"], HOUR)
        add_camera(bags["6 min"], bags["6 min with a camera"])
        results = {name: isolated(measure, bag) for name, bag in bags.items()}
        results["1 h, under tuning.auto"] = isolated(measure, bags["1 h"], True)
    short, camera, hour, tuned = results.values()
    publish(
        "replay",
        markdown(
            ["Bag", "Size (MB)", "Steps", "N", "Time (s)", "Peak memory (MB)"],
            [[name, *result.values()] for name, result in results.items()],
        ),
        targets(
            [
                ("Times faster than real time", HOUR * PERIOD / hour["seconds"], ">", 20),
                ("The same under tuning.auto", HOUR * PERIOD / tuned["seconds"], ">", 20),
                ("Peak memory (MB)", hour["peak_mb"], "<", 500),
                ("Time for ten times the log", hour["seconds"] / short["seconds"], "<", 11),
                (
                    "Memory with the camera / without",
                    camera["peak_mb"] / short["peak_mb"],
                    "<",
                    1.1,
                ),
            ]
        ),
    )


if __name__ == "__main__":
    main()
