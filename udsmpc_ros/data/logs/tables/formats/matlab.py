"""MATLAB's .mat up to version 7, by scipy: vectors, matrices, and structures that hold them."""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns, check_unpacked
from udsmpc_ros.errors import DataError

_HEADER_BYTES, _COMPRESSED = 128, 15
_PIECE = 1 << 24
# A number takes about so many bytes as text.
_TEXT_BYTES = 10


def matlab_text(path: Path, raw: bytes, notes: list[str]) -> str:
    """The series of the commonest length, a column each, with tabs between them."""
    if raw.startswith(b"MATLAB 7.3"):
        raise DataError(f"{path} is a MAT-file of version 7.3; save it again with the option -v7.")
    try:
        if raw.startswith(b"MATLAB "):
            _check_unpacked(path, raw)
        variables = loadmat(io.BytesIO(raw), simplify_cells=True)
    except DataError:
        raise
    except Exception as error:  # Damage surfaces as errors of struct, zlib and scipy.
        raise DataError(f"{path} is a damaged MAT-file ({error!r}); save it again.") from None
    series = dict(
        pair
        for name, value in variables.items()
        if name[:2] != "__"
        for pair in _series(name, value)
    )
    if not series:
        raise DataError(
            f"{path} holds no vector of numbers. A table or timeseries object cannot be read; "
            "save its columns as variables, or use writetable."
        )
    counts: Counter[int] = Counter()
    for values in series.values():
        counts[len(values)] += values.size
    length = max(counts, key=counts.__getitem__)
    if others := [name for name, values in series.items() if len(values) != length]:
        notes.append(f"{', '.join(others[:10])}: left out, since the rest have {length} values.")
    series = {name: values for name, values in series.items() if len(values) == length}
    check_columns(path, counts[length] // length)
    check_unpacked(path, _TEXT_BYTES * counts[length])
    # MATLAB counts columns from 1. Brackets would read as a unit.
    names = [
        name if values.shape[1] == 1 else f"{name}_{i + 1}"
        for name, values in series.items()
        for i in range(values.shape[1])
    ]
    rows = np.hstack(list(series.values())).astype(float).tolist()
    return "\n".join(["\t".join(names), *("\t".join(map(repr, row)) for row in rows)])


def _series(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Every real vector or matrix within a variable, as (samples, columns)."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _series(f"{name}.{key}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(value, 1):
            yield from _series(f"{name}_{number}", inner)
    elif (
        isinstance(value, np.ndarray)
        and value.dtype.kind in "biuf"
        and value.size > 1
        and value.ndim <= 2
    ):
        columns = value.reshape(len(value), -1)
        yield name, columns if len(columns) >= columns.shape[1] else columns.T


def _check_unpacked(path: Path, raw: bytes) -> None:
    """Walk the variables, and count what the compressed ones come to, without keeping it."""
    order, place, size = "<" if raw[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while place + 8 <= len(raw):
        kind, length = struct.unpack_from(order + "II", raw, place)
        rest, unpacker = raw[place + 8 : place + 8 + length], zlib.decompressobj()
        while kind == _COMPRESSED and rest and not unpacker.eof:
            size += len(unpacker.decompress(rest, _PIECE))
            rest = unpacker.unconsumed_tail
            check_unpacked(path, size)
        place += 8 + length
