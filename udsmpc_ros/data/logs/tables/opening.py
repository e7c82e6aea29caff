"""From files to tables with a column for each signal, and which files belong together."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.logs.once import once
from udsmpc_ros.data.logs.tables import arrays
from udsmpc_ros.data.logs.tables.cells import Cells, read_cells
from udsmpc_ros.data.logs.tables.columns import read_columns, time_column
from udsmpc_ros.data.logs.tables.formats import contents
from udsmpc_ros.data.logs.tables.formats.groups import Groups
from udsmpc_ros.data.logs.tables.formats.largest_table import check_unpacked
from udsmpc_ros.data.logs.tables.joined import JoinedCells, Part, joined
from udsmpc_ros.data.logs.tables.long_format import pivoted
from udsmpc_ros.errors import DataError

#: One file, a folder of files, or files that are one log together.
Files = Path | tuple[Path, ...]
_IN_FOLDERS = (".csv", ".tsv", ".parquet")
# In seconds since 1970: times from here on, the year 2001, are dates.
_DATES = 1e9
# Two tables with the same dates, to this share of their span, are no two runs of one rig, whatever
# their headers.
_SAME_SPAN = 0.1


def tables_in(folder: Path) -> tuple[Path, ...]:
    """Those that an exporter may have written, one for each topic."""
    files = (own for own in folder.iterdir() if own.suffix.lower() in _IN_FOLDERS)
    return tuple(sorted(own for own in files if own.is_file() and own.name[0] != "."))


def open_table(files: Files, settings: Table) -> Cells:
    """A table of any format, with a column for each signal."""
    if isinstance(files, tuple):
        return _open_together(files, settings)
    if files.is_dir():
        return _open_together(tables_in(files), settings)
    key = (files, settings.encoding, settings.sheet)
    cells = once(key, lambda: _read(files, settings))
    if isinstance(cells, JoinedCells):
        return cells
    clock = time_column(cells, settings, [])
    return once((*key, clock), lambda: pivoted(cells, clock))


def together(paths: Sequence[Path], settings: Table) -> list[Files]:
    """The logs among these tables. Those that overlap in time and hold other signals are one."""
    if len(paths) < 2:
        return list(paths)
    logs: list[list[tuple[Path, Part, tuple[float, float]]]] = []
    for path in paths:
        part = _part(path, "", settings)
        span = _span(part, settings)
        for log in logs:
            overlaps = any(span[0] <= other[1] and other[0] <= span[1] for _, _, other in log)
            if overlaps and not any(
                (part.repeats(own) or path.name == file.name) and not _same_dates(span, other)
                for file, own, other in log
            ):
                log.append((path, part, span))
                break
        else:
            logs.append([(path, part, span)])
    return [log[0][0] if len(log) == 1 else tuple(path for path, *_ in log) for log in logs]


def runs_in(folder: Path, settings: Table) -> list[Files]:
    """The logs in a folder: itself, unless some of its tables are runs of the same signals."""
    cells = open_table(folder, settings)
    if not (isinstance(cells, JoinedCells) and cells.further_runs and cells.path == folder):
        return [folder]
    logs = together([part.cells.path for part in cells.parts], settings)
    return logs if len(logs) > 1 else [folder]


def _read(path: Path, settings: Table) -> Cells:
    notes: list[str] = []
    found = contents(path, settings, notes)
    return read_cells(path, found, notes) if isinstance(found, str) else _of(path, found, notes)


def _of(path: Path, found: Groups, notes: list[str]) -> Cells:
    """A binary file's groups as one table."""
    groups = arrays.with_clocks([group for group in found.groups if len(group)])
    if not groups:
        raise DataError(f"{path} holds no rows of numbers.")
    if len(groups) == 1 and not groups[0].name:
        return arrays.cells_of(path, groups[0], notes)
    if not (timed := [group for group in groups if arrays.is_timed(group)]):
        return arrays.cells_of(path, arrays.side_by_side(groups, notes), notes)
    if others := [name for own in groups if not arrays.is_timed(own) for name in own.columns]:
        notes.append(f"{', '.join(others[:10])}: left out, since no times are as many.")
    parts = []
    for group in timed:
        own = arrays.cells_of(path, group, notes)
        wide = pivoted(own, own.clock) if any(a.dtype == object for a in own.arrays) else own
        parts.append(Part(group.name, wide, wide.clock))
    cells = joined(path, parts, notes)
    cells.loop = found.loop
    cells.further_runs = _further_runs(parts)
    return cells


def _open_together(paths: tuple[Path, ...], settings: Table) -> Cells:
    if len(paths) == 1:
        return open_table(paths[0], settings)
    check_unpacked(paths[0].parent, sum(path.stat().st_size for path in paths))
    # Whole words that all names start with, such as the bag's, are dropped.
    starts = [paths[0].stem[: end.end()] for end in re.finditer(r"[\W_]", paths[0].stem)]
    shared = max((s for s in ["", *starts] if all(p.stem.startswith(s) for p in paths)), key=len)
    parts, notes = [], []
    for path in paths:
        try:
            part = _part(path, path.stem.removeprefix(shared) or path.stem, settings)
            if np.isnan(_span(part, settings)[0]):
                raise DataError(f"{path} has no single column of times.")
        except DataError as error:  # Exporters write a file for topics of text, too.
            notes.append(f"{path.name} is left out. {error}")
            continue
        parts.append(part)
        notes += [f"{path.name}: {note}" for note in part.cells.notes]
    if not parts:
        raise DataError(" ".join(notes))
    cells = joined(paths[0].parent, parts, notes)
    spans = [_span(part, settings) for part in parts]
    cells.further_runs = {i for i in _further_runs(parts) if not _same_dates(spans[i], spans[0])}
    return cells


def _further_runs(parts: list[Part]) -> set[int]:
    return {i for i, own in enumerate(parts) if any(map(own.repeats, parts[:i]))}


def _part(path: Path, name: str, settings: Table) -> Part:
    cells = open_table(path, settings)
    return Part(name, cells, time_column(cells, settings, []))


def _span(part: Part, settings: Table) -> tuple[float, float]:
    """Its first and last time, or NaN where it has no one clock."""
    if part.clock is None or isinstance(part.cells, JoinedCells):
        return np.nan, np.nan
    times = read_columns(part.cells, settings, [], [])[0]
    assert times is not None
    return float(np.fmin.reduce(times)), float(np.fmax.reduce(times))


def _same_dates(first: tuple[float, float], second: tuple[float, float]) -> bool:
    apart = max(abs(a - b) for a, b in zip(first, second))
    return first[0] > _DATES and apart <= _SAME_SPAN * (first[1] - first[0])
