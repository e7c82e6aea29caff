"""Text to rows of cells: the separator, the header, and the lines that are no data."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns
from udsmpc_ros.errors import DataError

# In order of trust: a comma can also be a decimal mark, and a space can be anywhere.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENTS = ("#", "%", "//")
_NUMERIC = re.compile(r"['=\"]*[-+−(]?\s?[.,]?\d[\d.,:/'’\s\-+−eEdDTZ]*(?:[AaPp][Mm]|UTC)?[)\"%]*")  # noqa: RUF001
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SUMMARIES = ("total", "sum", "mean", "average")
# The lines by which a file's form is judged. That reaches past a preamble, and stays quick.
_LOOK_AHEAD = 200
MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?", "—", "\\n"}
# What spreadsheets, Arduino and historians write where they have no number.
_ERRORS = ("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#n/a")
MISSING |= {*_ERRORS, "ovf", "unavailable", "unknown"}
#: What a switch reads, in lower case.
SWITCH = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}
# Where fewer than this share of the lines are short, a short one has been torn.
_RARELY = 0.1
# Text is cut into cells about this many characters at a time, which bounds the memory.
_BLOCK = 1 << 18


@dataclass
class Cells:
    """A table's text. `names` is empty where there is no header."""

    path: Path
    text: str
    #: The first line of data: its number, and its place in the text.
    first: tuple[int, int]
    separator: str
    names: list[str]
    width: int
    notes: list[str]
    #: The separators of a whole line, where nearly all lines have that many; else 0.
    whole: int = 0
    #: The seconds between rows, where the file states that in place of times.
    spacing: float | None = None
    #: The position of the times, and the decimal mark, where the file leaves no doubt of them.
    clock: int | None = None
    mark: str | None = None
    #: The columns that have been read as numbers, by their position and how they were read.
    parsed: dict[tuple[int, str | None], Array] = field(default_factory=dict)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The first rows of data with their line numbers, for a look at the table."""
        return self._rows(_lines(self.text, *self.first))

    def column(self, place: int) -> Iterator[list[str]]:
        """A column's cells, in several pieces."""
        return (columns[place].split("\n") for _, columns in self._blocks)

    @property
    def pieces(self) -> int:
        """How many pieces a column comes in."""
        return len(self._blocks)

    def line_of(self, row: int) -> int:
        """The line number of a row of data."""
        return int(np.concatenate([numbers for numbers, _ in self._blocks])[row])

    @cached_property
    def _blocks(self) -> list[tuple[Sequence[int], list[str]]]:
        """The one pass over the text: line numbers, and each column's cells joined by newlines.

        Of a long text, only the start is kept after it.
        """
        (number, start), text = self.first, self.text
        blocks: list[tuple[Sequence[int], list[str]]] = []
        for _ in progress(range(start, len(text), _BLOCK), "read"):
            if start >= len(text):
                break
            end = text.find("\n", start + _BLOCK) + 1 or len(text)
            piece = text[start:end].removesuffix("\n")
            count = piece.count("\n") + 1
            if columns := self._plain_columns(piece):
                blocks.append((range(number, number + count), columns))
            elif rows := list(self._rows(_lines(piece, number))):
                numbers, cells = zip(*rows)
                blocks.append((array("l", numbers), ["\n".join(own) for own in zip(*cells)]))
            number, start = number + count, end
        self.text = text[: text.find("\n", self.first[1] + 10 * _BLOCK) + 1 or len(text)]
        return blocks

    def _plain_columns(self, piece: str) -> list[str]:
        """What `_rows` would give, where every line is whole, unquoted and starts with a value."""
        mark, count = re.escape(self.separator), max(self.whole + 1, self.width)
        first = r"[-+]?\d[\d.:/eETZ+-]*"
        if self.separator == " ":
            line = rf' *{first}(?: +[^\s"]+){{{count - 1}}} *'
        else:
            first += r"(?: \d[\d.:]*)?" if self.separator == "," else r"[\d.:, ]*"
            line = rf'{first}(?:{mark}[^{mark}"\n]*){{{self.width - 1}}}'
            line += mark * (count - self.width)
        if "\u200b" in piece or re.search(rf"\n(?!{line}\n)(?!\Z)", f"\n{piece}\n"):
            return []
        if self.separator == " ":
            cells = piece.split()
        else:
            cells = piece.replace("\n", self.separator).split(self.separator)
            if not piece.isascii() or any(gap in piece for gap in set(" \t") - {self.separator}):
                cells = list(map(str.strip, cells))
        return ["\n".join(cells[place::count]) for place in range(self.width)]

    def _rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        """The rows of data among some lines. Repeated headers and a footer are passed over."""
        text_at = None
        for number, line in lines:
            if _is_comment(line):
                continue
            row = _split(line, self.separator)
            if not any(row):
                continue
            if not any(map(is_value, row)) and not all(cell.lower() in MISSING for cell in row):
                if row != self.names[: len(row)]:
                    text_at = text_at or number
                continue
            if row[0].lower().rstrip(":") in _SUMMARIES:
                self._note(f"Line {number} is a summary, and is passed over.")
                continue
            if text_at:
                self._note(f"Line {text_at} holds no numbers, and is passed over.")
                text_at = None
            if len(row) < self.width and (
                self.separator == " " or line.count(self.separator) < self.whole
            ):
                # Nothing shows which cells it has lost. Within the table, it leaves a gap.
                self._note(f"Line {number} is cut short, and is passed over.")
                if self.first[0] < number < self._last_line:
                    yield number, [""] * self.width
                continue
            if self.separator == "\t" and not any(map(is_value, row[self.width : self.width + 1])):
                del row[self.width :]  # A remark in a sheet's margin.
            if len(row) > self.width:
                raise DataError(
                    f"{self.path}, line {number}: {len(row)} cells where the table has "
                    f"{self.width} columns, so it is unclear which is which. Fix the line; "
                    "with decimal commas, separate cells with semicolons."
                )
            yield number, row + [""] * (self.width - len(row))

    @cached_property
    def _last_line(self) -> int:
        return self.text.rstrip().count("\n") + 1

    def _note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < 10:
            self.notes.append(note)


def read_cells(path: Path, text: str, notes: list[str]) -> Cells:
    """Find how a table is laid out."""
    lines = list(
        islice((entry for entry in _lines(text) if not _is_comment(entry[1])), _LOOK_AHEAD)
    )
    sample = [line for _, line in lines]
    separator = max(_SEPARATORS, key=lambda candidate: _score(sample, candidate))
    rows = [_split(line, separator) for line in sample]
    widths = Counter(len(row) for row in rows if _is_data(row))
    if not widths:
        raise DataError(f"{path} holds no rows of numbers.")
    counts = [line.count(separator) for line in sample]
    of_data = Counter(count for count, row in zip(counts, rows) if _is_data(row))
    whole = of_data.most_common(1)[0][0] if separator != " " else 0
    if sum(times for count, times in of_data.items() if count < whole) > max(
        _RARELY * of_data.total(), 1
    ):
        whole = 0  # This writer leaves out empty cells at a line's end.
    # In a sparse table, no row may be as wide as the table.
    is_sparse = sum("" in row for row in rows if _is_data(row)) > of_data.total() / 4
    usual = max(widths) if is_sparse else widths.most_common(1)[0][0]
    check_columns(path, usual)
    first = next(
        i
        for i, row in enumerate(rows)
        if _is_data(row) and (2 * len(row) > usual or 0 < whole <= counts[i])
    )
    # A first row with one bad cell is still a row, and is not to be lost without a word.
    if first > 1 and counts[first - 1] == counts[first] > 1 and any(map(is_value, rows[first - 1])):
        first -= counts[first - 2] == counts[first] and not any(map(is_value, rows[first - 2]))
    above = [line for i, line in islice(_lines(text), 10 * _LOOK_AHEAD) if i < lines[first][0]]
    names = _header(above, separator, usual)
    start = 0
    for _ in range((number := lines[first][0]) - 1):
        start = text.index("\n", start) + 1
    width = len(names) or max(widths)
    return Cells(path, text, (number, start), separator, names, width, notes, whole)


def _lines(text: str, number: int = 1, start: int = 0) -> Iterator[tuple[int, str]]:
    """The lines from `start` on that are not blank, numbered from `number`."""
    matches = enumerate(re.compile(r"^.*", re.MULTILINE).finditer(text, start), number)
    return ((i, match[0]) for i, match in matches if match[0].strip())


def unit_of(name: str) -> tuple[str, str]:
    """`Time (sec)` as its name and its unit."""
    match = _UNIT.search(name)
    return (name[: match.start()].strip(), match[1].strip()) if match else (name, "")


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(_COMMENTS) and not line.lstrip(' "').lower().startswith(
        _ERRORS
    )


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date, a time or a switch's position."""
    return cell[:1] != "" and (_NUMERIC.fullmatch(cell) is not None or cell.lower() in SWITCH)


def _is_data(row: list[str]) -> bool:
    """Whether a row looks like data. A title may hold a date, and a table a column of words."""
    values = sum(map(is_value, row))
    return values >= 2 or (values == 1 and all(is_value(c) or c.lower() in MISSING for c in row))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [c.strip('"') for c in re.findall(r'"[^"]*"|\S+', line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip().strip("\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _score(lines: list[str], separator: str) -> float:
    """The share of lines that the separator cuts into several values, in rough steps."""
    rows = [_split(line, separator) for line in lines]
    good = sum(sum(map(is_value, row)) >= 2 for row in rows) / max(len(rows), 1)
    if separator == "," and good and not any(", " in line for line in lines):
        # In `0,5 1,5` the commas are decimal marks. The cells between them give that away.
        good *= not any(re.fullmatch(r"\d+\s+[-+]?\d+", cell) for row in rows for cell in row)
    return round(good + 0.2)


def _header(above: list[str], separator: str, width: int) -> list[str]:
    """The names in the lines above the data, with the units that a second line may hold."""
    found: list[list[str]] = []
    # A row of data whose other cells are errors looks like a header, but for its number.
    wordy = [line for line in above if not any(map(is_value, _split(line, separator)))]
    if wordy and above[-1] not in wordy and len(_split(wordy[-1], separator)) >= width:
        above = wordy
    for line in reversed(above):
        bare = (
            re.sub(r"^\s*(#+|%|//)", "", line)
            if line.lstrip("#")[:1] != separator.strip()
            else line
        )
        row = _split(bare if bare.strip() else line, separator)
        if separator == " " and len(row) != width:
            row = _split(re.sub(r"\s{2,}", "\t", bare.strip()), "\t")
            if len(row) != width:
                row = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", bare)
        fits = len(row) == width or (len(row) > width and separator != " ")
        if fits and not all(re.fullmatch(r"[-=:+]*", cell) for cell in row):
            found.append([cell.strip("'") for cell in row])
            if len(found) == 2:
                break
    if len(found) == 2 and _are_units(found[0]):
        units = [unit.strip("()[]") for unit in found[0]] + [""] * len(found[1])
        return [f"{name} ({unit})" if unit else name for name, unit in zip(found[1], units)]
    return found[0] if found else []


def _are_units(row: list[str]) -> bool:
    known = {"s", "sec", "ms", "us", "ns", "min", "h", "%", "-", "°c", "degc", "rad", "m/s", "pa"}
    return any(cell.lower() in known or cell.startswith(("(", "[")) for cell in row)
