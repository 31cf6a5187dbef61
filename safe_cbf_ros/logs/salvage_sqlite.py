"""Reads the rows of a damaged SQLite bag straight from its pages.

SQLite reaches a row through inner pages, which can lie anywhere in the file: with the end cut off,
it may find no row at all. The layout is SQLite's stable file format 3.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from .salvage import RawMessage

_TABLE_LEAF = b"\x0d"
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # by serial type; 0 is NULL, 7 a float
_DAMAGE = (IndexError, ValueError, struct.error)


def page_size_of(stream: IO[bytes]) -> int:
    """Return the page size in a database's header."""
    stream.seek(16)
    size = int.from_bytes(stream.read(2), "big")
    return size if size >= 512 else 1 << 16


def scan_sqlite(path: Path) -> Iterator[RawMessage]:
    """Yield the messages whose pages are all there, in the order of writing."""
    with path.open("rb") as stream:
        pages = _Pages(stream, path.stat().st_size)
        topics: dict[int, tuple[str, str]] = {}
        first_rows: dict[int, int] = {}
        for number in range(2, pages.count + 1):
            for key, row in pages.rows(number):
                if _is_message(row):
                    first_rows[number] = key
                    break
                match row:
                    case [None, str(name), str(type_name), "cdr", *_]:
                        topics[key] = (name, type_name)
        for number in sorted(first_rows, key=first_rows.__getitem__):
            for _, row in pages.rows(number):
                if _is_message(row) and row[1] in topics:
                    yield RawMessage(row[2], *topics[row[1]], row[3])


def _is_message(row: list[Any]) -> bool:
    """Whether a row is (id, topic_id, timestamp, data). The id is stored as the row's key."""
    return [type(value) for value in row] == [type(None), int, int, bytes]


class _Pages:
    def __init__(self, stream: IO[bytes], file_size: int) -> None:
        self._stream, self._file_size = stream, file_size
        self._size = page_size_of(stream)
        self.count = file_size // self._size

    def rows(self, number: int) -> Iterator[tuple[int, list[Any]]]:
        """Yield the key and the columns of each whole row, if the page is a table's leaf."""
        page = self._read(number)
        if not page.startswith(_TABLE_LEAF):
            return
        cells = min(int.from_bytes(page[3:5], "big"), (self._size - 8) // 2)
        for offset in struct.unpack_from(f">{cells}H", page, 8):
            with suppress(*_DAMAGE):
                length, offset = _varint(page, offset)
                key, offset = _varint(page, offset)
                yield key, _columns(self._payload(page, offset, length))

    def _read(self, number: int) -> bytes:
        if not 1 <= number <= self.count:
            raise ValueError("the page is lost")
        self._stream.seek((number - 1) * self._size)
        return self._stream.read(self._size)

    def _payload(self, page: bytes, offset: int, length: int) -> bytes:
        """A long row keeps its start in the leaf, and the rest in a chain of overflow pages."""
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23
        if length <= most:
            return page[offset : offset + length]
        if length > self._file_size:
            raise ValueError("the row is longer than the file")
        local = least + (length - least) % (self._size - 4)
        local = local if local <= most else least
        payload, link = bytearray(page[offset : offset + local]), page[offset + local :][:4]
        while len(payload) < length:
            overflow = self._read(int.from_bytes(link, "big"))
            link = overflow[:4]
            payload += overflow[4:]
        return bytes(payload[:length])


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for end in range(offset, offset + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[offset + 8], offset + 9


def _columns(payload: bytes) -> list[Any]:
    header_end, offset = _varint(payload, 0)
    start = header_end
    columns: list[Any] = []
    while offset < header_end:
        kind, offset = _varint(payload, offset)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_SIZES[kind]
        raw = payload[start : start + size]
        start += size
        if kind >= 12:
            columns.append(raw.decode() if kind % 2 else raw)
        elif kind in (0, 7):  # a bag has no float
            columns.append(None)
        else:
            columns.append(kind - 8 if kind >= 8 else int.from_bytes(raw, "big", signed=True))
    if start != len(payload):
        raise ValueError("the columns do not fill the row")
    return columns
