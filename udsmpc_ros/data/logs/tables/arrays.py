"""Columns that a binary file gives, in the form of a table's cells."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.logs.tables.cells import Cells
from udsmpc_ros.data.logs.tables.formats.groups import Group, of_usual_length, with_unit
from udsmpc_ros.data.logs.tables.times import named_time

# Columns are written out as text this many rows at a time, and only where that is asked for.
_BLOCK = 4096


@dataclass
class ArrayCells(Cells):
    """Numbers and dates are read already. A line's number is its row's, from 1."""

    arrays: list[Array] = field(default_factory=list)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        first = [next(self.column(place)) for place in range(self.width)]
        return enumerate(map(list, islice(zip(*first), _BLOCK)), 1)

    def column(self, place: int) -> Iterator[list[str]]:
        values = self.arrays[place]
        for start in range(0, len(values), _BLOCK):
            yield [str(cell).strip() for cell in values[start : start + _BLOCK].tolist()]

    @property
    def pieces(self) -> int:
        return -(-len(self.arrays[0]) // _BLOCK)

    def line_of(self, row: int) -> int:
        return row + 1


def cells_of(path: Path, group: Group, notes: list[str]) -> ArrayCells:
    """Dates and durations become seconds. The first of dates stands in for a column of times."""
    names, arrays = list(group.columns), list(group.columns.values())
    times = [i for i, own in enumerate(arrays) if own.dtype.kind in "mM"]
    for i in times:
        since = arrays[i] - np.datetime64(0, "s") if arrays[i].dtype.kind == "M" else arrays[i]
        names[i], arrays[i] = with_unit(names[i], "s"), since / np.timedelta64(1, "s")
    clock = named_time(names, [])
    cells = ArrayCells(path, "", (1, 0), "\t", names, len(names), notes, arrays=arrays)
    cells.spacing, cells.mark = group.spacing, "."
    cells.clock = times[0] if clock is None and times else clock
    return cells


def with_clocks(groups: list[Group]) -> list[Group]:
    """Each group that has no times takes those of another as long: a parent's, or the nearest."""
    clocks = [(group, place) for group in groups if (place := _clock(group)) is not None]
    for group in groups:
        if _clock(group) is None and (fitting := [c for c in clocks if len(c[0]) == len(group)]):
            owner, place = max(fitting, key=lambda c: _shared_depth(c[0].name, group.name))
            name = list(owner.columns)[place]
            group.columns = {name: owner.columns[name], **group.columns}
    return groups


def is_timed(group: Group) -> bool:
    """Whether the times of its rows are known."""
    return bool(group.spacing) or _clock(group) is not None


def side_by_side(groups: list[Group], notes: list[str]) -> Group:
    """Groups with no times as one table, of those columns that are equally long."""
    columns = {
        f"{group.name}/{name}".lstrip("/"): values
        for group in groups
        for name, values in group.columns.items()
    }
    return Group("", of_usual_length(columns, notes))


def _clock(group: Group) -> int | None:
    return cells_of(Path(), group, []).clock


def _shared_depth(first: str, second: str) -> int:
    pairs = zip(first.split("/"), second.split("/"))
    return next((i for i, (a, b) in enumerate(pairs) if a != b), first.count("/") + 1)
