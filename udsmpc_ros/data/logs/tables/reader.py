"""A table's columns as the signals of a configuration."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.live.sampling import Sample, Sampler
from udsmpc_ros.data.logs.recording import Recording, record
from udsmpc_ros.data.logs.tables import values
from udsmpc_ros.data.logs.tables.cells import Cells, read_cells, unit_of
from udsmpc_ros.data.logs.tables.long_format import LongCells, pivoted
from udsmpc_ros.data.logs.tables.times import in_order, named_time, time_unit
from udsmpc_ros.errors import DataError

# A table is sparse if some input is empty in more than half of the rows that hold a state.
_SPARSE = 0.5


def open_table(path: Path, settings: Table) -> Cells:
    """A table of any format, with a column for each signal."""
    cells = read_cells(path, settings)
    return pivoted(cells, time_column(cells, settings, []))


def read_table(path: Path, config: Config) -> Recording:
    """Read the configured signals. A row's input acts from that row's time until the next's."""
    cells = open_table(path, config.table)
    signals = [config.signals[name] for name in config.states + config.inputs + config.measured]
    places = [
        find_column(cells, s.name if s.column is None else s.column, f"signals.{s.name}.column")
        for s in signals
    ]
    times, table = read_columns(cells, config.table, places, config.period)
    for signal, column in zip(signals, table.T):
        if not np.isfinite(column).any():
            raise DataError(f"{path}: the column of {signal.name} is empty; check its `column`.")
    if (
        times is not None
        and (span := np.ptp(times[~np.isnan(times)].tolist() or [0])) < config.period
    ):
        raise DataError(
            f"{path}: its times span {span:.3g} s, which is less than one period. Check period and "
            "table.time_unit; a spreadsheet's date numbers are in days, `d`."
        )
    if times is None:
        times = config.period * np.arange(len(table))
        if config.table.time_column is None:
            cells.notes.append(
                "No time column was found, so rows are taken as one period apart. "
                "Set table.time_column to a column, or to none."
            )
    has_state = np.isfinite(table[:, : len(config.states)]).any(axis=1)
    others = np.isfinite(table[has_state, len(config.states) :])
    if isinstance(cells, LongCells) or others.mean(axis=0).min() < _SPARSE:
        sampler = Sampler(config, recorded=True)
        samples = _messages(config, sampler, times, table)
    else:
        sampler = Sampler(config, exact=True)
        samples = _samples(config, sampler, times, table)
    return record(str(path), config, sampler, samples, cells.notes)


def _messages(
    config: Config, sampler: Sampler, times: Array, table: Array
) -> Iterator[Sample | None]:
    """A sparse table has a row for each message, and a command holds over its empty cells."""
    inputs = range(len(config.states), len(config.states) + len(config.inputs))
    for time, row in zip(times.tolist(), table):
        cells = [cell for cell in enumerate(row.tolist()) if math.isfinite(cell[1] + time)]
        if cells:
            yield sampler.feed([cell for cell in cells if cell[0] not in inputs], time)
            sampler.feed([cell for cell in cells if cell[0] in inputs], time)


def _samples(
    config: Config, sampler: Sampler, times: Array, table: Array
) -> Iterator[Sample | None]:
    n, m = len(config.states), len(config.inputs)
    steps = np.diff(times[~np.isnan(times)])
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else config.period
    last = -math.inf
    for time, row in zip(times.tolist(), table):
        if math.isnan(time):
            continue
        if (
            time
            > last + max(1.5 * usual, usual + config.timing.tolerance * config.period)
            > -math.inf
        ):
            # Rows are missing, and nobody knows what the input did meanwhile.
            sampler.feed([(n + i, math.nan) for i in range(m)], last + usual)
        last = time
        cells = list(enumerate(row.tolist()))
        # An empty state cell is a message that never came.
        present = [cell for cell in cells[:n] if math.isfinite(cell[1])]
        yield sampler.feed(cells[n + m :] + present, time)
        sampler.feed(cells[n : n + m], time)


def find_column(cells: Cells, wanted: str | int, setting: str) -> int:
    """A column's position, from its header with or without the unit, or from a position."""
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
    ):
        if names.count(key) > 1:
            raise DataError(
                f"{cells.path} has several columns called {wanted}; set {setting} to a position."
            )
        if key in names:
            return names.index(key)
    if not cells.names:
        raise DataError(f"{cells.path} has no header; set {setting} to a position from 0.")
    raise DataError(
        f"{cells.path} has no column {wanted}; set {setting} to one of: {', '.join(cells.names)}."
    )


def time_column(cells: Cells, settings: Table, taken: list[int]) -> int | None:
    """The position of the times: as set, or by header, or a first column of dates."""
    if isinstance(cells, LongCells):
        return 0
    wanted = settings.time_column
    if wanted is not None:
        return None if wanted == "none" else find_column(cells, wanted, "table.time_column")
    if (place := named_time(cells.names, taken)) is not None:
        return place
    _, row = next(cells.rows(), (0, []))
    return next((i for i, cell in enumerate(row) if ":" in cell and values.is_clock([cell])), None)


def read_columns(
    cells: Cells, settings: Table, places: list[int], period: float | None = None
) -> tuple[Array | None, Array]:
    """The times in seconds, if the table has any, and some columns as numbers."""
    clock = time_column(cells, settings, places)
    wanted = places + ([] if clock is None else [clock])
    lines: list[int] = []
    columns: list[list[str]] = [[] for _ in wanted]
    for number, row in cells.rows():
        lines.append(number)
        for column, place in zip(columns, wanted):
            column.append(row[place])
    read, place = [], 0
    try:
        mark = {"point": ".", "comma": ","}.get(settings.decimal or "")
        mark = mark or values.decimal_mark(columns, cells.separator)
        for place, column in zip(wanted, columns):
            if place != clock:
                read.append(values.numbers(column, mark))
            elif settings.date_format or values.is_clock(column):
                read.append(values.clock_times(column, settings.date_format))
            else:
                counted = values.numbers(column, mark)
                name = cells.names[place] if cells.names else ""
                cells.time_unit = cells.time_unit or time_unit(
                    cells, settings, name, counted, period
                )
                read.append(counted * values.SECONDS[cells.time_unit])
    except values.CellError as error:
        label = cells.names[place] if cells.names else place
        where = f"{cells.path}, line {lines[error.row]}, column {label}"
        is_date = place == clock and "cannot" in str(error)
        forms = " Other forms of date take table.date_format." if is_date else ""
        raise DataError(f"{where}: {error}{forms}") from None
    except DataError as error:
        raise DataError(f"{cells.path}: {error}") from None
    table = np.transpose(read[: len(places)]).reshape(len(lines), len(places))
    return (
        (None, table)
        if clock is None
        else in_order(cells, read[-1], table, isinstance(cells, LongCells))
    )


def _loose(name: str) -> str:
    return re.sub(r"[\s_]+", "", name).casefold()
