"""HDF5, by h5py: vectors, matrices, tables with named fields, and pandas' frames."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from pickletools import genops
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.logs.tables.formats.groups import (
    EXTRA,
    VALUE_BYTES,
    Group,
    Groups,
    as_columns,
    reading,
    with_unit,
)
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns, check_unpacked
from udsmpc_ros.data.logs.tables.times import seconds_in
from udsmpc_ros.errors import DataError, require

# The attributes, in lower case, that give the seconds between rows, and the rows a second.
_SPACINGS = ("dt", "ts", "sample_time", "sample_period", "period")
_RATES = ("fs", "rate", "sample_rate", "sampling_rate")


def read(path: Path, notes: list[str]) -> Groups:
    """A group for each of the file's groups and each length within it."""
    h5py = require("h5py", EXTRA, f"Reading {path.name}")
    groups: dict[tuple[str, int, float | None], Group] = {}
    with reading(path, "HDF5 file"), h5py.File(path, "r") as file:
        for dataset in datasets(path, file):
            is_table = bool(dataset.dtype.names)
            owner, spacing = (dataset if is_table else dataset.parent).name[1:], _spacing(dataset)
            for name, values in _columns(dataset):
                key = (owner, len(values), spacing)
                columns = groups.setdefault(key, Group(owner, {}, spacing)).columns
                columns[name] = values
                check_columns(path, len(columns))
    return Groups(list(groups.values()))


def datasets(path: Path, file: Any) -> list[Any]:
    """Those that are stored in the file itself, if they are within the limit once unpacked."""
    found: list[Any] = []
    file.visititems(lambda _, item: found.append(item))
    found = [
        item
        for item in found
        if getattr(item, "size", None) and not (item.is_virtual or item.external)
        if np.count_nonzero(np.greater(item.shape, 1)) <= 2  # Images are no signals.
        if "/_i_" not in item.name  # Nor are PyTables' indexes.
    ]
    for item in found:
        _check_filters(path, item)
    check_unpacked(path, sum(item.size * max(item.dtype.itemsize, VALUE_BYTES) for item in found))
    return found


def _check_filters(path: Path, dataset: Any) -> None:
    from h5py import h5z

    stored = dataset.id.get_create_plist()
    for number, _, _, name in map(stored.get_filter, range(stored.get_nfilters())):
        if not h5z.filter_avail(number):
            raise DataError(
                f"{path} is packed by {_text(name) or number}, which h5py cannot unpack by itself. "
                "Save it with gzip, or with no compression."
            )


def _columns(dataset: Any) -> Iterator[tuple[str, Array]]:
    name, attributes = dataset.name.rpartition("/")[2], _attributes(dataset)
    if dataset.size < 2:
        return
    if "pandas_type" in dataset.parent.attrs and not dataset.dtype.names:
        yield from _of_pandas(name, dataset)
    elif dataset.dtype.names:
        rows = dataset[()].ravel()
        for field in dataset.dtype.names:
            kind = attributes.get(f"{field}_kind".lower())  # Only pandas has these.
            if field == "index" and kind is not None:
                yield from _index("index", rows[field], _text(kind))
            else:
                yield from _named(field, rows[field].squeeze(), None, _pickled_names(kind))
    elif dataset.dtype.kind in "biufS" or (dataset.dtype.metadata or {}).get("vlen") is str:
        unit = attributes.get("units", attributes.get("unit"))
        yield from _named(name, dataset[()].squeeze(), unit, attributes.get("columns"))


def _named(name: str, values: Array, unit: Any, headers: Any) -> Iterator[tuple[str, Array]]:
    if values.dtype.kind in "SO" and values.ndim == 1:
        yield name, np.array([_text(cell) for cell in values], object)
    elif values.dtype.kind in "biuf":
        columns = as_columns(values).T
        names = [f"{name}[{i}]" for i in range(len(columns))] if len(columns) > 1 else [name]
        if np.shape(headers) == (len(columns),):
            names = [_text(header) for header in headers]
        yield from ((with_unit(own, unit), column) for own, column in zip(names, columns))


def _of_pandas(name: str, dataset: Any) -> Iterator[tuple[str, Array]]:
    """The index is `axis1`, and `block0_values` holds the columns that `block0_items` names."""
    if dataset.dtype.kind not in "biuf" or not (name == "axis1" or name.endswith("_values")):
        return
    values, stated = dataset[()], dataset.attrs
    kind = _text(stated.get("kind", stated.get("value_type")))
    if name == "axis1":
        yield from _index(_text(stated.get("name")), values, kind)
    else:
        headers = dataset.parent[name.removesuffix("values") + "items"][()]
        yield from zip((_text(own) or str(own) for own in headers), _dated(values, kind).T)


def _index(name: str, values: Array, kind: str) -> Iterator[tuple[str, Array]]:
    """One with no name holds the times, unless it only counts the rows."""
    values, is_named = _dated(values, kind), name not in ("", "N.", "index")
    if is_named or values.dtype.kind in "fmM":
        yield name if is_named else "time", values


def _dated(values: Array, kind: str) -> Array:
    match = re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind)
    return values.astype(f"{match[1]}[{match[2] or 'ns'}]") if match else values


def _pickled_names(stored: Any) -> list[str] | None:
    """The strings in a pickled list, which is read and never run."""
    if not isinstance(stored, bytes):
        return None
    return [own for code, own, _ in genops(stored) if "UNICODE" in code.name and own is not None]


def _attributes(owner: Any) -> dict[str, Any]:
    """By their names in lower case. Those of a type that h5py cannot read are left out."""
    found = {}
    for key in owner.attrs:
        with suppress(OSError, TypeError):
            found[key.lower()] = owner.attrs[key]
    return found


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return cell if isinstance(cell, str) else ""


def _spacing(dataset: Any) -> float | None:
    """As the nearest attribute states it."""
    for owner in (dataset, dataset.parent, dataset.file):
        stated = _attributes(owner)
        for key in (own for own in _SPACINGS + _RATES if own in stated):
            value = np.ravel(stated[key])
            if len(value) == 1 and value.dtype.kind in "iuf" and 0 < value[0] < np.inf:
                unit = _text(stated.get(f"{key}_units", stated.get(f"{key}_unit")))
                if key in _RATES:
                    return float(1 / value[0] / {"khz": 1e3, "mhz": 1e6}.get(unit.lower(), 1))
                return float(value[0] * (seconds_in(unit) or 1))
    return None
