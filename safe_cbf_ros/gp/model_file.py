"""The model as a file. docs/model-file.md describes it."""

import json
import lzma
import os
import struct
import tempfile
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError
from .model_format import ARRAYS, FORMAT, VERSION, Arrays, Header, parse_header

MAX_BYTES = 128 * 2**20
# What zipfile, its decompressors and NumPy's header parser raise for a damaged archive.
_DAMAGE = (
    *(zipfile.BadZipFile, OSError, EOFError, LookupError, RuntimeError, struct.error),
    *(zlib.error, lzma.LZMAError),
    *(ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError),
)


def write(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    """Write beside the target and rename, so that a kill leaves the last good file."""
    target = Path(path)
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    contents: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
            with open(Path(folder, "model"), "wb") as file:
                np.savez(file, **contents)
                file.flush()
                os.fsync(file.fileno())
            os.replace(file.name, target)
    except OSError as error:
        raise ModelError(f"{path}: cannot write the model: {error.strerror}") from None


def read(path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > os.path.getsize(path) + MAX_BYTES:
                raise ModelError(f"a model file grows by at most {MAX_BYTES // 2**20} MiB unpacked")
            header = parse_header(_read_array(archive, "header", np.uint8).tobytes())
            return header, {name: _read_array(archive, name, np.float64) for name in ARRAYS}
    except ModelError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelError(f"cannot read the model: {error.strerror}") from None
    except _DAMAGE as error:
        raise ModelError(f"damaged, or not a model file ({error})") from None


def _read_array(archive: zipfile.ZipFile, name: str, dtype: type) -> np.ndarray:
    """Read by the bytes that are there, so that a false shape allocates nothing."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, fortran, found = np.lib.format.read_array_header_1_0(member)
        if found != dtype:
            raise ValueError(f"{name} has the type {found}")
        flat: np.ndarray = np.frombuffer(member.read(), dtype=dtype)
    return flat.reshape(shape, order="F" if fortran else "C").copy(order="C")
