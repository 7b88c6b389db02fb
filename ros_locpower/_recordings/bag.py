"""A bag as one stream of messages in the order recorded."""

import heapq
import logging
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ros_locpower._files.errors import InputError
from ros_locpower._files.shipped import shipped_file
from ros_locpower._recordings.storage import ZSTD_MARK, open_storage, reading, storage_files, zstd
from ros_locpower._site.site import resolve_topic


class _UndefinedTypeError(InputError):
    """The file is sound, and lacks a definition."""


class Record(NamedTuple):
    time: int  # When it was recorded, in nanoseconds.
    topic: str
    message: Any


@cache
def message_types() -> Typestore:
    """ROS 2's common messages, and ours."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in shipped_file("msg/PowerCommand.msg").parent.glob("*.msg"):
        store.register(get_types_from_msg(path.read_text(), f"ros_locpower/msg/{path.stem}"))
    return store


@dataclass(frozen=True)
class _Part:
    """Two files that agree in all but their path are copies."""

    path: Path = field(compare=False)
    start: int
    end: int
    topics: frozenset[tuple[str, int]]  # Each with its count of messages.


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, str] = {}  # Each topic's type.
        self.files = storage_files(path)
        self._parts: list[_Part] = []
        for file in self.files:
            with self._unless_cut(file), open_storage(file) as reader:
                self.topics |= {
                    resolve_topic(each.topic): each.msgtype for each in reader.connections
                }
                counts = frozenset((each.topic, each.msgcount) for each in reader.connections)
                if not reader.message_count:
                    continue
                if (part := _Part(file, reader.start_time, reader.end_time, counts)) in self._parts:
                    logging.getLogger(__name__).warning("%s: skipping a copy of another file", file)
                else:
                    self._parts.append(part)
        if not self._parts:
            raise InputError(f"{path}: holds no messages")
        self.start = min(part.start for part in self._parts)
        self.end = max(part.end for part in self._parts)

    def topics_of(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.topics.items() if kind in types)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """A file is opened only when its time comes, so a bag may be split into any number."""
        streams = [self._part_records(part, topics) for part in self._parts]
        merged = heapq.merge(*streams, key=lambda record: record.time)
        return (record for record in merged if record.topic)

    @contextmanager
    def _unless_cut(self, file: Path) -> Iterator[None]:
        """A power loss leaves a split bag's last file unfinished, and the others sound."""
        try:
            yield
        except InputError as error:
            if file != self.files[-1] or not self._parts or self._parts[0].path == file:
                raise
            if isinstance(error, _UndefinedTypeError):
                raise
            logging.getLogger(__name__).warning("skipping the bag's last file: %s", error)

    def _part_records(self, part: _Part, topics: Collection[str]) -> Iterator[Record]:
        yield Record(part.start, "", None)  # Holds this file's place in the merge.
        with self._unless_cut(part.path), open_storage(part.path) as reader, reading(part.path):
            wanted = [
                each
                for each in reader.connections
                if (topic := resolve_topic(each.topic)) in topics
                and each.msgtype == self.topics[topic]
            ]
            is_ros1 = isinstance(reader, rosbag1.Reader)
            decode = _ros1_decoder(wanted) if is_ros1 else _cdr_decoder(wanted, part.path)
            for connection, time, data in reader.messages(wanted) if wanted else ():
                yield Record(
                    time, resolve_topic(connection.topic), decode(data, connection.msgtype)
                )


def _cdr_decoder(connections: list[Any], path: Path) -> Any:
    stores = {each.msgtype: _store_for(each, path) for each in connections}

    def decode(data: bytes, kind: str) -> Any:
        packed = data[:4] == ZSTD_MARK  # No CDR message starts like this.
        return stores[kind].deserialize_cdr(zstd.decompress(data) if packed else data, kind)

    return decode


def _store_for(connection: Any, path: Path) -> Typestore:
    """Other packages' types are as the bag defines them. So is Range, which grew after Humble."""
    kind, definition = connection.msgtype, connection.msgdef
    is_range = kind == "sensor_msgs/msg/Range"
    if kind in message_types().types and not is_range:
        return message_types()
    if not definition.data:
        if is_range:
            return get_typestore(Stores.ROS2_HUMBLE)
        raise _UndefinedTypeError(
            f"{path}: {connection.topic}: the bag does not define {kind}; with that package "
            "sourced, rewrite it as MCAP by `ros2 bag convert`"
        )
    store = get_typestore(Stores.EMPTY)
    if definition.format.name == "IDL":
        for text in filter(str.strip, re.split(r"={80}\nIDL: .*\n", definition.data)):
            store.register(get_types_from_idl(text))
    else:
        store.register(get_types_from_msg(definition.data, kind))
    return store


def _ros1_decoder(connections: list[Any]) -> Any:
    store = get_typestore(Stores.EMPTY)
    for connection in connections:
        store.register(get_types_from_msg(connection.msgdef.data, connection.msgtype))
    return store.deserialize_ros1
