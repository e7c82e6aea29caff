"""The largest table that is read, whether it comes plain or packed."""

from pathlib import Path

from udsmpc_ros.errors import DataError

#: Limits on a table once it is unpacked, since it is held in memory.
MAX_BYTES = 300_000_000
MAX_COLUMNS = 2000


def check_unpacked(path: Path, size: float) -> None:
    """Refuse a file that holds more than the limit once it is unpacked."""
    if size > MAX_BYTES:
        raise DataError(
            f"{path} unpacks to more than the limit of {MAX_BYTES / 1e6:.0f} MB; split it, or save "
            "only the signals that are needed."
        )


def check_columns(path: Path, count: int) -> None:
    """Refuse a table that is too wide."""
    if count > MAX_COLUMNS:
        raise DataError(f"{path} has {count:,} columns; the limit is {MAX_COLUMNS:,}.")
