"""Other programs' files, each known by its content: as plain text, or as groups of columns."""

from importlib import import_module
from pathlib import Path

from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.logs.tables.formats import arduino, labview
from udsmpc_ros.data.logs.tables.formats.groups import Groups
from udsmpc_ros.data.logs.tables.formats.largest_table import MAX_BYTES
from udsmpc_ros.errors import DataError
from udsmpc_ros.text import decode

# A file's first bytes, and the module that reads it. Those are slow to import.
_MARKS = {b"PAR1\x15": "parquet", b"\x89HDF": "hdf5", b"TDSm": "tdms", b"ULog\x01": "ulog"}


def contents(path: Path, settings: Table, notes: list[str]) -> str | Groups:
    """What a file holds. What is left out on the way is added to `notes`."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise DataError(
            f"{path} has {size / 1e6:,.0f} MB and would need about {size * 8 / 1e9:.1f} GB of "
            f"memory. The limit is {MAX_BYTES / 1e6:.0f} MB; split it, or record a bag."
        )
    raw = path.read_bytes()
    if kind := _binary_kind(path, raw):
        del raw
        found: Groups = import_module(f"{__name__}.{kind}").read(path, notes)
        return found
    if raw.startswith(b"PK\3\4") and b"xl/workbook" in raw:
        from udsmpc_ros.data.logs.tables.formats.workbook import workbook_text

        return workbook_text(path, raw, settings.sheet, notes)
    text = decode(raw, settings.encoding)
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")) or "\0" in text[:4000]:
        raise DataError(f"{path} is not a text table; unpack it, or save it as CSV or .xlsx.")
    return (
        labview.plain_table(path, text)
        if labview.is_measurement(text)
        else arduino.plain_table(text)
    )


def _binary_kind(path: Path, raw: bytes) -> str:
    if (raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:30]) or (
        path.suffix == ".mat" and 0 in raw[:4]
    ):
        return "matlab"
    if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
        return "parquet"
    if raw[512:516] == b"\x89HDF":  # After a block of the user's own.
        return "hdf5"
    return next((kind for mark, kind in _MARKS.items() if raw.startswith(mark)), "")
