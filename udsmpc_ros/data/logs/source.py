"""Any source of data, by its path."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from udsmpc_ros.config import Config
from udsmpc_ros.config.sections import Table
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.buffer import Buffer
from udsmpc_ros.data.imputation import completed
from udsmpc_ros.data.logs.clipping import without_clipped
from udsmpc_ros.data.logs.recording import Recording
from udsmpc_ros.data.logs.tables.opening import Files, open_table, runs_in, tables_in, together
from udsmpc_ros.data.logs.tables.reader import columns_of, read_table
from udsmpc_ros.data.storage import load_buffer
from udsmpc_ros.data.trajectory import Trajectory
from udsmpc_ros.errors import DataError

Data = Trajectory | Sequence[Trajectory] | str | os.PathLike[str]
# ROS 1, MCAP, SQLite, and either of the last two packed by zstd.
_BAG_MARKS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3", b"\x28\xb5\x2f\xfd")


def kind_of(path: str | os.PathLike[str]) -> str:
    """Whether a path holds a "bag", a "table" or a saved "buffer"."""
    path = Path(path)
    if not path.exists():
        raise DataError(f"{path} does not exist; check the path.")
    if path.is_dir() and tables_in(path) and not any(map(_is_of_bag, path.iterdir())):
        return "table"
    if path.is_dir() or path.suffix in (".db3", ".mcap", ".zstd") or path.name == "metadata.yaml":
        return "bag"
    try:
        with path.open("rb") as file:
            start = file.read(40) if path.is_file() else b""
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    if start.startswith(_BAG_MARKS):
        return "bag"
    return "buffer" if path.suffix == ".npz" or b"header.npy" in start else "table"


def _is_of_bag(path: Path) -> bool:
    return path.is_file() and kind_of(path) == "bag"


def is_bag(path: str | os.PathLike[str]) -> bool:
    """Whether a log is a bag and not a table. A saved buffer is refused."""
    kind = kind_of(path)
    if kind == "buffer":
        raise DataError(f"{path} is a saved buffer, not a log; name it in the setting `data`.")
    return kind == "bag"


def read_log(path: str | os.PathLike[str], config: Config) -> Recording:
    """Read a table or a bag, and sample its signals onto the control period."""
    if not is_bag(path):
        return read_table(Path(path), config)
    from udsmpc_ros.data.logs.bags.reader import read_bag  # rosbags is slow to import.

    return read_bag(Path(path), config)


def logs_among(paths: Sequence[Path], settings: Table, config: Config | None = None) -> list[Files]:
    """Each bag, and each table with all the signals of `config`, is one. Others may be joined."""

    def is_whole(path: Path) -> bool:
        if len(paths) == 1 or is_bag(path) or path.is_dir():
            return True
        with suppress(DataError):
            return config is not None and bool(columns_of(open_table(path, settings), config))
        return False

    whole = [path for path in paths if is_whole(path)]
    logs = [*whole, *together([path for path in paths if path not in whole], settings)]
    logs.sort(key=lambda log: paths.index(log if isinstance(log, Path) else log[0]))
    return [
        run
        for log in logs
        for run in (
            runs_in(log, settings)
            if isinstance(log, Path) and log.is_dir() and not is_bag(log)
            else [log]
        )
    ]


def read_files(files: Files, config: Config) -> Recording:
    """Read one of `logs_among`."""
    return read_log(files, config) if isinstance(files, Path) else read_table(files, config)


def fill_buffer(
    buffer: Buffer, config: Config, data: Data | None
) -> tuple[list[str], dict[str, Any]]:
    """Put `data` into the buffer. Return any notes on reading it, and a saved buffer's state."""
    notes: list[str] = []
    if data is None:
        return notes, {}
    if not isinstance(data, str | os.PathLike):
        runs: list[Any] = list(data) if isinstance(data, Sequence) else [data]
        if not all(isinstance(run, Trajectory) for run in runs):
            raise DataError("data must be a Trajectory(x, u), a list of them, or a path.")
    elif kind_of(data) == "buffer":
        return notes, load_buffer(data, config, buffer)
    else:
        recording = without_clipped(read_log(data, config), config)
        runs, notes = [recording.trajectory()], recording.notes
    buffer.extend([completed(unwrapped(run, config), config) for run in runs])
    return notes, {}
