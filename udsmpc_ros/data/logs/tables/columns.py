"""Finding a table's columns, and reading them as numbers and times."""

import re
from dataclasses import replace
from itertools import chain

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.data.logs.tables import values
from udsmpc_ros.data.logs.tables.arrays import ArrayCells
from udsmpc_ros.data.logs.tables.cells import Cells, unit_of
from udsmpc_ros.data.logs.tables.joined import JoinedCells
from udsmpc_ros.data.logs.tables.long_format import LongCells
from udsmpc_ros.data.logs.tables.times import in_order, named_time, stamp_columns, time_unit
from udsmpc_ros.errors import DataError

# The most column names that a message lists.
_MOST_LISTED = 60


def find_column(cells: Cells, wanted: str | int, setting: str) -> int:
    """A column's position, from its header with or without the unit, or from a position.

    The group or file that a header starts with may be left out.
    """
    if isinstance(wanted, int):
        if wanted >= cells.width:
            raise DataError(
                f"{cells.path} has columns 0 to {cells.width - 1}, and {setting} is {wanted}."
            )
        return wanted
    plain = [unit_of(name)[0] for name in cells.names]
    for names, key in (
        (cells.names, wanted),
        (plain, wanted),
        ([_loose(name) for name in cells.names], _loose(wanted)),
        ([_loose(name) for name in plain], _loose(wanted)),
        *(_within_groups(cells, own, wanted) for own in (cells.names, plain)),
    ):
        if names.count(key) > 1:
            others = {cells.names[i]: i for i, name in enumerate(names) if name == key}
            remedy = f"one of: {_listed(list(others))}" if len(others) > 1 else "a position"
            raise DataError(
                f"{cells.path} has several columns called {wanted}; set {setting} to {remedy}."
            )
        if key in names:
            return names.index(key)
    if not cells.names:
        raise DataError(f"{cells.path} has no header; set {setting} to a position from 0.")
    raise DataError(
        f"{cells.path} has no column {wanted}; set {setting} to one of: {_listed(cells.names)}."
    )


def _within_groups(cells: Cells, names: list[str], wanted: str) -> tuple[list[str], str]:
    """The names cut down to the end that is wanted, where they have it. A dot may part them too."""
    if not isinstance(cells, JoinedCells | ArrayCells):
        return [], wanted
    key = "." + _loose(wanted).replace("/", ".").lstrip(".")
    return [f".{_loose(name)}".replace("/", ".")[-len(key) :] for name in names], key


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    rest = f", and {more} more that `udsmpc identify` lists" if more > 0 else ""
    return ", ".join(names[:_MOST_LISTED]) + rest


def time_column(cells: Cells, settings: Table, taken: list[int]) -> int | None:
    """The position of the times: as set, or by header, or a first column of dates."""
    if isinstance(cells, LongCells | JoinedCells):
        return 0
    wanted = settings.time_column
    if wanted is not None:
        return None if wanted == "none" else find_column(cells, wanted, "table.time_column")
    if cells.clock is not None and cells.clock not in taken:
        return cells.clock
    if (place := named_time(cells.names, taken)) is not None:
        return place
    if (stamp := stamp_columns(cells.names)) is not None:
        return stamp[0]
    _, row = next(cells.rows(), (0, []))
    clocks = [i for i, cell in enumerate(row) if ":" in cell and values.is_clock([cell])]
    # A workbook's column of dates alone reads as midnight, and the times are beside it.
    return min(clocks, key=lambda i: row[i].endswith("T00:00:00"), default=None)


def read_columns(
    cells: Cells, settings: Table, places: list[int], notes: list[str], period: float | None = None
) -> tuple[Array | None, Array, str]:
    """The times in seconds if any are known, some columns as numbers, and the times' own unit."""
    if isinstance(cells, JoinedCells):
        return *_read_joined(cells, settings, places, notes, period), "s"
    clock = time_column(cells, settings, places)
    wanted = places + ([] if clock is None else [clock])
    read, place, unit = [], 0, "s"
    try:
        mark = cells.mark or {"point": ".", "comma": ","}.get(settings.decimal or "")
        pieces = chain.from_iterable(zip(*map(cells.column, wanted)))
        mark = mark or values.decimal_mark(pieces, cells.separator)
        for place in wanted:
            name = cells.names[place] if cells.names else ""
            if place != clock:
                read.append(_numbers(cells, place, mark))
            elif (stamp := stamp_columns(cells.names)) and stamp[0] == place:
                read.append(_numbers(cells, place, mark) + _numbers(cells, stamp[1], mark) / 1e9)
            elif settings.date_format or values.is_clock(chain.from_iterable(cells.column(place))):
                read.append(_clock_times(cells, place, name, settings, notes))
            else:
                counted = _numbers(cells, place, mark)
                unit = time_unit(settings, name, counted, period, notes)
                read.append(counted if unit == "s" else counted * values.SECONDS[unit])
    except values.CellError as error:
        label = cells.names[place] if cells.names else place
        where = f"{cells.path}, line {cells.line_of(error.row)}, column {label}"
        is_date = place == clock and "cannot" in str(error)
        forms = " Other forms of date take table.date_format." if is_date else ""
        raise DataError(f"{where}: {error}{forms}") from None
    except DataError as error:
        raise DataError(f"{cells.path}: {error}") from None
    if len(places) == 1:
        table = read[0][:, None]
    else:
        table = np.transpose(read[: len(places)]).reshape(len(read[0]) if read else 0, len(places))
    if clock is None:
        spacing = settings.spacing or cells.spacing
        return None if spacing is None else spacing * np.arange(len(table)), table, unit
    if settings.spacing:
        notes.append("The table has times, so table.spacing needs table.time_column: none.")
    return *in_order(cells.path, read[-1], table, isinstance(cells, LongCells), notes), unit


def _read_joined(
    cells: JoinedCells, settings: Table, places: list[int], notes: list[str], period: float | None
) -> tuple[Array, Array]:
    """A row for each time at which any of these columns has one."""
    sources, times, tables = [cells.sources[place - 1] for place in places], [], []
    for number in dict.fromkeys(number for number, _ in sources):
        own = [i for i, source in enumerate(sources) if source[0] == number]
        part, said = cells.parts[number], list[str]()
        stated = replace(settings, time_column="none" if part.clock is None else part.clock)
        when, table, _ = read_columns(
            part.cells, stated, [sources[i][1] for i in own], said, period
        )
        assert when is not None
        notes += [f"{part.name}: {note}".lstrip(": ") for note in said]
        times.append(when)
        tables.append(np.full((len(table), len(places)), np.nan))
        tables[-1][:, own] = table
    if len(times) < 2:
        return (times[0], tables[0]) if times else (np.empty(0), np.empty((0, 0)))
    return in_order(cells.path, np.concatenate(times), np.vstack(tables), True, notes)


def _numbers(cells: Cells, place: int, mark: str) -> Array:
    if isinstance(cells, ArrayCells) and cells.arrays[place].dtype != object:
        return cells.arrays[place].astype(float)
    if (place, mark) not in cells.parsed:
        parts = [np.empty(0)]
        for piece in progress(cells.column(place), "convert", cells.pieces):
            try:
                parts.append(values.numbers(piece, mark))
            except values.CellError as error:
                raise values.CellError(sum(map(len, parts)) + error.row, str(error)) from None
        cells.parsed[place, mark] = np.concatenate(parts)
    return cells.parsed[place, mark]


def _clock_times(cells: Cells, place: int, name: str, settings: Table, notes: list[str]) -> Array:
    """`01:30` is an hour and a half, unless the header or `table.time_unit` speaks of minutes."""
    if (key := (place, settings.date_format)) not in cells.parsed:
        column = list(chain.from_iterable(cells.column(place)))
        cells.parsed[key] = values.clock_times(column, settings.date_format)
    times, first = cells.parsed[key], next(filter(None, next(cells.column(place))), "")
    if settings.date_format or not re.fullmatch(r"\d+:\d\d", first) or np.nanmax(times % 60):
        return times
    if settings.time_unit == "min" or re.search(r"(?<![:\w])(m+|min):s|\bmin\b", name, re.I):
        return times / 60
    if settings.time_unit != "h" and not re.search(r"h:m", name, re.I):
        notes.append(
            f"{first} is taken as hours and minutes. For minutes and seconds, set "
            "table.time_unit to min."
        )
    return times


def _loose(name: str) -> str:
    return re.sub(r"[\s_]+", "", name).casefold()
