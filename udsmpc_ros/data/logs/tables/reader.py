"""A table's columns as the signals of a configuration."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.sampling import Sample, Sampler
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.data.logs.recording import Recording, record
from udsmpc_ros.data.logs.tables.cells import Cells
from udsmpc_ros.data.logs.tables.columns import find_column, read_columns
from udsmpc_ros.data.logs.tables.dense import dense_samples
from udsmpc_ros.data.logs.tables.joined import JoinedCells
from udsmpc_ros.data.logs.tables.long_format import LongCells
from udsmpc_ros.data.logs.tables.on_change import held_between_changes
from udsmpc_ros.data.logs.tables.opening import Files, open_table
from udsmpc_ros.data.logs.tables.uneven import on_grid
from udsmpc_ros.errors import DataError

# A table is sparse if some input is empty in more than half of the rows that hold a state.
_SPARSE = 0.5


def read_table(files: Files, config: Config) -> Recording:
    """Read the configured signals. A row's input acts from that row's time until the next's."""
    cells, notes = open_table(files, config.table), list[str]()
    path = cells.path
    signals = [config.signals[name] for name in config.states + config.inputs + config.measured]
    places = columns_of(cells, config)
    times, table, _ = read_columns(cells, config.table, places, notes, config.period)
    for signal, column in zip(signals, table.T):
        if not np.isfinite(column).any():
            raise DataError(
                f"{path}: the column of {signal.name} is empty; check its `column`. If it holds "
                "formulas, open the file in a spreadsheet and save it, which stores their values."
            )
    if times is None:
        times = config.period * np.arange(len(table))
        if config.table.time_column is None:
            notes.append(
                "No time column was found, so rows are taken as one period apart. "
                "Set table.time_column to a column, or state table.spacing."
            )
    elif (span := np.nan_to_num(np.fmax.reduce(times) - np.fmin.reduce(times))) < config.period:
        raise DataError(
            f"{path}: its times span {span:.3g} s, which is less than one period. Check "
            "period and table.time_unit; a spreadsheet's date numbers are in days, `d`."
        )
    is_sparse = isinstance(cells, LongCells) or (
        isinstance(cells, JoinedCells) and np.isnan(table).any() and len(cells.parts) > 1
    )
    if (held := held_between_changes(config, times, table, notes)) is not None:
        (times, table), is_sparse = held, True
    has_state = np.isfinite(table[:, : len(config.states)]).any(axis=1)
    others = np.isfinite(table[:, len(config.states) :])[has_state]
    if is_sparse or others.mean(axis=0).min() < _SPARSE:
        sampler = Sampler(config, recorded=True)
        samples: Iterable[Sample | Array | None] = _messages(config, sampler, times, table)
    else:
        sampler = Sampler(config, exact=True)
        samples = dense_samples(config, sampler, *on_grid(config, times, table))
    return record(str(path), config, sampler, samples, cells.notes + notes)


def columns_of(cells: Cells, config: Config) -> list[int]:
    """The positions of the states, the inputs and the measured signals."""
    signals = [config.signals[name] for name in config.states + config.inputs + config.measured]
    return [
        find_column(cells, s.name if s.column is None else s.column, f"signals.{s.name}.column")
        for s in signals
    ]


def _messages(
    config: Config, sampler: Sampler, times: Array, table: Array
) -> Iterator[Sample | None]:
    """A sparse table has a row for each message, and a command holds over its empty cells."""
    inputs = range(len(config.states), len(config.states) + len(config.inputs))
    for time, row in zip(progress(map(float, times), "sample", len(times)), table):
        cells = [cell for cell in enumerate(row.tolist()) if math.isfinite(cell[1] + time)]
        if cells:
            yield sampler.feed([cell for cell in cells if cell[0] not in inputs], time)
            sampler.feed([cell for cell in cells if cell[0] in inputs], time)
