"""A table's times: the names that their column goes by, their unit, and their order."""

import re
from pathlib import Path

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.logs.tables.cells import unit_of
from udsmpc_ros.data.logs.tables.values import SECONDS
from udsmpc_ros.errors import DataError

_TIME_NAMES = re.compile(
    r"(?:\w+\.)?_*(t|tout|time|millis|micros|time[ _]?stamp|stamp"
    r"|date[ _/]?time|elapsed([ _]time)?|seconds|zeit|temps|tiempo)"
    r"(?:[ _/]+(?:in )?(\w+))?",
    re.IGNORECASE,
)
_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nsec nanosecond nanoseconds",
        "us": "us µs μs micros usec microsecond microseconds",
        "ms": "ms msec millis millisecond milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }.items()
    for spelling in spellings.split()
}
# Seconds since 1970, from the year 2001 to 2096. Such a date gives its own unit away.
_EPOCH = (1e9, 4e9)
# Whole numbers this far apart are taken for ns and us. From the last, they may well be ms.
_NS_APART, _US_APART, _MS_APART = 2e6, 2e3, 10
# A spreadsheet's day numbers of the years 1970 to 2100, and what loggers are set to.
_SERIAL = (25_569, 73_051)
_USUAL_SECONDS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
# The unit is judged by this many rows.
_MOST_TIMES = 100_000


def named_time(names: list[str], taken: list[int]) -> int | None:
    """The position of the column whose header says that it holds the times."""
    found = [
        (name == "T", len(match[1]) == 1, place)
        for place, name in enumerate(unit_of(name)[0] for name in names)
        if (match := _TIME_NAMES.fullmatch(name)) and place not in taken
        if match[2] is None or match[2].lower() in _UNITS
    ]
    return min(found)[2] if found and not min(found)[0] else None  # A capital T is a temperature.


def stamp_columns(names: list[str]) -> tuple[int, int] | None:
    """The positions of a ROS stamp's seconds and nanoseconds, where they have a column each."""
    for place, name in enumerate(names):
        if match := re.fullmatch(r"(.*stamp[._/])secs?", name):
            parts = [f"{match[1]}{own}" for own in ("nanosec", "nsec", "nsecs")]
            if part := next((own for own in parts if own in names), None):
                return place, names.index(part)
    return None


def seconds_in(unit: str) -> float | None:
    """Of a unit such as `ms`, or netCDF's `minutes since 2024-01-01`."""
    return SECONDS.get(_UNITS.get([*unit.lower().split(), ""][0], ""))


def time_unit(
    settings: Table, name: str, times: Array, period: float | None, notes: list[str]
) -> str:
    """As set; or as the header says; or as the numbers show, with a note; or seconds."""
    name, unit = unit_of(name)
    words = unit.split()[:1] if unit else re.split(r"[ _/]", name)
    first = words[0].lower() if words[0].lower() in ("ms", "us", "ns") else ""  # As in ms_today.
    if stated := settings.time_unit or _UNITS.get(words[-1].lower(), first):
        return stated
    if unit and not unit.isdecimal():
        notes.append(f"The times' unit, {unit}, is not known. Check it, and set table.time_unit.")
    times = np.unique(times[np.isfinite(times)][:_MOST_TIMES])
    if len(times) < 2:
        return "s"
    apart, dates = float(np.median(np.diff(times))), ("s", "ms", "us", "ns")
    for unit in dates[1:]:
        if _EPOCH[0] < times[0] * SECONDS[unit] < _EPOCH[1] and apart * SECONDS[unit] >= 1e-4:
            return unit
    is_serial = _SERIAL[0] < times[0] < _SERIAL[1] and apart <= 1
    if _are_days(apart, is_serial, period):
        unit = "d"
    elif is_serial and apart < 1 and period is None:
        unit = "s"
    elif (times != times.round()).any() or apart < _MS_APART:
        return "s"
    elif period is not None:
        fitting = [unit for unit in dates if abs(apart * SECONDS[unit] / period - 1) < 0.05]
        if fitting:
            unit = fitting[0]
        elif apart % 60 and apart >= _US_APART * max(period, 1):  # No period could hold such rows.
            unit = "ns" if apart >= _NS_APART else "us"
        else:
            return "s"
        if unit == "s":
            return unit
    elif apart % 60 == 0 or apart < _US_APART:
        unit = "s"
    else:
        unit = "ns" if apart >= _NS_APART else "us"
    notes.append(
        f"The times name no unit, and are taken to be in {unit}: rows are "
        f"{apart * SECONDS[unit]:g} s apart. If that is wrong, set table.time_unit."
    )
    return unit


def _are_days(apart: float, is_serial: bool, period: float | None) -> bool:
    """Whether times count days, as a spreadsheet's do once their format is lost.

    Rows 10 s apart would otherwise come at 8,640 Hz, which is no rate that anyone sets.
    """
    seconds, rate = apart * SECONDS["d"], 1 / apart
    if period is not None:
        if abs(max(round(period / seconds), 1) * seconds / period - 1) > 0.05:
            return False
        if is_serial:
            return True
    nearness = min(abs(seconds / usual - 1) for usual in _USUAL_SECONDS)
    if seconds > 100:  # As seconds, these would be rates that a logger may well have.
        return is_serial and nearness < 0.01
    is_round_rate = abs(float(f"{rate:.2g}") / rate - 1) < 1e-4
    return not is_round_rate and (is_serial or nearness < 1e-3)


def in_order(
    path: Path, times: Array, table: Array, is_long: bool, notes: list[str]
) -> tuple[Array, Array]:
    """The rows oldest first. Sparse ones of one time are joined."""
    if np.isinf(times).any():
        times = np.where(np.isfinite(times), times, np.nan)
    if is_long:
        order = np.argsort(times, kind="stable")
        times, table = times[order], table[order]
    steps = np.diff(times[~np.isnan(times)])
    if (steps <= 0).all() and (steps < 0).any():  # Newest first.
        times, table, steps = times[::-1], table[::-1], -steps[::-1]
    if (steps == 0).any() and table.size:
        starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
        crowded = (np.add.reduceat(np.isfinite(table), starts, dtype=int) > 1).any(axis=1)
        if is_long or not crowded.any():
            last = np.maximum.reduceat(np.isfinite(table) * np.c_[: len(table)], starts)
            times = times[starts]
            table = np.take_along_axis(table, np.maximum(last, starts[:, None]), 0)
        elif (steps == 0).sum() > max(len(steps) / 3, 2):
            raise DataError(
                f"{path}: most rows repeat the time of the row before, so the times are too "
                "coarse. Save them with more digits, or set table.time_column to none "
                "and state table.spacing."
            )
    if (steps < 0).any():
        notes.append(f"The time goes back {(steps < 0).sum()} times; each starts a new run.")
    return times, table
