"""LabVIEW's TDMS, by npTDMS, with its scalings applied."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.data.logs.tables.formats.groups import (
    EXTRA,
    TIME,
    VALUE_BYTES,
    Group,
    Groups,
    reading,
    with_unit,
)
from udsmpc_ros.data.logs.tables.formats.largest_table import check_columns, check_unpacked
from udsmpc_ros.data.logs.tables.times import named_time, seconds_in
from udsmpc_ros.errors import require


def read(path: Path, notes: list[str]) -> Groups:
    """A group for each of the file's groups and each waveform's timing within it."""
    nptdms = require("nptdms", EXTRA, f"Reading {path.name}")
    nptdms.log.log_manager.set_level(logging.ERROR)
    groups: dict[tuple[str, int, float, float], Group] = {}
    # From a handle, it does not look for an index file, which may be out of date.
    with reading(path, "TDMS file"), path.open("rb") as raw, nptdms.TdmsFile.open(raw) as file:
        channels = [own for group in file.groups() for own in group.channels() if len(own) > 1]
        check_unpacked(path, VALUE_BYTES * sum(map(len, channels)))
        if file.file_status.incomplete_final_segment:
            notes.append("The file is cut short. What it holds up to there is read.")
        starts = [_start(channel) for channel in channels if "wf_increment" in channel.properties]
        has_dates = min(starts, default=0.0) > 0  # A relative time is stated as the year 1904.
        for channel in (own for own in channels if own.dtype.kind in "biufMO"):
            stated = channel.properties
            if (unit := seconds_in(text := str(stated.get("wf_xunit_string") or "s"))) is None:
                notes.append(f"{channel.name} is left out, since it runs along {text}, not time.")
                continue
            offset, spacing = (
                unit * stated.get(k, 0.0) for k in ("wf_start_offset", "wf_increment")
            )
            key = (channel.group_name, len(channel), offset + has_dates * _start(channel), spacing)
            columns = groups.setdefault(key, Group(channel.group_name, {})).columns
            columns[with_unit(channel.name, stated.get("unit_string"))] = channel[:]
            check_columns(path, len(columns))
    for (_, count, first, spacing), group in groups.items():
        if spacing > 0 and named_time(list(group.columns), []) is None:
            group.columns = {TIME: first + spacing * np.arange(count), **group.columns}
    return Groups(list(groups.values()))


def _start(channel: Any) -> float:
    """In seconds since 1970."""
    start = channel.properties.get("wf_start_time")
    is_date = isinstance(start, np.datetime64)
    return float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s")) if is_date else 0.0
