"""A bag's topics and messages, from whatever of it can be read.

Each storage file is opened on its own. The metadata serves only to tell what should be there,
since it may be missing, and since rosbags can silently read nothing where it disagrees.
"""

import re
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from udsmpc_ros.data.logs.bags import ros1, salvage
from udsmpc_ros.errors import DataError

_STORAGE = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")


@dataclass
class Topic:
    type: str
    count: int
    definition: Any


class Bag:
    """Use it in a `with` block. `notes` say what was lost."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.topics: dict[str, Topic] = {}
        self.notes: list[str] = []
        self._readers: list[Any] = []
        self._stack = ExitStack()
        self._is_ros1 = self.path.is_file() and _start(self.path).startswith(ros1.MAGIC)

    def __enter__(self) -> "Bag":
        files = [self.path]
        if self.path.is_dir():
            files = [file for file in self.path.iterdir() if file.name.endswith(_STORAGE)]
            files = [file for file in files if file.with_suffix("") not in files]
        if not files:
            raise DataError(f"{self.path} holds no .db3 or .mcap file, so it is not a bag.")
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(TemporaryDirectory()))
            for number, file in enumerate(sorted(files, key=_natural)):
                if (reader := self._open(file, scratch / str(number))) is not None:
                    stack.callback(reader.close)
                    self._readers.append(reader)
            if not self._readers:
                raise DataError(f"Nothing of {self.path} can be read. {' '.join(self.notes)}")
            self._stack = stack.pop_all()
        for connection in (c for reader in self._readers for c in reader.connections):
            topic = Topic(connection.msgtype, 0, connection.msgdef)
            self.topics.setdefault(connection.topic, topic).count += connection.msgcount
        if self.path.is_dir():
            self._compare_with_metadata()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Topic, receive time in nanoseconds and message. No other topic is decoded."""
        stores = {topic: self._store(topic) for topic in topics}
        read: Counter[str] = Counter()
        for connection, received, data in self._raw(topics):
            try:
                store = stores[connection.topic]
                if self._is_ros1:
                    message = store.deserialize_ros1(data, connection.msgtype)
                else:
                    is_packed = data[:4] == salvage.ZSTD_MAGIC
                    plain = salvage.decompress_message(data) if is_packed else data
                    message = store.deserialize_cdr(plain, connection.msgtype)
            except Exception:  # Damage shows as any kind of error; it is counted below.
                continue
            read[connection.topic] += 1
            yield connection.topic, received, message
        for topic in topics:
            if read[topic] < (count := self.topics[topic].count):
                self.notes.append(
                    f"Only {read[topic]} of {count} messages on {topic} could be read."
                )

    def _raw(self, topics: Collection[str]) -> Iterator[tuple[Any, int, bytes]]:
        for reader in self._readers:
            if connections := [c for c in reader.connections if c.topic in topics]:
                # A scan holds one chunk at a time, and does not insist on order.
                scan = getattr(reader, "messages_scan", reader.messages)
                try:
                    yield from scan(connections)
                except DataError:
                    raise
                except Exception as error:
                    self.notes.append(f"Reading stopped at a damaged place ({error}).")

    def _open(self, file: Path, scratch: Path) -> Any:
        if self._is_ros1:
            return ros1.open_ros1(file)
        name = file.name
        log = Path(f"{file}-wal")
        unfinished = log.exists() and log.stat().st_size > 0
        try:
            if _start(file).startswith(salvage.ZSTD_MAGIC):
                unfinished = not salvage.decompress_file(file, scratch)
                file = scratch
            else:  # SQLite takes the path as a URI, in which ? and # would cut it short.
                scratch.symlink_to(file.resolve())
            is_mcap = _start(file).startswith(salvage.MCAP_MAGIC)
            kind: Any = McapReader if is_mcap else Sqlite3Reader
            if not unfinished and (is_mcap or _is_whole(file)):
                try:
                    reader = kind(scratch)
                    reader.open()
                    return reader
                except Exception:
                    pass
            mended = scratch.with_suffix(".mended")
            (salvage.salvage_mcap if is_mcap else salvage.salvage_sqlite)(file, mended)
            reader = kind(mended)
            reader.open()
        except Exception as error:
            self.notes.append(f"{name} cannot be read, and its messages are lost ({error}).")
            return None
        self.notes.append(
            f"{name} is truncated or was not closed. {reader.metadata.message_count} messages "
            "were recovered, and any after them are lost."
        )
        return reader

    def _compare_with_metadata(self) -> None:
        try:
            text = (self.path / "metadata.yaml").read_bytes()
            declared = int(yaml.safe_load(text)["rosbag2_bagfile_information"]["message_count"])
        except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
            self.notes.append("metadata.yaml is missing or damaged, so a lost part would not show.")
            return
        if (found := sum(topic.count for topic in self.topics.values())) < declared:
            self.notes.append(
                f"metadata.yaml declares {declared} messages and the files hold {found}; "
                f"{declared - found} are lost."
            )

    def _store(self, name: str) -> Any:
        """The types of a topic: the bag's own definitions, or else the standard ones."""
        topic = self.topics[name]
        standard = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.LATEST)
        text, types = topic.definition.data, {}
        try:
            if topic.definition.format == MessageDefinitionFormat.MSG and text:
                types = get_types_from_msg(text, topic.type)
            elif topic.definition.format == MessageDefinitionFormat.IDL:
                for part in re.split(r"={80}\nIDL: .*\n", text)[1:] or [text]:
                    types |= get_types_from_idl(part)
        except Exception:
            types = {}
        if topic.type in types:
            store = get_typestore(Stores.EMPTY)
            store.register({**standard.fielddefs, **types})
            return store
        if topic.type not in standard.types:
            raise DataError(
                f"{self.path} does not define {topic.type}, the type of {name}, and it is not a "
                "standard one. Record with Iron or later, which stores the definitions."
            )
        return standard


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _natural(path: Path) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _is_whole(database: Path) -> bool:
    """Whether an SQLite file is as long as its header says."""
    with database.open("rb") as file:
        page, pages = struct.unpack(">16xH10xI", file.read(32))
    return bool(database.stat().st_size >= (65536 if page == 1 else page) * pages)
