"""What a log holds: its columns or topics, and the series of numbers among them."""

import re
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
from udsmpc_ros.data.logs.tables.columns import read_columns, time_column
from udsmpc_ros.data.logs.tables.joined import JoinedCells
from udsmpc_ros.data.logs.tables.opening import Files, open_table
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
# The messages that are read to survey a bag, which bounds the time.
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
    #: When the recorder got each value, in a bag.
    received: Array | None = None
    #: The start of its name that all of the log's tags share.
    prefix: str = ""
    #: Whether its group holds a further run of an earlier group's signals.
    is_further_run: bool = False

    @property
    def label(self) -> str:
        """What tells its name from the others."""
        return self.name.removeprefix(self.prefix)

    @property
    def interval(self) -> float:
        """The usual time between its values. The mean undoes the rounding of coarse times."""
        steps = np.diff(self.times[:_MOST_MESSAGES])
        if not (steps > 0).any():
            return 0.0
        median = np.sort(steps[steps > 0])[(steps > 0).sum() // 2]
        usual = steps[np.abs(steps - median) < median / 2]
        is_chance = abs(usual.mean() - median) <= 3 * usual.std() / np.sqrt(len(usual))
        return float(median if is_chance else usual.mean())


@dataclass
class Survey:
    contents: Table
    candidates: list[Candidate]
    notes: list[str]
    settings: dict[str, Any] = field(default_factory=dict)
    #: Whether the candidates' times are seconds, and not a count of rows.
    has_times: bool = True
    #: The states and the inputs, where the format itself tells them.
    loop: tuple[list[str], list[str]] = ([], [])


def survey_table(files: Files, settings: TableSettings) -> Survey:
    """List a table's columns."""
    cells = open_table(files, settings)
    survey = Survey(Table(["column", "position", "values", "least", "most"], []), [], [])
    clock, rows, spacing = time_column(cells, settings, []), [], settings.spacing or cells.spacing
    is_open = clock is None and settings.time_column is None and not spacing
    if is_open and _first_column_is_time(cells, settings):
        survey.settings["table.time_column"] = clock = 0
        settings = replace(settings, time_column=0)
    # Times that cannot be read are no column to pass over.
    unit = read_columns(cells, settings, [], survey.notes)[2]
    for place in range(cells.width):
        name = cells.names[place] if cells.names else f"column{place}"
        times, values = None, np.empty(0)
        if place != clock:
            with suppress(DataError):  # A column of words is listed, and is no candidate.
                times, table, _ = read_columns(cells, settings, [place], [])
                values = table[:, 0]
        times = np.arange(len(values), dtype=float) if times is None else times
        if not (known := np.isfinite(values) & np.isfinite(times)).all():
            times, values = times[known], values[known]
        if not len(values):
            rows.append([name, place, "time" if place == clock else "no numbers", None, None])
            continue
        rows.append([name, place, len(values), values.min(), values.max()])
        where = {"column": name if name and cells.names.count(name) == 1 else place}
        plain, unit_or_index = unit_of(name)
        label = name if name.endswith("]") and unit_or_index.isdecimal() else plain
        candidate = Candidate(label or f"column{place}", where, times, values, place)
        if isinstance(cells, JoinedCells):
            survey.loop = cells.loop
            candidate.is_further_run = cells.sources[place - 1][0] in cells.further_runs
        survey.candidates.append(candidate)
    prefix = _shared_prefix([candidate.name for candidate in survey.candidates])
    survey.candidates = [replace(candidate, prefix=prefix) for candidate in survey.candidates]
    survey.notes, survey.has_times = cells.notes + survey.notes, clock is not None or bool(spacing)
    if clock is None:
        survey.settings["table.time_column"] = "none"
    elif unit != "s":
        survey.settings["table.time_unit"] = unit
    survey.contents = Table(survey.contents.header, rows)
    return survey


def _shared_prefix(names: list[str]) -> str:
    """The whole parts of a path that all tags start with, such as `[PLC]Program:Line_2.`."""
    starts = [names[0][: end.end()] for end in re.finditer(r"[.:/\\\]]", "".join(names[:1]))]
    shared = (s for s in starts if all(re.match(re.escape(s) + r"[^\W\d]", n) for n in names))
    return max(shared, key=len, default="") if len(names) > 1 else ""


def _first_column_is_time(cells: Cells, settings: TableSettings) -> bool:
    """Whether it never falls, and rises in most rows."""
    try:
        steps = np.diff(read_columns(cells, settings, [0], [])[1][:, 0])
    except DataError:
        return False
    return len(steps) > 1 and not (steps < 0).any() and (steps > 0).mean() > 0.5


def survey_bag(path: Path) -> Survey:
    """List a bag's topics, and read those of the types that usually hold signals."""
    series: dict[tuple[str, str, str], list[tuple[float, float, float]]] = {}
    with Bag(path) as bag:
        if not any(topic.count for topic in bag.topics.values()):
            raise DataError(f"{path} holds no messages. {' '.join(bag.notes)}".strip())
        kinds = {name: topic.type.rsplit("/", 1)[-1] for name, topic in bag.topics.items()}
        usual = [name for name, kind in kinds.items() if kind in _READ]
        messages = bag.messages([name for name in usual if bag.is_defined(name)])
        for _, (topic, received, message) in zip(range(_MOST_MESSAGES), messages):
            for name, text in _fields(kinds[topic], message):
                with suppress(DataError):
                    if (value := FieldPath(text).read(message)) is not None:
                        entry = (stamp_of(message) or received / 1e9, received / 1e9, value)
                        series.setdefault((topic, name, text), []).append(entry)
    candidates = []
    for (topic, name, text), entries in series.items():
        times, heard, values = np.transpose(entries)
        where = {"topic": topic, "type": bag.topics[topic].type, "field": text}
        label = name if kinds[topic] == "JointState" else f"{topic}_{name}"
        if (known := np.isfinite(values)).any():
            candidates.append(
                Candidate(label, where, times[known], values[known], received=heard[known])
            )
    rows = [[name, topic.type, topic.count] for name, topic in sorted(bag.topics.items())]
    return Survey(Table(["topic", "type", "messages"], rows), candidates, bag.notes)


def _fields(kind: str, message: Any) -> Iterator[tuple[str, str]]:
    if kind == "JointState":
        yield from ((name, f"position[{name}]") for name in message.name if "]" not in name)
    elif kind.endswith("MultiArray"):
        yield from ((str(i), f"data[{i}]") for i in range(min(len(message.data), 16)))
    else:
        yield from _FIELDS[kind].items()
