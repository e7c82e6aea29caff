"""Prices, limits and forecasts from a table or a bag, on the clock of a run."""

from pathlib import Path

import numpy as np

from udsmpc_ros.arrays import HUGE
from udsmpc_ros.config import Config
from udsmpc_ros.config.forecast_keys import forecast_keys
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.data.live.routes import TRAJECTORY
from udsmpc_ros.data.logs.source import is_bag
from udsmpc_ros.data.logs.tables.cells import unit_of
from udsmpc_ros.data.logs.tables.columns import read_columns, time_column
from udsmpc_ros.data.logs.tables.long_format import LongCells
from udsmpc_ros.data.logs.tables.opening import open_table
from udsmpc_ros.data.timetable import Issue, Series, from_message
from udsmpc_ros.errors import DataError

# Two times that lie further apart than this many seconds, a month, are taken to be on two clocks.
_SAME_CLOCK = 2.6e6


def read_forecasts(
    path: Path, config: Config, origins: tuple[float, ...], notes: list[str], is_log: bool = False
) -> list[Issue]:
    """With times from the run's start, which its clocks show as `origins`.

    A file on another clock starts with the run. One that `is_log` need hold no forecast, and its
    measured signals are none, since they would tell the future.
    """
    issues = (_of_bag if is_bag(path) else _of_table)(path, config, notes, is_log)
    if not issues:
        return []
    first = min(series.times[0] for series in issues[0].timetable.values())
    origin = min(origins, key=lambda own: abs(own - first), default=np.inf)
    last = max(series.times[-1] for series in issues[-1].timetable.values())
    if not first - _SAME_CLOCK < origin < last + _SAME_CLOCK:
        notes += [f"{path} has another clock than the log, and starts with it."] * bool(origins)
        origin = first
    elif not is_log and first - origin > config.period:
        notes.append(f"{path} starts {duration(first - origin)} after the log does.")
    elif not is_log and origin > last > first:
        notes.append(f"{path} ends {duration(origin - last)} before the log starts.")
    return [
        Issue(time - origin, {key: Series(t - origin, v) for key, (t, v) in timetable.items()})
        for time, timetable in issues
    ]


def _of_table(path: Path, config: Config, notes: list[str], is_log: bool) -> list[Issue]:
    """A column for each key. All of it is known from the start, and an empty cell says nothing."""
    cells, keys = open_table(path, config.table), forecast_keys(config)
    wanted = {key.casefold(): key for key, setting in keys.items() if setting or not is_log}
    places: dict[str, int] = {}
    for place, name in enumerate(cells.names):
        key = wanted.get(name.casefold()) or wanted.get(unit_of(name)[0].casefold())
        if key and places.setdefault(key, place) != place:
            raise DataError(f"{path} has several columns called {key}; keep one.")
    if not places:
        if is_log:
            return []
        raise DataError(f"{path} has no column to forecast. Name one of: {', '.join(keys)}.")
    used = {*places.values(), time_column(cells, config.table, list(places.values()))}
    if not is_log and (others := [n for i, n in enumerate(cells.names) if n and i not in used]):
        notes.append(f"{path}: {', '.join(others)} cannot be forecast, and is left out.")
    own_notes: list[str] = []
    times, table, _ = read_columns(
        cells, config.table, list(places.values()), own_notes, config.period
    )
    notes += [] if is_log else [f"{path}: {note}" for note in own_notes]
    if times is None and not is_log:
        notes.append(
            f"{path} has no column of times, so its rows are taken to be {duration(config.period)} "
            "apart. If they are not, add a column called time."
        )
    times, timetable = config.period * np.arange(len(table)) if times is None else times, {}
    for key, column in zip(places, table.T):
        is_given = ~np.isnan(column + times) & ~(np.isinf(column) & isinstance(cells, LongCells))
        if not (is_given.any() and np.abs(column[is_given]).max() < HUGE):
            raise DataError(f"{path}: the column {key} is empty, or holds an infinite value.")
        if (np.diff(times[is_given]) < 0).any():
            raise DataError(f"{path}: its times go back, and those of a forecast must rise.")
        timetable[key] = Series(times[is_given], column[is_given])
    return [Issue(-np.inf, timetable)]


def _of_bag(path: Path, config: Config, notes: list[str], is_log: bool) -> list[Issue]:
    """Each message on a `forecast` topic is known from when it came, or else from its stamp."""
    from udsmpc_ros.data.logs.bags.bag import Bag  # rosbags is slow to import.

    issues = []
    with Bag(path) as bag:
        topics = [
            name
            for name, topic in bag.topics.items()
            if name.rsplit("/", 1)[-1] == "forecast" and topic.type == TRAJECTORY
        ]
        for topic, nanoseconds, message in bag.messages(topics):
            received = nanoseconds / 1e9
            start = stamp_of(message) or received
            try:
                timetable = from_message(config, message, start)
            except DataError as error:
                notes.append(f"{path}: a forecast on {topic} was refused. {error}")
                continue
            issues.append(
                Issue(received if abs(received - start) < _SAME_CLOCK else start, timetable)
            )
    if not issues and not is_log:
        raise DataError(f"{path} has no usable {TRAJECTORY} on a topic called forecast.")
    return sorted(issues, key=lambda issue: issue.time)
