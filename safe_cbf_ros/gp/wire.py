"""The model as a message: a text header and one vector. docs/model-file.md describes it.

Nearly all of a model is W, to which a sample only adds a row. An update leaves out the rows that
an earlier, whole message had.
"""

import json
import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import compiled
from ..errors import ModelError
from .model_format import ARRAYS, FORMAT, VERSION, Arrays, Header, parse_header
from .regression import by_group


class OtherBaseError(ModelError):
    """An update belongs to a whole model that the receiver does not have."""


class Base(NamedTuple):
    """The W of a whole message."""

    W: np.ndarray
    crc32: int

    @classmethod
    def of(cls, W: np.ndarray) -> "Base":
        return cls(W, zlib.crc32(W.ravel().data))

    def leads(self, W: np.ndarray) -> bool:
        """Whether W starts with these rows."""
        return np.array_equal(W[..., : self.rows, : self.rows], self.W)

    @property
    def rows(self) -> int:
        return self.W.shape[-1]


def pack(header: Header, arrays: Arrays, base: Base | None) -> tuple[str, np.ndarray]:
    """All arrays in one vector, each W by its lower triangle. A base must lead W."""
    parts = [arrays[name].ravel() for name in ARRAYS[:-1]]
    parts += [_triangle(W, 0 if base is None else base.rows) for W in by_group(arrays["W"])]
    data = np.concatenate(parts)
    shapes = [arrays[name].shape for name in ARRAYS]
    outer = {"format": FORMAT, "version": VERSION, "shapes": shapes, "crc32": zlib.crc32(data.data)}
    if base is not None:
        outer["base"] = [base.rows, base.crc32]
    return json.dumps(outer | header), data


def unpack(text: str, values: ArrayLike, base: Base | None) -> tuple[Header, Arrays]:
    header, known = parse_header(text), np.zeros((0, 0))
    if "base" in header:
        if base is None or header["base"] != [base.rows, base.crc32]:
            raise OtherBaseError("the message is an update of a model that is not here")
        known = base.W
    try:
        data = np.array(values, dtype=np.float64).ravel()
        if zlib.crc32(data.data) != header["crc32"]:
            raise ValueError("the checksum does not match")
        arrays, start = {}, 0
        for name, shape in zip(ARRAYS[:-1], header["shapes"][:-1], strict=True):
            if len(shape) > 3 or not all(type(size) is int and size >= 0 for size in shape):
                raise ValueError(f"{name} has no shape")
            arrays[name] = data[start : start + math.prod(shape)].reshape(shape)
            start += arrays[name].size
        count, kept = len(arrays["X"]), known.shape[-1]
        groups = (len(arrays["A"]),) if len(header["shapes"][-1]) == 3 else ()
        length = (count * (count + 1) - kept * (kept + 1)) // 2
        if count < kept or len(data) - start != math.prod(groups) * length:
            raise ValueError("the data has the wrong length")
        if kept and known.shape[:-2] != groups:
            raise ValueError("W has another shape than its base")
        W = arrays["W"] = np.zeros((*groups, count, count))
        if kept:
            W[..., :kept, :kept] = known
        for group, part in enumerate(by_group(W)):
            _fill_triangle(part, kept, data[start + group * length :])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"the model is damaged ({error})") from None
    return header, arrays


@compiled
def _triangle(W: np.ndarray, first: int) -> np.ndarray:
    """The lower triangle, from row `first` on."""
    count = W.shape[0]
    rest = values = np.empty((count * (count + 1) - first * (first + 1)) // 2)
    for i in range(first, count):
        for k in range(i + 1):
            rest[k] = W[i, k]
        rest = rest[i + 1 :]
    return values


@compiled
def _fill_triangle(W: np.ndarray, first: int, values: np.ndarray) -> None:
    for i in range(first, W.shape[0]):
        for k in range(i + 1):
            W[i, k] = values[k]
        values = values[i + 1 :]
