"""Cells to numbers and times. What could be read in two ways is refused, not guessed."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.logs.tables.cells import MISSING, SWITCH
from udsmpc_ros.errors import DataError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_NOISE = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "D": "e"} | dict.fromkeys("'\u2019=\"\xa0\u202f\u2009")
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_CLOCK = r"(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))?\s*([ap]m)?"
_DATE = re.compile(
    rf"(\d{{1,4}})[-/.](\d\d?)[-/.](\d{{1,4}})(?:[T ,]+{_CLOCK}\s*(z|utc|[-+]\d\d:?(?:\d\d)?)?)?",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?")
_NAMED_MONTH = re.compile(r"(?:(\d\d?)[ -]([a-z]{3,})|([a-z]{3,}) (\d\d?)),?[ -](\d{4})", re.I)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class CellError(DataError):
    """A cell that cannot be read. `row` is its place in the column."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def decimal_mark(columns: Iterable[list[str]], separator: str) -> str:
    """The decimal mark that the cells show. `1,234` shows nothing: it may be a thousand."""
    open_cell = None
    for column in columns:
        joined = "".join(column)
        for cell in column if "." in joined or "," in joined else ():
            marks = [mark for mark in cell if mark in ".,"]
            if not marks or ":" in cell or not cell[-1].isdigit():
                continue
            if len(set(marks)) == 2 or not re.fullmatch(_GROUPED.format(marks[0]), cell):
                return marks[-1]
            if len(marks) > 1:
                return "." if marks[0] == "," else ","
            open_cell = open_cell or cell
    if open_cell and ("," in open_cell or separator == ";"):
        raise DataError(
            f"{open_cell} may hold a decimal mark or a thousands mark; "
            "set table.decimal to point or comma."
        )
    return "."


def numbers(cells: list[str], mark: str) -> Array:
    """A column's numbers, with NaN for a missing cell."""
    joined, other = "\n".join(cells), "," if mark == "." else "."
    if "_" not in joined and other not in joined:
        plain = cells if mark == "." else joined.replace(",", ".").split("\n")
        with suppress(ValueError):
            return np.array(
                [cell or "nan" for cell in plain] if "" in plain else plain, dtype=float
            )
    return _each(cells, lambda cell: _number(cell, mark))


def _month_as_number(cell: str) -> str:
    """`14 Mar 2024 ...` or `March 14, 2024 ...` as `2024-3-14 ...`. Anything else stays."""
    match = _NAMED_MONTH.match(cell)
    if match is None or (name := (match[2] or match[3])[:3].lower()) not in _MONTHS:
        return cell
    return f"{match[5]}-{_MONTHS.index(name) + 1}-{match[1] or match[4]}{cell[match.end() :]}"


def is_clock(cells: Iterable[str]) -> bool:
    """Whether a column holds dates or times of day."""
    first = _month_as_number(next((cell for cell in cells if cell.lower() not in MISSING), ""))
    return bool(_DATE.fullmatch(first) or re.fullmatch(_CLOCK, first.removeprefix("-"), re.I))


def clock_times(cells: list[str], date_format: str | None) -> Array:
    """Seconds from dates or from times of day, which may pass midnight."""
    if date_format:
        return _each(cells, lambda cell: _epoch(datetime.strptime(cell, date_format)))
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            return np.array(cells, dtype="datetime64[us]").astype(np.int64) / 1e6
    cells = [_month_as_number(cell) for cell in cells]
    if not any(_DATE.fullmatch(cell) for cell in cells[:100]):
        times = _each(cells, _time_of_day)
        known = ~np.isnan(times)
        times[known] += 86400 * np.cumsum(np.diff(times[known], prepend=times[known][:1]) < -43200)
        return times
    readings, errors = [], []
    for day_first in (True, False):
        try:
            readings.append(_each(cells, lambda cell, first=day_first: _date(cell, first)))  # type: ignore[misc]
        except CellError as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.row)
    steps = [np.diff(times) for times in readings]
    if not np.allclose(steps[0], steps[-1], rtol=0, atol=1e-3, equal_nan=True):
        raise CellError(
            0,
            "the dates can be read day first or month first; set table.date_format, "
            "such as '%d/%m/%Y %H:%M:%S'.",
        )
    return readings[0]


def _each(cells: list[str], read: Callable[[str], float]) -> Array:
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        if cell.lower() not in MISSING:
            try:
                values[row] = read(cell)
            except (ValueError, OverflowError):
                raise CellError(
                    row, f"cannot read {cell[:40]!r}; fix the cell, or empty it to make a gap."
                ) from None
    return values


def _number(cell: str, mark: str) -> float:
    if cell.lower() in SWITCH:
        return SWITCH[cell.lower()]
    text, other = cell.translate(_NOISE), "," if mark == "." else "."
    whole = text.split(mark)[0]
    for group in (other, " "):
        if re.fullmatch(_GROUPED.format(group), whole):
            text = text.replace(group, "")
    if other in text or "_" in text:
        raise ValueError(cell)
    return float(text.replace(mark, "."))


def _time_of_day(cell: str) -> float:
    if (match := re.fullmatch(_CLOCK, cell.removeprefix("-"), re.I)) is None:
        raise ValueError(cell)
    return _seconds(*match.groups()) * (-1 if cell[0] == "-" else 1)


def _seconds(
    hours: str, minutes: str, seconds: str | None, part: str | None, half: str | None
) -> float:
    if seconds is None and part is not None:  # A spreadsheet's mm:ss.0
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{part or 0}")


def _date(cell: str, day_first: bool) -> float:
    if (match := _DATE.fullmatch(cell)) is None:
        raise ValueError(cell)
    first, second, third, *clock, zone = match.groups()
    if len(first) == 4:
        year, month, day = first, second, third
    else:
        year = third
        day, month = (first, second) if day_first or "." in cell[:3] else (second, first)
    midnight = _epoch(datetime(int(year) + 2000 * (len(year) < 3), int(month), int(day)))
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    shift = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in (zone or "") else 1)
    return midnight + (_seconds(*clock) if clock[0] else 0) - shift


def _epoch(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
