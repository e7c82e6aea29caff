"""A bag's topics and messages, from whatever of it can be read.

Each storage file is opened on its own. The metadata serves only to tell what should be there,
since it may be missing, and since rosbags can silently read nothing where it disagrees.
"""

import re
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from rosbags.interfaces import MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from udsmpc_ros.data.logs.bags import ros1, ros2, salvage
from udsmpc_ros.errors import DataError

_STORAGE = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd", ".bag")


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
        self._is_ros1 = False

    def __enter__(self) -> "Bag":
        files = [self.path]
        if self.path.is_dir():
            files = [file for file in self.path.iterdir() if file.name.endswith(_STORAGE)]
            files = [f for f in files if f.is_file() and f.with_suffix("") not in files]
        if not files:
            raise DataError(f"{self.path} holds no .db3, .mcap or .bag file, so it is not a bag.")
        kinds = {_start(file).startswith(ros1.MAGIC) for file in files if file.stat().st_size}
        if len(kinds) > 1:
            raise DataError(f"{self.path} holds bags of ROS 1 and of ROS 2; name one of them.")
        self._is_ros1 = kinds == {True}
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
        if self.path.is_dir() and not self._is_ros1:
            self._compare_with_metadata()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Topic, receive time in nanoseconds and message. No other topic is decoded."""
        stores = {topic: self._stores(topic) for topic in topics}
        read: Counter[str] = Counter()
        for connection, received, data in self._raw(topics):
            for store in stores[connection.topic]:
                try:
                    message = self._decoded(store, data, connection.msgtype)
                except Exception:  # Damage shows as any kind of error; it is counted below.
                    continue
                read[connection.topic] += 1
                yield connection.topic, received, message
                break
        for topic in topics:
            if read[topic] < (count := self.topics[topic].count):
                self.notes.append(
                    f"Only {read[topic]} of {count} messages on {topic} could be read."
                )

    def is_defined(self, topic: str) -> bool:
        """Whether the bag or the standard says what a topic's messages hold."""
        try:
            return bool(self._stores(topic))
        except DataError:
            return False

    def _decoded(self, store: Any, data: bytes, kind: str) -> Any:
        if self._is_ros1:
            return store.deserialize_ros1(data, kind)
        is_packed = data[:4] == salvage.ZSTD_MAGIC
        return store.deserialize_cdr(salvage.decompress_message(data) if is_packed else data, kind)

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
            try:
                return ros1.open_ros1(file)
            except DataError as error:  # The last part of a split bag may not have been closed.
                self.notes.append(str(error))
                return None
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
            opened = ros2.open_mcap if is_mcap else ros2.open_sqlite
            if not unfinished and (is_mcap or _is_whole(file)):
                with suppress(Exception):
                    return opened(scratch)
            corrected = scratch.with_suffix(".mended")
            (salvage.salvage_mcap if is_mcap else salvage.salvage_sqlite)(file, corrected)
            reader = opened(corrected)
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

    def _stores(self, name: str) -> list[Any]:
        """The types to try on a topic: the bag's own definitions, or else the standard ones.

        A bag with no definitions at all is from Humble or before, and some types have grown since.
        """
        topic, releases = self.topics[name], [Stores.LATEST, Stores.ROS2_HUMBLE]
        if self._is_ros1:
            releases = [Stores.ROS1_NOETIC]
        elif not any(other.definition.data for other in self.topics.values()):
            releases = [Stores.ROS2_HUMBLE, Stores.LATEST, Stores.ROS2_FOXY]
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
            store.register({**_standard(releases[0]).fielddefs, **types})
            return [store]
        if not (stores := [s for s in map(_standard, releases) if topic.type in s.types]):
            raise DataError(
                f"{self.path} does not define {topic.type}, the type of {name}, and it is not a "
                "standard one. Record with Iron or later, which stores the definitions."
            )
        return stores


_standard = cache(get_typestore)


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
