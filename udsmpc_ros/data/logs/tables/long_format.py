"""Long tables, whose rows each hold a tag, a time and a value, as historians export them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from udsmpc_ros.data.logs.tables.cells import MISSING, SWITCH, Cells, is_value, unit_of
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns

_TAG = re.compile(
    r"_?(tag|tag_?(name|id|path)|name|entity_id|field|variable|signal|sensor|topic|key|metric|channel|point)",
    re.I,
)
_VALUE = re.compile(r"_?(value|val|state|reading)", re.I)
# The lines by which a file's form is judged. That reaches past a preamble, and stays quick.
_LOOK_AHEAD = 200


@dataclass
class LongCells(Cells):
    """The same table with a column for each tag. Its rows are sparse, and in any order.

    A tag's own row that holds no value, such as `unavailable`, reads as infinity.
    """

    source: Cells | None = None
    #: The source's columns of the time, the tag and the value.
    places: tuple[int, int, int] = (0, 0, 0)
    tags: dict[str, int] = field(default_factory=dict)

    def column(self, place: int) -> Iterator[list[str]]:
        assert self.source is not None
        clock, tag, value = self.places
        pieces = zip(self.source.column(tag), self.source.column(value if place else clock))
        for tags, cells in pieces:
            own = (self.tags.get(name, -1) for name in tags)
            if place:
                yield [
                    "" if i != place else "inf" if cell.lower() in MISSING else cell
                    for i, cell in zip(own, cells)
                ]
            else:
                yield [cell if i > 0 else "" for i, cell in zip(own, cells)]

    @property
    def pieces(self) -> int:
        assert self.source is not None
        return self.source.pieces

    def line_of(self, row: int) -> int:
        assert self.source is not None
        return self.source.line_of(row)


def pivoted(cells: Cells, clock: int | None) -> Cells:
    """A long table made wide. Any other is returned as it is.

    A table is long if its header says so, or if it has only one column of numbers beside the times
    and a column of words that repeat.
    """
    if clock is None:
        return cells
    sample = [row for _, row in islice(cells.rows(), _LOOK_AHEAD)]
    filled = {
        p: [row[p] for row in sample if row[p].lower() not in MISSING]
        for p in range(cells.width)
        if p != clock
    }
    switches = {p for p, own in filled.items() if own and all(c.lower() in SWITCH for c in own)}
    numeric = [p for p, own in filled.items() if any(map(is_value, own)) and p not in switches]
    words = [place for place, own in filled.items() if own and place not in {*numeric, *switches}]
    names = [unit_of(name)[0].replace(" ", "_") for name in cells.names] or [""] * cells.width
    values = [place for place in filled if _VALUE.fullmatch(names[place])]
    tags = [place for place in filled if _TAG.fullmatch(names[place])]
    if not (values and tags):
        values, tags = numeric or list(switches), words
        values = values if len(values) == 1 else []
    if not (values and tags):
        return cells
    counts = {p: Counter(filter(None, chain.from_iterable(cells.column(p)))) for p in tags}
    tag = max(tags, key=lambda place: len(counts[place]))
    found = counts[tag]
    if len(found) < 2 or 2 * len(found) > found.total():
        return cells
    check_columns(cells.path, len(found) + 1)
    header = [cells.names[clock] if cells.names else "time", *found]
    columns = {name: place for place, name in enumerate(found, 1)}
    return LongCells(
        cells.path,
        "",
        cells.first,
        cells.separator,
        header,
        len(header),
        cells.notes,
        clock=0,
        mark=cells.mark,
        source=cells,
        places=(clock, tag, values[0]),
        tags=columns,
    )
