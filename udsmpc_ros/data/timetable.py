"""Forecasts with times of their own, as a message or a table gives them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.declaration import value_of
from udsmpc_ros.config.forecast_keys import setting_of
from udsmpc_ros.errors import DataError


class Series(NamedTuple):
    """Rising times in seconds, and a value for each."""

    times: Array
    values: Array

    @property
    def end(self) -> float:
        """The last value lasts as long as the one before it did. A lone one lasts for ever."""
        return float(2 * self.times[-1] - self.times[-2]) if len(self.times) > 1 else np.inf


#: By the keys of `Controller.set_forecast`.
Timetable = dict[str, Series]


class Issue(NamedTuple):
    """A timetable, and the time from which it is known."""

    time: float
    timetable: Timetable


def from_message(config: Config, message: Any, start: float) -> Timetable:
    """From a `JointTrajectory` whose `time_from_start` counts from this time."""
    names, points = list(message.joint_names), message.points
    if not names or not points:
        raise DataError("It needs joint_names, and at least one point.")
    if len(set(names)) < len(names):
        raise DataError(f"It names {max(names, key=names.count)} twice.")
    if any(len(point.positions) != len(names) for point in points):
        raise DataError("Each point needs a position for each of the joint_names.")
    times = np.array([p.time_from_start.sec + 1e-9 * p.time_from_start.nanosec for p in points])
    if (np.diff(times) <= 0).any():
        raise DataError("Its time_from_start must rise from point to point.")
    timetable = {}
    for name, values in zip(names, np.transpose([point.positions for point in points])):
        setting_of(config, name)
        if not np.abs(values).max() < HUGE:
            raise DataError(f"The values of {name} are not all finite.")
        timetable[name] = Series(start + times, values)
    return timetable


def merged(old: Timetable, new: Timetable, since: float = -np.inf) -> Timetable:
    """Each new series replaces the old from its first time on. Only times `since` then matter."""
    both = old | new
    for key in old.keys() & new.keys():
        times, values = old[key]
        first = max(int(np.searchsorted(times, since, "right")) - 1, 0)
        kept = slice(first, int(np.searchsorted(times, new[key].times[0])))
        both[key] = Series(*map(np.concatenate, zip((times[kept], values[kept]), new[key])))
    return both


def in_the_end(issues: Iterable[Issue]) -> Timetable:
    """What held at each time, by the last word on it."""
    timetable: Timetable = {}
    for issue in issues:
        timetable = merged(timetable, issue.timetable)
    return timetable


def sampled(config: Config, key: str, series: Series, times: Array) -> Array:
    """For periods that start at these times.

    A measured signal runs straight from point to point. A price or a limit holds from each point
    on, and counts in the period whose middle it covers. Before the first, the setting holds.
    """
    if not (setting := setting_of(config, key)):
        return np.interp(times, *series)
    stated = value_of(config, setting)
    before = series.values[0] if stated is None or np.isinf(stated) else stated
    places = np.searchsorted(series.times, times + config.period / 2, "right")
    return np.asarray(np.append(before, series.values)[places])
