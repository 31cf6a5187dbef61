"""Reads what is whole from storage files that rosbags refuses, such as those of a power loss.

Each scanner goes through a file from its start, needs no index, skips a damaged chunk, and ends
where the file stops making sense.
"""

from __future__ import annotations

import bz2
import io
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import lz4.frame
from rosbags.typesys.msg import normalize_msgtype

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAX_RECORD = 1 << 30
_BLOCK = 1 << 16
_DAMAGE = (EOFError, KeyError, ValueError, OSError, RuntimeError, struct.error, zstd.ZstdError)
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"": lambda stream: stream,
    b"none": lambda stream: stream,
    b"zstd": zstd.open,
    b"lz4": lz4.frame.open,
    b"bz2": bz2.open,
}


class RawMessage(NamedTuple):
    """One serialised message, and when it was received."""

    t_ns: int
    topic: str
    type_name: str
    data: bytes


def unpack(compression: bytes, source: IO[bytes], target: IO[bytes], limit: float) -> bool:
    """Decompress as much as is whole, up to `limit` bytes. Return whether that was all."""
    with suppress(*_DAMAGE):
        stream = _UNPACKERS[compression](source)
        while target.tell() <= limit:
            block = stream.read1(_BLOCK)
            if not block:
                return True
            target.write(block)
    return False


def unpack_bytes(compression: bytes, data: bytes) -> bytes:
    """Return as much of a compressed chunk or message as is whole."""
    target = io.BytesIO()
    unpack(compression, io.BytesIO(data), target, _MAX_RECORD)
    return target.getvalue()


def _exact(stream: IO[bytes], size: int) -> bytes:
    data = stream.read(size) if size <= _MAX_RECORD else b""
    if len(data) != size:
        raise EOFError
    return data


def _sized(stream: IO[bytes]) -> bytes:
    return _exact(stream, struct.unpack("<I", _exact(stream, 4))[0])


def scan_mcap(path: Path) -> Iterator[RawMessage]:
    """Yield the messages of an MCAP file in the order of writing."""
    with path.open("rb") as stream:
        stream.seek(len(MCAP_MAGIC))
        yield from _mcap_records(stream, {}, {}, in_chunk=False)


def _mcap_records(
    stream: IO[bytes], schemas: dict[int, str], channels: dict[int, tuple[str, str]], in_chunk: bool
) -> Iterator[RawMessage]:
    schema, channel, message, chunk, data_end = 0x03, 0x04, 0x05, 0x06, 0x0F
    with suppress(*_DAMAGE):
        while True:
            opcode, size = struct.unpack("<BQ", _exact(stream, 9))
            if opcode in (0, data_end):
                return
            if opcode == chunk and not in_chunk:
                records = _mcap_chunk(stream.read(min(size, _MAX_RECORD)), size)
                yield from _mcap_records(io.BytesIO(records), schemas, channels, in_chunk=True)
                continue
            body = io.BytesIO(_exact(stream, size))
            if opcode == schema:
                (key,) = struct.unpack("<H", body.read(2))
                schemas[key] = _sized(body).decode()
            elif opcode == channel:
                key, schema_key = struct.unpack("<HH", body.read(4))
                channels[key] = (_sized(body).decode(), schemas.get(schema_key, "unknown"))
            elif opcode == message:
                key, _, t_ns, _ = struct.unpack("<HIQQ", body.read(22))
                if key in channels:
                    yield RawMessage(t_ns, *channels[key], body.read())


def _mcap_chunk(record: bytes, size: int) -> bytes:
    body = io.BytesIO(record)
    *_, checksum = struct.unpack("<QQQI", body.read(28))
    compression = _sized(body)
    (length,) = struct.unpack("<Q", body.read(8))
    records = unpack_bytes(compression, body.read(min(length, _MAX_RECORD)))
    damaged = len(record) == size and checksum and zlib.crc32(records) != checksum
    return b"" if damaged else records


def scan_ros1(path: Path) -> Iterator[RawMessage]:
    """Yield the messages of a ROS 1 bag in the order of writing."""
    with path.open("rb") as stream:
        stream.seek(len(ROS1_MAGIC))
        yield from _ros1_records(stream, {}, in_chunk=False)


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _ros1_records(
    stream: IO[bytes], connections: dict[bytes, tuple[str, str]], in_chunk: bool
) -> Iterator[RawMessage]:
    message, chunk, connection = b"\x02", b"\x05", b"\x07"
    with suppress(*_DAMAGE):
        while True:
            header = _ros1_fields(_sized(stream))
            if header[b"op"] == chunk and not in_chunk:
                # The recorder fills in a chunk's size only when it closes the chunk.
                (size,) = struct.unpack("<I", _exact(stream, 4))
                packed = stream.read(min(size or _MAX_RECORD, _MAX_RECORD))
                records = unpack_bytes(header[b"compression"], packed)
                yield from _ros1_records(io.BytesIO(records), connections, in_chunk=True)
                continue
            body = _sized(stream)
            if header[b"op"] == connection:
                type_name = normalize_msgtype(_ros1_fields(body)[b"type"].decode())
                connections[header[b"conn"]] = (header[b"topic"].decode(), type_name)
            elif header[b"op"] == message and header[b"conn"] in connections:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield RawMessage(seconds * 10**9 + nanoseconds, *connections[header[b"conn"]], body)
