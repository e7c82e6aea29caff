"""What a log holds: its columns or topics, and the series of numbers among them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.sections import Table as TableSettings
from udsmpc_ros.data.live.fields import FieldPath, stamp_of
from udsmpc_ros.data.logs.bags.bag import Bag
from udsmpc_ros.data.logs.tables.cells import Cells, unit_of
from udsmpc_ros.data.logs.tables.reader import open_table, read_columns, time_column
from udsmpc_ros.errors import DataError
from udsmpc_ros.offline.reports.report import Table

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
    """A series of finite numbers and their times, and the settings that locate it."""

    name: str
    where: dict[str, Any]
    times: Array
    values: Array
    #: Its column's, in a table.
    position: int | None = None

    @property
    def interval(self) -> float:
        """The usual time between its values."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


@dataclass
class Survey:
    contents: Table
    candidates: list[Candidate]
    notes: list[str]
    settings: dict[str, Any] = field(default_factory=dict)


def survey_table(path: Path, settings: TableSettings) -> Survey:
    """List a table's columns."""
    cells = open_table(path, settings)
    survey = Survey(Table(["column", "position", "values", "least", "most"], []), [], cells.notes)
    clock, rows = time_column(cells, settings, []), []
    if clock is None and settings.time_column is None and _first_column_is_time(cells, settings):
        survey.settings["table.time_column"] = clock = 0
        settings = replace(settings, time_column=0)
    read_columns(cells, settings, [])  # Times that cannot be read are no column to pass over.
    for place in range(cells.width):
        name = cells.names[place] if cells.names else f"column{place}"
        times, values = None, np.empty(0)
        if place != clock:
            with suppress(DataError):  # A column of words is listed, and is no candidate.
                times, table = read_columns(cells, settings, [place])
                values = table[:, 0]
        times = np.arange(len(values), dtype=float) if times is None else times
        known = np.isfinite(values + times)
        if not known.any():
            rows.append([name, place, "time" if place == clock else "no numbers", None, None])
            continue
        rows.append([name, place, int(known.sum()), values[known].min(), values[known].max()])
        where = {"column": name if name and cells.names.count(name) == 1 else place}
        label = unit_of(name)[0] or f"column{place}"
        survey.candidates.append(Candidate(label, where, times[known], values[known], place))
    if clock is None:
        survey.settings["table.time_column"] = "none"
    elif cells.time_unit not in ("", "s"):
        survey.settings["table.time_unit"] = cells.time_unit
    survey.contents = Table(survey.contents.header, rows)
    return survey


def _first_column_is_time(cells: Cells, settings: TableSettings) -> bool:
    """Whether it never falls, and rises in most rows."""
    try:
        steps = np.diff(read_columns(cells, settings, [0])[1][:, 0])
    except DataError:
        return False
    return len(steps) > 1 and not (steps < 0).any() and (steps > 0).mean() > 0.5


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
        label = name if kinds[topic] == "JointState" else f"{topic}_{name}"
        if (known := np.isfinite(values)).any():
            candidates.append(Candidate(label, where, times[known], values[known]))
    rows = [[name, topic.type, topic.count] for name, topic in sorted(bag.topics.items())]
    return Survey(Table(["topic", "type", "messages"], rows), candidates, bag.notes)


def _fields(kind: str, message: Any) -> Iterator[tuple[str, str]]:
    if kind == "JointState":
        yield from ((name, f"position[{name}]") for name in message.name if "]" not in name)
    elif kind.endswith("MultiArray"):
        yield from ((str(i), f"data[{i}]") for i in range(min(len(message.data), 16)))
    else:
        yield from _FIELDS[kind].items()
