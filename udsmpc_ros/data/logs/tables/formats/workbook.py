"""Excel's .xlsx, by openpyxl. A formula gives the value that was saved with it."""

import datetime
import io
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils.datetime import to_excel

from udsmpc_ros.data.logs.tables.formats.groups import reading
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns, check_unpacked
from udsmpc_ros.errors import DataError

# A sheet is judged by the numbers in this many of its rows.
_LOOK_AHEAD = 2000


def workbook_text(path: Path, raw: bytes, wanted: str | None, notes: list[str]) -> str:
    """One sheet, with tabs between its cells."""
    with reading(path, "workbook"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return _text(path, _sheet(path, book, wanted, notes))


def _sheet(path: Path, book: Any, wanted: str | None, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the rows.
    if wanted is not None:
        if wanted not in sheets:
            raise DataError(
                f"{path} has no sheet {wanted}; set table.sheet to one of: {', '.join(sheets)}."
            )
        return sheets[wanted]
    numbers = {
        name: sum(
            isinstance(cell, int | float)
            for row in islice(sheet.values, _LOOK_AHEAD)
            for cell in row
        )
        for name, sheet in sheets.items()
    }
    shown = {
        name for name, count in numbers.items() if count and sheets[name].sheet_state == "visible"
    }
    best = max(numbers, key=lambda name: (name in shown, numbers[name]))
    if others := [name for name, count in numbers.items() if count and name != best]:
        notes.append(f"The sheet {best} is read. For {' or '.join(others)}, set table.sheet.")
    return sheets[best]


def _text(path: Path, sheet: Any) -> str:
    lines, size = [], 0
    for row in sheet.values:
        lines.append("\t".join(_cell(value, sheet.parent.epoch) for value in row))
        size += len(lines[-1]) + 1
        check_columns(path, lines[-1].rstrip("\t").count("\t") + 1)
        check_unpacked(path, size)  # One long shared string may fill any number of cells.
    return "\n".join(lines)


def _cell(value: object, epoch: datetime.datetime) -> str:
    """A duration is written as on a clock, so that no unit in its header can scale it again."""
    if isinstance(value, datetime.datetime) and value.year <= epoch.year + 1:
        value = datetime.timedelta(to_excel(value, epoch))  # A time of day that has passed 24 h.
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 6), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())
