"""Text to rows of cells: the separator, the header, and the lines that are no data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from udsmpc_ros.errors import DataError
from udsmpc_ros.text import decode

MAX_BYTES = 300_000_000
MAX_COLUMNS = 2000

# In order of trust: a comma can also be a decimal mark, and a space can be anywhere.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENTS = ("#", "%", "//")
_NUMERIC = re.compile(r"['=\"]*[-+−(]?\s?[.,]?\d[\d.,:/'’\s\-+−eEdDTZ]*(?:[AaPp][Mm]|UTC)?[)\"%]*")  # noqa: RUF001
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SUMMARIES = ("total", "sum", "mean", "average")
_LOOK_AHEAD = 200
MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?", "—", "\\n"}


@dataclass
class Cells:
    """A table's lines, from the first of data. `names` is empty where there is no header."""

    path: Path
    lines: list[tuple[int, str]]
    separator: str
    names: list[str]
    width: int
    notes: list[str]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row of data with its line number. Repeated headers and a footer are passed over."""
        text_at = None
        for number, line in self.lines:
            row = _split(line, self.separator)
            if not any(row):
                continue
            if not any(map(_is_value, row)) and not all(cell.lower() in MISSING for cell in row):
                if row != self.names[: len(row)]:
                    text_at = text_at or number
                continue
            if row[0].lower().rstrip(":") in _SUMMARIES:
                self._note(f"Line {number} is a summary, and is passed over.")
                continue
            if text_at:
                self._note(f"Line {text_at} holds no numbers, and is passed over.")
                text_at = None
            if len(row) > self.width or (self.separator == " " and len(row) < self.width):
                if len(row) < self.width and number == self.lines[-1][0]:
                    self._note(f"Line {number} is cut short, and is passed over.")
                    continue
                raise DataError(
                    f"{self.path}, line {number}: {len(row)} cells where the table has "
                    f"{self.width} columns, so it is unclear which is which. Mend the line; "
                    "with decimal commas, separate cells with semicolons."
                )
            yield number, row + [""] * (self.width - len(row))

    def _note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < 10:
            self.notes.append(note)


def read_cells(path: Path, encoding: str | None) -> Cells:
    """Find how a table is laid out."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise DataError(
            f"{path} has {size / 1e6:,.0f} MB and would need about {size * 8 / 1e9:.1f} GB of "
            f"memory. The limit is {MAX_BYTES / 1e6:.0f} MB; split it, or record a bag."
        )
    raw = path.read_bytes()
    text = decode(raw, encoding)
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")) or "\0" in text[:4000]:
        raise DataError(f"{path} is not a text table; unpack it, or save it as CSV.")
    numbered = [(i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [entry for entry in numbered if not _is_comment(entry[1])]
    sample = [line for _, line in lines[:_LOOK_AHEAD]]
    separator = max(_SEPARATORS, key=lambda candidate: _score(sample, candidate))
    rows = [_split(line, separator) for line in sample]
    widths = Counter(len(row) for row in rows if _is_data(row))
    if not widths:
        raise DataError(f"{path} holds no rows of numbers.")
    usual = widths.most_common(1)[0][0]
    if usual > MAX_COLUMNS:
        raise DataError(f"{path} has {usual:,} columns; the limit is {MAX_COLUMNS:,}.")
    first = next(i for i, row in enumerate(rows) if _is_data(row) and 2 * len(row) > usual)
    above = [line for i, line in islice(numbered, 10 * _LOOK_AHEAD) if i < lines[first][0]]
    names = _header(above, separator, usual)
    return Cells(path, lines[first:], separator, names, len(names) or max(widths), [])


def unit_of(name: str) -> tuple[str, str]:
    """`Time (sec)` as its name and its unit."""
    match = _UNIT.search(name)
    return (name[: match.start()].strip(), match[1].strip()) if match else (name, "")


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(_COMMENTS) and not line.upper().startswith("#N/A")


def _is_value(cell: str) -> bool:
    return cell[:1] != "" and _NUMERIC.fullmatch(cell) is not None


def _is_data(row: list[str]) -> bool:
    """Whether a row looks like data. A title may hold a date, and a table a column of words."""
    values = sum(map(_is_value, row))
    return values >= 2 or (values == 1 and all(_is_value(c) or c.lower() in MISSING for c in row))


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
    good = sum(sum(map(_is_value, row)) >= 2 for row in rows) / max(len(rows), 1)
    if separator == "," and good and not any(", " in line for line in lines):
        # In `0,5 1,5` the commas are decimal marks. The cells between them give that away.
        good *= not any(re.fullmatch(r"\d+\s+[-+]?\d+", cell) for row in rows for cell in row)
    return round(good + 0.2)


def _header(above: list[str], separator: str, width: int) -> list[str]:
    """The names in the lines above the data, with the units that a second line may hold."""
    found: list[list[str]] = []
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
