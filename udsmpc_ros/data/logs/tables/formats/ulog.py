"""PX4's ULog, by pyulog. Each topic is a group, on the flight controller's clock."""

import io
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from udsmpc_ros.data.logs.tables.formats.groups import EXTRA, TIME, Group, Groups, reading
from udsmpc_ros.errors import require

# The rate loop about each axis, as newer and older releases of PX4 log it.
_RATES = [
    [f"vehicle_angular_velocity/xyz[{axis}]", f"vehicle_attitude/{name}speed"]
    for axis, name in enumerate(("roll", "pitch", "yaw"))
]
_TORQUES = [
    [f"vehicle_torque_setpoint/xyz[{axis}]", f"actuator_controls_0/control[{axis}]"]
    for axis in range(3)
]


def read(path: Path, notes: list[str]) -> Groups:
    """A topic's further instances are called `topic_1` and so on."""
    pyulog = require("pyulog", EXTRA, f"Reading {path.name}")
    with reading(path, "ULog file"), redirect_stdout(io.StringIO()), path.open("rb") as file:
        log, groups = pyulog.ULog(file), []
        for topic in log.data_list:
            fields = {name: own for name, own in topic.data.items() if name[:9] != "timestamp"}
            name = f"{topic.name}_{topic.multi_id}" if topic.multi_id else topic.name
            groups.append(Group(name, {TIME: topic.data["timestamp"] / 1e6, **fields}))
    if log.file_corruption:
        notes.append("The file is damaged in places. What could be read of it is used.")
    if log.dropouts:
        seconds = sum(dropout.duration for dropout in log.dropouts) / 1e3
        notes.append(f"The logger lost {seconds:g} s in {len(log.dropouts)} dropouts.")
    moving = Counter(
        f"{group.name}/{name}"
        for group in groups
        for name, values in group.columns.items()
        if np.any(values != values[0])
    )
    pairs = [
        [max(names, key=moving.__getitem__) for names in axis] for axis in zip(_RATES, _TORQUES)
    ]
    pairs = [pair for pair in pairs if all(name in moving for name in pair)]
    return Groups(groups, ([rate for rate, _ in pairs], [torque for _, torque in pairs]))
