"""Tables that each have their own times, as one: a file for each topic, or a file's groups."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from udsmpc_ros.data.logs.tables.cells import Cells, unit_of

# What exporters write beside the signals of every topic.
_BOOKKEEPING = re.compile(r"header|stamp|frame|(^|\W)(seq|n?secs?|nanosec)$|layout|^$", re.I)


@dataclass
class Part:
    """One of the tables, with the position of its times, if it has a column for them."""

    name: str
    cells: Cells
    clock: int | None

    @property
    def signals(self) -> set[str]:
        """Its headers, without their units."""
        names = (unit_of(own)[0] for i, own in enumerate(self.cells.names) if i != self.clock)
        return {name for name in names if not _BOOKKEEPING.search(name)}

    def repeats(self, other: "Part") -> bool:
        """Whether the two may be runs of one rig: a state and an input take two columns."""
        if not (self.cells.names or other.cells.names):
            return self.cells.width > 2
        return len(self.signals & other.signals) >= 2


@dataclass
class JoinedCells(Cells):
    """Column 0 stands for the times. The others are called `part/column`."""

    parts: list[Part] = field(default_factory=list)
    #: For each of those, the number of its part, and its position there.
    sources: list[tuple[int, int]] = field(default_factory=list)
    #: The states and the inputs, where the format itself tells them.
    loop: tuple[list[str], list[str]] = ([], [])
    #: The numbers of the parts that hold a further run of an earlier one's signals.
    further_runs: set[int] = field(default_factory=set)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return iter(())


def joined(path: Path, parts: list[Part], notes: list[str]) -> JoinedCells:
    """The parts' columns side by side."""
    sources = [
        (number, place)
        for number, part in enumerate(parts)
        for place in range(part.cells.width)
        if place != part.clock
    ]
    names = ["time (s)"]
    for number, place in sources:
        own = parts[number].cells.names
        name = (own[place] if own else "") or f"column{place}"
        names.append(f"{parts[number].name}/{name}" if parts[number].name else name)
    return JoinedCells(
        path, "", (1, 0), "\t", names, len(names), notes, clock=0, parts=parts, sources=sources
    )
