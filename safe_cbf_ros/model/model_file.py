"""The model's two outer forms, a file and a message. docs/model-file.md describes them."""

import json
import math
import os
import tempfile
import zipfile
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import compiled
from ..errors import ModelError
from .kernels import CONSTANT, KINDS
from .prior_mean import PriorMean, prior_mean_of

FORMAT = "safe_cbf_ros model"
VERSION = 1
MAX_BYTES = 128 * 2**20
_LARGEST, _TINY = 1e40, 1e-200
_LONGEST_DELAY = 60.0

FIELDS = {
    "system": str,
    "delay": float,
    "samples": int,
    "coverage": float,
    "mismatch": bool,
    "caution": str,
}
DATA = ("X", "U", "alpha", "state_noise", "misfit", "disturbance", "W")
_ARRAYS = ("weights", "B", "A", *DATA)

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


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
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ModelError(f"a model file holds at most {MAX_BYTES // 2**20} MiB")
            header = _parse_header(_read_array(archive, "header", np.uint8).tobytes())
            return header, {name: _read_array(archive, name, np.float64) for name in _ARRAYS}
    except ModelError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelError(f"cannot read the model: {error.strerror}") from None
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for a damaged archive.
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


@lru_cache(maxsize=32)
def _lower_triangle(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)


@compiled
def _from_triangle(values: np.ndarray, size: int) -> np.ndarray:
    W = np.zeros((size, size))
    for i in range(size):
        row = values[i * (i + 1) // 2 :]
        for k in range(i + 1):
            W[i, k] = row[k]
    return W


@compiled
def _all_between(values: np.ndarray, low: float, high: float) -> bool:
    inside = 0
    for i in range(values.size):
        inside += (values[i] >= low) & (values[i] < high)
    return inside == values.size


@compiled
def _is_triangular(W: np.ndarray) -> bool:
    above = 0
    for i in range(W.shape[0]):
        row = W[i, i + 1 :]
        for k in range(row.size):
            above += row[k] != 0.0
    return above == 0


def pack(header: Header, arrays: Arrays) -> tuple[str, np.ndarray]:
    """One vector of all arrays, W by its lower triangle, and a header with a checksum."""
    W = arrays["W"]
    parts = [arrays[name].ravel() for name in _ARRAYS[:-1]]
    data = np.concatenate([*parts, W[_lower_triangle(len(W))]])
    shapes = [arrays[name].shape for name in _ARRAYS]
    outer = {"format": FORMAT, "version": VERSION, "shapes": shapes, "crc32": zlib.crc32(data.data)}
    return json.dumps(outer | header), data


def unpack(text: str, values: ArrayLike) -> tuple[Header, Arrays]:
    header = _parse_header(text)
    try:
        data = np.array(values, dtype=np.float64).ravel()
        if zlib.crc32(data.data) != header["crc32"]:
            raise ValueError("the checksum does not match")
        arrays, start = {}, 0
        for name, shape in zip(_ARRAYS[:-1], header["shapes"][:-1], strict=True):
            arrays[name] = data[start : start + math.prod(shape)].reshape(shape)
            start += arrays[name].size
        count = len(arrays["X"])
        if len(data) - start != count * (count + 1) // 2:
            raise ValueError("the data has the wrong length")
        arrays["W"] = _from_triangle(data[start:], count)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"the model is damaged ({error})") from None
    return header, arrays


def _parse_header(text: str | bytes) -> Header:
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ModelError("damaged, or not a model: its header cannot be read")
    if header.get("version") != VERSION:
        raise ModelError(
            f"the model has format version {header.get('version')}; this release reads {VERSION}"
        )
    return header


def validate(header: Header, arrays: Arrays) -> PriorMean:
    """Refuse whatever compiled code, which checks no bounds, could misread."""
    for name, kind in {**FIELDS, "kernel": list, "noise_std": float}.items():
        _require(type(header.get(name)) is kind, f"its {name} is missing or of the wrong type")
    try:
        prior = prior_mean_of(header["system"])
    except Exception as error:  # The description is foreign JSON of any shape.
        raise ModelError(f"the model is damaged: its system cannot be read ({error})") from None
    kinds = header["kernel"]
    _require(
        len(kinds) > 0 and all(type(kind) is int and 0 <= kind < len(KINDS) for kind in kinds),
        "its kernel is unknown",
    )
    (n, columns), rows = prior.plant.mean.shape, len(prior.learned)
    count = len(arrays["X"]) if arrays["X"].ndim else 0
    shapes = {
        "weights": (len(kinds), n),
        "B": (len(kinds), columns, columns),
        "A": (rows, rows),
        "X": (count, n),
        "U": (count, columns - 1),
        "alpha": (rows, count),
        "state_noise": (n,),
        "misfit": (2, rows),
        "disturbance": (2, rows),
        "W": (count, count),
    }
    for name, shape in shapes.items():
        _require(arrays[name].shape == shape, f"{name} has the wrong shape")
        finite = _all_between(arrays[name].ravel(), -_LARGEST, _LARGEST)
        _require(finite, f"{name} is not finite, or huge")
    for name in ("weights", "state_noise", "misfit", "disturbance"):
        _require(_all_between(arrays[name].ravel(), 0.0, _LARGEST), f"{name} is negative")
    for kind, weights in zip(kinds, arrays["weights"].tolist(), strict=True):
        _require(kind != CONSTANT or not any(weights), "a constant term has weights")
    _require(0.0 < header["noise_std"] < _LARGEST, "noise_std is out of range")
    _require(0.0 <= header["delay"] <= _LONGEST_DELAY, "delay is out of range")
    _require(header["samples"] >= 0, "samples is negative")
    for name, least in (("A", _TINY), ("W", 1.0 / _LARGEST)):
        diagonal = arrays[name].diagonal().copy()
        _require(_all_between(diagonal, least, _LARGEST), f"{name} is singular")
    _require(_is_triangular(arrays["W"]), "W is not triangular")
    for name in ("A", "B"):
        _require(_is_covariance(arrays[name].tobytes(), shapes[name]), f"{name} is no covariance")
    return prior


@lru_cache(maxsize=16)
def _is_covariance(content: bytes, shape: tuple[int, ...]) -> bool:
    matrices = np.frombuffer(content).reshape(shape)
    if not matrices.size:
        return True
    values = np.linalg.eigvalsh(matrices)
    symmetric = np.allclose(matrices, np.swapaxes(matrices, -1, -2))
    return bool(symmetric and values.max() > 0.0 and values.min() >= -1e-9 * values.max())


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ModelError(f"the model is damaged: {problem}")
