"""What a log holds, and a guess at which of it is state and which is input."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.sections import Table as TableSettings
from udsmpc_ros.data.live.fields import FieldPath, stamp_of
from udsmpc_ros.data.logs.bags.bag import Bag
from udsmpc_ros.data.logs.tables.cells import read_cells, unit_of
from udsmpc_ros.data.logs.tables.reader import read_columns, time_column
from udsmpc_ros.errors import DataError
from udsmpc_ros.offline.reports.report import Table

_INPUT = re.compile(r"^[uq]_?\d*$|cmd|command|input|heater|tau|torque|effort|pwm|valve", re.I)
_TWIST = {"speed": "linear.x", "turn": "angular.z"}
_FIELDS = {
    "Odometry": {name: f"twist.twist.{path}" for name, path in _TWIST.items()},
    "Twist": _TWIST,
    "TwistStamped": {name: f"twist.{path}" for name, path in _TWIST.items()},
    "Imu": {"turn": "angular_velocity.z"},
    "Temperature": {"": "temperature"},
    "FluidPressure": {"": "fluid_pressure"},
    "Range": {"": "range"},
    "Float64": {"": "data"},
    "Float32": {"": "data"},
}
_READ = (*_FIELDS, "JointState", "Float64MultiArray", "Float32MultiArray")
_MOST_MESSAGES = 100_000


@dataclass
class Candidate:
    """A series of numbers: the settings that locate it, and the time between its values."""

    name: str
    where: dict[str, Any]
    is_input: bool
    values: Array
    interval: float


@dataclass
class Survey:
    contents: Table
    candidates: list[Candidate]
    notes: list[str]
    settings: dict[str, Any] = field(default_factory=dict)


def survey_table(path: Path, settings: TableSettings) -> Survey:
    """List a table's columns."""
    cells = read_cells(path, settings.encoding)
    survey = Survey(Table(["column", "position", "values", "least", "most"], []), [], cells.notes)
    clock, rows = time_column(cells, settings, []), []
    interval = _interval(read_columns(cells, settings, [])[0])
    for place in range(cells.width):
        name, values = cells.names[place] if cells.names else f"column{place}", np.empty(0)
        if place != clock:
            with suppress(DataError):  # A column of words is listed, and is no candidate.
                values = read_columns(cells, settings, [place])[1][:, 0]
        values = values[np.isfinite(values)]
        if not len(values):
            rows.append([name, place, "time" if place == clock else "no numbers", None, None])
            continue
        rows.append([name, place, len(values), values.min(), values.max()])
        if place == 0 and clock is None and len(values) > 2 and (np.diff(values) >= 0).all():
            survey.settings["table.time_column"], interval = 0, _interval(values)
            continue
        where = {"column": name if name and cells.names.count(name) == 1 else place}
        plain = unit_of(name)[0]
        survey.candidates.append(Candidate(plain, where, _is_input(plain), values, interval))
    survey.contents = Table(survey.contents.header, rows)
    return survey


def survey_bag(path: Path) -> Survey:
    """List a bag's topics, and read those of the types that usually hold signals."""
    series: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    with Bag(path) as bag:
        if not any(topic.count for topic in bag.topics.values()):
            raise DataError(f"{path} holds no messages. {' '.join(bag.notes)}".strip())
        kinds = {name: topic.type.rsplit("/", 1)[-1] for name, topic in bag.topics.items()}
        messages = bag.messages([name for name, kind in kinds.items() if kind in _READ])
        for _, (topic, received, message) in zip(range(_MOST_MESSAGES), messages):
            for name, text in _fields(kinds[topic], message):
                with suppress(DataError):
                    if (value := FieldPath(text).read(message)) is not None:
                        entry = (stamp_of(message) or received / 1e9, value)
                        series.setdefault((topic, name, text), []).append(entry)
    candidates = []
    for (topic, name, text), entries in series.items():
        times, values = np.transpose(entries)
        where = {"topic": topic, "type": bag.topics[topic].type, "field": text}
        is_input = _is_input(topic) or kinds[topic].startswith("Twist")
        label = name if kinds[topic] == "JointState" else f"{topic}_{name}"
        values = values[np.isfinite(values)]
        candidates.append(Candidate(label, where, is_input, values, _interval(times)))
    rows = [[name, topic.type, topic.count] for name, topic in sorted(bag.topics.items())]
    return Survey(Table(["topic", "type", "messages"], rows), candidates, bag.notes)


def _fields(kind: str, message: Any) -> Iterator[tuple[str, str]]:
    if kind == "JointState":
        yield from ((name, f"position[{name}]") for name in message.name if "]" not in name)
    elif kind.endswith("MultiArray"):
        yield from ((str(i), f"data[{i}]") for i in range(min(len(message.data), 16)))
    else:
        yield from _FIELDS[kind].items()


def _is_input(name: str) -> bool:
    return _INPUT.search(name) is not None


def _interval(times: Array | None) -> float:
    steps = np.diff([] if times is None else times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
