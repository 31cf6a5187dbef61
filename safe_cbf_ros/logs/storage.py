"""One storage file of a bag: MCAP, SQLite or ROS 1, compressed or not, whole or not."""

from __future__ import annotations

import heapq
import logging
import math
import os
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from ..errors import InputError
from . import salvage
from .salvage import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC, RawMessage
from .salvage_sqlite import page_size_of, scan_sqlite

_FORMATS: dict[bytes, tuple[Any, Callable[[Path], Iterator[RawMessage]]]] = {
    MCAP_MAGIC: (McapReader, salvage.scan_mcap),
    SQLITE_MAGIC: (Sqlite3Reader, scan_sqlite),
    ROS1_MAGIC: (Ros1Reader, salvage.scan_ros1),
}
_REORDERED = 1000  # a recorder writes messages nearly, not quite, in the order of their times


def magic_of(path: Path) -> bytes | None:
    """Return the mark that a storage file begins with, or None if it is no such file."""
    with path.open("rb") as stream:
        start = stream.read(len(SQLITE_MAGIC))
    return next((magic for magic in (*_FORMATS, ZSTD_MAGIC) if start.startswith(magic)), None)


_log = logging.getLogger(__name__)


class StorageFile:
    """Reads `path` without writing to it or beside it. Copies that it needs go to `scratch`."""

    def __init__(self, path: Path, scratch: Path, warn: Callable[[str], None]) -> None:
        self._name, self._warn = path.name, warn
        self._path = path
        magic = magic_of(path)
        if magic == ZSTD_MAGIC:
            self._path = self._decompressed(scratch)
            magic = magic_of(self._path)
        if magic not in _FORMATS or magic is None:
            cause = "is no MCAP, SQLite or ROS 1 bag" if path.stat().st_size else "is empty"
            raise InputError(f"{path} {cause}")
        if magic == SQLITE_MAGIC:
            self._path = _settled(self._path, scratch)
        self.ros1 = magic == ROS1_MAGIC
        self._reader, self._scan = _FORMATS[magic]
        self._whole = True
        self.counts = self._count()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of `topics` by receive time."""
        for message in self._stored(topics):
            # CDR never begins like zstd, so this needs no metadata.yaml.
            if not self.ros1 and message.data.startswith(ZSTD_MAGIC):
                yield message._replace(data=salvage.unpack_bytes(b"zstd", message.data))
            else:
                yield message

    def _decompressed(self, scratch: Path) -> Path:
        target = Path(tempfile.mkdtemp(dir=scratch)) / "storage"
        with self._path.open("rb") as source, target.open("wb") as stream:
            if not salvage.unpack(b"zstd", source, stream, math.inf):
                self._warn_of_damage()
        return target

    def _count(self) -> Counter[tuple[str, str]]:
        counts: Counter[tuple[str, str]] = Counter()
        try:
            reader = self._reader(self._path)
            reader.open()
            with closing(reader):
                for connection in reader.connections:
                    counts[connection.topic, connection.msgtype] += connection.msgcount
        except Exception as error:  # The edge to rosbags, which raises whatever the damage causes.
            self._whole = False
            self._warn_of_damage(error)
            counts = Counter((m.topic, m.type_name) for m in self._scan(self._path))
        return counts

    def _stored(self, topics: Collection[str]) -> Iterator[RawMessage]:
        reached = -1
        if self._whole:
            try:
                reader = self._reader(self._path)
                reader.open()
                with closing(reader):
                    wanted = [c for c in reader.connections if c.topic in topics]
                    for c, reached, data in reader.messages(wanted) if wanted else ():
                        yield RawMessage(int(reached), c.topic, c.msgtype, bytes(data))
                return
            except Exception as error:
                self._warn_of_damage(error)
        rest = (m for m in self._scan(self._path) if m.topic in topics and m.t_ns > reached)
        yield from _in_time_order(rest)

    def _warn_of_damage(self, error: Exception | None = None) -> None:
        if error is not None:
            _log.info("rosbags stopped reading %s: %r", self._name, error)
        self._warn(f"{self._name} is cut short or damaged: using the messages that are whole")


def _settled(path: Path, scratch: Path) -> Path:
    """Return the database with all committed rows, whole pages, and a name safe in a URI."""
    journals = [path.with_name(path.name + suffix) for suffix in ("-wal", "-journal")]
    pending = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
    copy = Path(tempfile.mkdtemp(dir=scratch)) / "storage"
    size = path.stat().st_size
    with path.open("rb") as stream:
        torn = size % page_size_of(stream)
    if not pending and not torn:
        copy.symlink_to(path.resolve())
        return copy
    # A recorder that died left rows in its journal. Applying them writes, so it is done to a copy.
    shutil.copyfile(path, copy)
    os.truncate(copy, size - torn)  # SQLite would fill half a page with zeros and read them as data
    for journal in pending:
        shutil.copyfile(journal, copy.with_name(copy.name + journal.name[len(path.name) :]))
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return copy


def _in_time_order(messages: Iterable[RawMessage]) -> Iterator[RawMessage]:
    waiting: list[tuple[int, int, RawMessage]] = []
    for position, message in enumerate(messages):
        heapq.heappush(waiting, (message.t_ns, position, message))
        if len(waiting) > _REORDERED:
            yield heapq.heappop(waiting)[2]
    yield from (message for _, _, message in sorted(waiting))
