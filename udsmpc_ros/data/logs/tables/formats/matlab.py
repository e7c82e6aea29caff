"""MATLAB's .mat: vectors, matrices, and structures that hold them.

Up to version 7 it is read by scipy. Version 7.3 is HDF5, and is read by h5py.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from udsmpc_ros.data.logs.tables.formats.groups import (
    EXTRA,
    VALUE_BYTES,
    Group,
    Groups,
    as_columns,
    of_usual_length,
    reading,
)
from udsmpc_ros.data.logs.tables.formats.hdf5 import datasets
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns, check_unpacked
from udsmpc_ros.data.logs.tables.times import named_time
from udsmpc_ros.errors import DataError, require

# From the MAT-file format: the header's size, and the tag of a compressed element.
_HEADER_BYTES, _COMPRESSED = 128, 15
# The bytes that are unpacked at a time, which bounds the memory.
_PIECE = 1 << 24
_SAMPLE_TIME = ("ts", "sampletime")
_TIME_UNITS = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "min": 60, "h": 3600, "d": 86400}


def read(path: Path, notes: list[str]) -> Groups:
    """The series of the commonest length and any `Ts`, or of each length that has its own times."""
    with reading(path, "MAT-file"):
        if (raw := path.read_bytes()).startswith(b"MATLAB 7.3"):
            variables = _of_hdf5(path)
        else:
            if raw.startswith(b"MATLAB "):
                _check_unpacked(path, raw)
            variables = loadmat(io.BytesIO(raw), simplify_cells=True)
    leaves = dict(
        pair
        for name, value in variables.items()
        if name[:2] != "__"
        for pair in _leaves(name, value)
    )
    series = {name: as_columns(value) for name, value in leaves.items() if _is_series(value)}
    if not series:
        raise DataError(
            f"{path} holds no vector of numbers. Objects such as a table or a timeseries cannot "
            "be read; save their columns as variables, with any Ts, or use writetable."
        )
    timed = {len(own) for name, own in series.items() if named_time([name], []) is not None}
    if len(timed) < 2:
        series = of_usual_length(series, notes)
    check_columns(path, sum(values.shape[1] for values in series.values()))
    check_unpacked(path, VALUE_BYTES * sum(values.size for values in series.values()))
    groups: dict[int, Group] = {}
    for name, values in series.items():
        groups.setdefault(len(values), Group("", {})).columns |= {  # MATLAB counts them from 1.
            name if values.shape[1] == 1 else f"{name}_{i + 1}": column
            for i, column in enumerate(values.T)
        }
    if len(groups) == 1:
        next(iter(groups.values())).spacing = _sample_time(leaves, list(series))
    return Groups(list(groups.values()))


def _of_hdf5(path: Path) -> dict[str, Any]:
    """The variables as `loadmat` gives them. Cells, and arrays of structures, hold references."""
    h5py = require("h5py", EXTRA, f"Reading {path.name}, of version 7.3,")

    def value(item: Any) -> Any:
        kind = item.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            fields = {key: value(inner) for key, inner in item.items() if key[0] != "#"}
            if fields and item != file and not any("MATLAB_class" in item[k].attrs for k in fields):
                return [dict(zip(fields, own)) for own in zip(*fields.values())]
            return fields
        if item.id not in unread or "MATLAB_empty" in item.attrs:
            return None
        unread.remove(item.id)  # So that references cannot multiply what is unpacked.
        data = item[()].T.squeeze()
        if data.dtype == object:
            return [value(file[reference]) for reference in data.ravel()]
        if kind == b"char":
            return "".join(map(chr, data.ravel()))
        return data if data.ndim else data.item()

    with h5py.File(path, "r") as file:
        unread = {dataset.id for dataset in datasets(path, file)}
        return dict(value(file))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Every array, number or text within a variable."""
    if hasattr(value, "_fieldnames"):  # The fields of an object.
        value = {key: getattr(value, key) for key in value._fieldnames}
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}", inner)
    elif isinstance(value, np.ndarray) and value.dtype == object and not value.ndim:
        yield from _leaves(name, value.item())
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(value, 1):
            yield from _leaves(f"{name}_{number}", inner)
    else:
        yield name, value


def _is_series(value: Any) -> bool:
    is_real = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return is_real and value.size > 1 and value.ndim <= 2


def _sample_time(leaves: dict[str, Any], series: list[str]) -> float | None:
    """The one `Ts` that stands beside or above the series, in seconds. -1 stands for unknown."""
    found = set()
    for name, value in leaves.items():
        own = name.rpartition(".")[2]
        owner = name.removesuffix(own)
        is_ours = own.lower() in _SAMPLE_TIME and any(s.startswith(owner) for s in series)
        if is_ours and isinstance(value, int | float) and 0 < value < np.inf:
            unit = str(leaves.get(f"{owner}TimeUnit", "")).lower()
            found.add(value * next((s for u, s in _TIME_UNITS.items() if unit.startswith(u)), 1.0))
    return found.pop() if len(found) == 1 else None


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
