"""HDF5, by h5py: vectors, matrices, tables with named fields, and pandas' fixed format."""

from collections.abc import Iterator
from pathlib import Path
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
from udsmpc_ros.errors import require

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
    ]
    check_unpacked(path, sum(item.size * max(item.dtype.itemsize, VALUE_BYTES) for item in found))
    return found


def _columns(dataset: Any) -> Iterator[tuple[str, Array]]:
    name, attributes = dataset.name.rpartition("/")[2], dataset.attrs
    if dataset.size < 2:
        return
    if "pandas_type" in dataset.parent.attrs and not dataset.dtype.names:
        yield from _of_pandas(name, dataset)
    elif dataset.dtype.names:
        rows = dataset[()].ravel()
        for field in dataset.dtype.names:
            yield from _named(field, rows[field], None, None)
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
    if is_time := kind.startswith(("datetime64", "timedelta64")):
        values = values.astype(
            kind.split(",")[0].rstrip("]") + "]" if "[" in kind else f"{kind}[ns]"
        )
    if name == "axis1":
        own = _text(stated.get("name"))
        yield ("time" if is_time else own if own and own != "N." else "index"), values
    else:
        headers = dataset.parent[name.removesuffix("values") + "items"][()]
        yield from zip((_text(header) or str(header) for header in headers), values.T)


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return cell if isinstance(cell, str) else ""


def _spacing(dataset: Any) -> float | None:
    """As the nearest attribute states it."""
    for owner in (dataset, dataset.parent, dataset.file):
        for key in owner.attrs:
            if key.lower() in _SPACINGS + _RATES:
                value = np.ravel(owner.attrs[key])
                if len(value) == 1 and value.dtype.kind in "iuf" and 0 < value[0] < np.inf:
                    return float(value[0] if key.lower() in _SPACINGS else 1 / value[0])
    return None
