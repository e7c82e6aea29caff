"""Parquet, by pyarrow. Structures and lists of one length become a column for each element."""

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
    reading,
    with_unit,
)
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns, check_unpacked
from udsmpc_ros.errors import require


def read(path: Path, notes: list[str]) -> Groups:
    """The file's one table."""
    parquet = require("pyarrow.parquet", EXTRA, f"Reading {path.name}")
    with reading(path, "Parquet file"):
        metadata = parquet.read_metadata(path)
        check_columns(path, metadata.num_columns)
        parts = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
        chunks = [part.column(i) for part in parts for i in range(part.num_columns)]
        check_unpacked(
            path, sum(max(VALUE_BYTES * c.num_values, c.total_uncompressed_size) for c in chunks)
        )
        # Text stays a dictionary, since one long string may fill any number of cells.
        texts = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY"}
        texts -= {
            c.path_in_schema for c in chunks if "DELTA" in str(c.encodings)
        }  # pyarrow cannot.
        table = parquet.ParquetFile(path, read_dictionary=list(texts)).read(use_threads=False)
        columns: dict[str, Array] = {}
        for own, values in zip(table.schema, table.columns):
            stated = own.metadata or {}
            unit = stated.get(b"unit") or stated.get(b"units")
            for name, column in _columns(own.name, values.combine_chunks(), notes):
                if name == "__index_level_0__":  # pandas' index, which may only count the rows.
                    if own.type == "int64":
                        continue
                    name = "time"
                columns[with_unit(name, "s" if column.dtype.kind == "m" else unit)] = column
                check_columns(path, len(columns))
    return Groups([Group("", columns)] if columns and len(table) else [])


def _columns(name: str, values: Any, notes: list[str]) -> Iterator[tuple[str, Array]]:
    import pyarrow as pa

    kind, types = values.type, pa.types
    if types.is_struct(kind):
        for own, inner in zip(kind, values.flatten()):
            yield from _columns(f"{name}.{own.name}", inner, notes)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = values.value_lengths().fill_null(0).to_numpy()
        if len(lengths) and lengths.min() == lengths.max():
            flat = list(_columns("", values.flatten(), notes))
            for i in range(lengths[0]):
                yield from ((f"{name}[{i}]{end}", own[i :: lengths[0]]) for end, own in flat)
        else:
            notes.append(f"{name} is left out, since its lists differ in length.")
    elif types.is_string(kind) or types.is_large_string(kind):
        yield from _columns(name, values.dictionary_encode(), notes)
    elif types.is_dictionary(kind):
        words = [own if isinstance(own, str) else "" for own in values.dictionary.to_pylist()]
        yield name, np.array([*words, ""], object)[values.indices.fill_null(len(words)).to_numpy()]
    elif types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        yield name, values.to_numpy(zero_copy_only=False)
    elif types.is_time(kind):
        nanoseconds = values.cast(pa.time64("ns")).cast(pa.int64()).to_numpy(zero_copy_only=False)
        yield name, nanoseconds.astype("timedelta64[ns]")
    elif any(
        test(kind)
        for test in (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    ):
        yield name, values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
