"""Readable copies of storage files that a recorder left unfinished. The original is untouched."""

import io
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MCAP_MAGIC = b"\x89MCAP0\r\n"
# The opcodes of MCAP's records.
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 1, 2, 3, 4, 5, 6, 15


def decompress_message(data: bytes) -> bytes:
    """Undo compression by message."""
    return bytes(zstd.decompress(data))


def decompress_file(source: Path, target: Path) -> bool:
    """Undo compression by file, as far as it goes. Return whether the file was whole."""
    decompressor = zstd.ZstdDecompressor()
    with source.open("rb") as packed, target.open("wb") as plain, suppress(zstd.ZstdError):
        while not decompressor.eof:
            piece = packed.read(1 << 16) if decompressor.needs_input else b""
            if decompressor.needs_input and not piece:
                break
            plain.write(decompressor.decompress(piece, 1 << 24))
    return bool(decompressor.eof)


def salvage_mcap(source: Path, target: Path) -> None:
    """Copy every whole record, also from a chunk that is cut short, and close the file properly."""
    with source.open("rb") as broken, target.open("wb") as corrected:
        corrected.write(broken.read(len(MCAP_MAGIC)))
        for kind, body in _records(broken, source.stat().st_size):
            corrected.write(struct.pack("<BQ", kind, len(body)) + body)
        corrected.write(struct.pack("<BQQQI", _FOOTER, 20, 0, 0, 0) + MCAP_MAGIC)


def _records(stream: BinaryIO, most: int) -> Iterator[tuple[int, bytes]]:
    while len(head := stream.read(9)) == 9:
        kind, size = struct.unpack("<BQ", head)
        if kind in (0, _DATA_END, _FOOTER):
            return
        body = stream.read(min(size, most))
        if kind == _CHUNK and len(body) >= 40:
            inner = _chunk_records(body)
            yield from _records(io.BytesIO(inner), len(inner))
        elif kind in (_HEADER, _SCHEMA, _CHANNEL, _MESSAGE) and len(body) == size:
            yield kind, body


def _chunk_records(chunk: bytes) -> bytes:
    (length,) = struct.unpack_from("<I", chunk, 28)
    compression, packed = chunk[32 : 32 + length], chunk[40 + length :]
    with suppress(zstd.ZstdError, RuntimeError):
        if compression == b"zstd":
            return bytes(zstd.ZstdDecompressor().decompress(packed))
        if compression == b"lz4":
            return bytes(lz4.frame.LZ4FrameDecompressor().decompress(packed))
    return b"" if compression else packed


def salvage_sqlite(source: Path, target: Path) -> None:
    """Copy every readable row, with those that only the write-ahead log holds."""
    copy = target.with_name("broken_" + target.name)
    shutil.copyfile(source, copy)
    if (log := Path(f"{source}-wal")).exists():
        shutil.copyfile(log, f"{copy}-wal")
    with copy.open("r+b") as file:
        # Half a page would read as a whole one with zeros in it.
        page = int.from_bytes(file.read(18)[16:], "big") or 4096
        page = 65536 if page == 1 else page
        file.truncate(source.stat().st_size // page * page)
    with closing(sqlite3.connect(copy)) as broken, closing(sqlite3.connect(target)) as corrected:
        broken.execute("PRAGMA writable_schema = ON")  # Opens a file shorter than it claims.
        tables = broken.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'")
        for name, statement in tables.fetchall():
            if name in ("schema", "topics", "message_definitions", "messages"):
                corrected.execute(statement)
                with suppress(sqlite3.DatabaseError):
                    for row in broken.execute(f"SELECT * FROM {name} NOT INDEXED"):
                        corrected.execute(
                            f"INSERT INTO {name} VALUES ({','.join('?' * len(row))})", row
                        )
        corrected.commit()
