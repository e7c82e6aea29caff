"""A ROS 1 bag, read by rosbags, with a limit on what a chunk may unpack to."""

import bz2
from functools import partial
from pathlib import Path
from typing import Any

import lz4.frame
from rosbags.rosbag1 import Reader, ReaderError

from udsmpc_ros.errors import DataError

MAGIC = b"#ROSBAG"
# A recorder closes a chunk at 768 kB, so only a single huge message makes one larger.
_MAX_CHUNK = 300_000_000
_UNPACKERS = {b"BZh": bz2.BZ2Decompressor, b"\x04\x22\x4d": lz4.frame.LZ4FrameDecompressor}


def open_ros1(path: Path) -> Any:
    """An open reader, with the same connections and messages as those of ROS 2's storage."""
    reader = Reader(path)
    try:
        reader.open()
    except (ReaderError, ValueError) as error:
        raise DataError(f"{path}: {error} If it was not closed, run `rosbag reindex`.") from None
    for place, chunk in reader.chunks.items():
        reader.chunks[place] = chunk._replace(decompressor=partial(_unpacked, path))
    return reader


def _unpacked(path: Path, data: bytes) -> bytes:
    """A chunk that is not packed starts with a record's length, which is none of these marks."""
    if data[:3] not in _UNPACKERS:
        return data
    unpacker = _UNPACKERS[data[:3]]()
    pieces, size = [unpacker.decompress(data, 1 << 22)], 0
    while not (unpacker.eof or unpacker.needs_input):
        pieces.append(unpacker.decompress(b"", 1 << 22))
        if (size := size + len(pieces[-1])) > _MAX_CHUNK:
            raise DataError(
                f"{path} has a chunk that unpacks past the limit of {_MAX_CHUNK / 1e6:.0f} MB."
            )
    return b"".join(pieces)
