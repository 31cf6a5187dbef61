"""Opens text files as editors and spreadsheets save them."""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .errors import InputError

_SNIFFED_BYTES = 256
# UTF-32 comes first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_FALLBACK = "safe_cbf_ros.cp1252"


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _decode_as_windows)


def _encoding_of(start: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text: save it as plain text")
    if start.startswith((b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ")):
        raise InputError(f"{path} is compressed: unpack it first")
    # A power loss can leave zeros at the end of a text file, so only the start decides.
    if b"\0" not in start.rstrip(b"\0") and not (start and not start.strip(b"\0")):
        return "utf-8"
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError(f"{path} holds zero bytes: it is a binary file, not text")


@contextmanager
def open_text(path: str | os.PathLike[str], max_bytes: int | None = None) -> Iterator[TextIO]:
    """Stream a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as `\\n`."""
    path = Path(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a regular file")
        if max_bytes is not None and status.st_size > max_bytes:
            raise InputError(f"{path} has {status.st_size} bytes; the limit is {max_bytes}")
        raw = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with raw:
        encoding = _encoding_of(raw.read(_SNIFFED_BYTES), path)
        raw.seek(0)
        errors = _WINDOWS_FALLBACK if encoding.startswith("utf-8") else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as text:
            yield text


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """Return a whole text file, refusing one above `max_bytes` before reading it."""
    with open_text(path, max_bytes) as text:
        return text.read()
