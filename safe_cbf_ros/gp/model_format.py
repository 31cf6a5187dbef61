"""What a model consists of outside the process, and the checks on one that comes from there."""

import json
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled import compiled
from ..config.schema import quote
from ..config.system import LONGEST_DELAY
from ..errors import InputError, ModelError
from ..plant.drive.driver import Driver
from ..plant.symbolic.prior_mean import PriorMean, prior_mean_of
from .hyperparameters import is_diagonal
from .kernels import CONSTANT, KINDS
from .regression import by_group

FORMAT = "safe_cbf_ros model"
VERSION = 3
_LARGEST = 1e40  # Products of a few such numbers are still finite.
# What a description of the system can raise, being foreign JSON of any shape.
_MISSHAPEN = (InputError, ValueError, TypeError, LookupError, AttributeError, RecursionError)

FIELDS = {
    "system": str,
    "delay": float,
    "delay_std": float,
    "rate_limited": bool,
    "samples": int,
    "coverage": float,
    "mismatch": bool,
    "caution": str,
}
DATA = ("X", "U", "alpha", "state_noise", "misfit", "disturbance", "W")
ARRAYS = ("weights", "B", "A", *DATA)

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def parse_header(text: str | bytes) -> Header:
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ModelError("damaged, or not a model: its header cannot be read")
    if header.get("version") == 1:  # Its rows share one W, which is still a valid model.
        return header | {"delay_std": 0.0, "rate_limited": False, "lags": [], "driver": None}
    if header.get("version") == 2:
        return {"lags": []} | header | {"driver": None}
    if header.get("version") != VERSION:
        found = quote(header.get("version"))
        raise ModelError(f"the model has format version {found}; this release reads 1 to {VERSION}")
    return header


def read_driver(header: Header, prior: PriorMean) -> Driver | None:
    if (stored := header.get("driver")) is None:
        return None
    _require(prior.drive is not None, "it has a driver, but its system has no speed commands")
    try:
        return Driver.from_json(stored, len(prior.learned))
    except (*_MISSHAPEN, OverflowError) as error:
        raise ModelError(f"the model is damaged: its driver cannot be read ({error})") from None


def validate(header: Header, arrays: Arrays) -> PriorMean:
    """Refuse whatever compiled code, which checks no bounds, could misread."""
    for name, kind in {**FIELDS, "kernel": list, "lags": list, "noise_std": float}.items():
        _require(type(header.get(name)) is kind, f"its {name} is missing or of the wrong type")
    try:
        prior = prior_mean_of(header["system"])
    except _MISSHAPEN as error:
        raise ModelError(f"the model is damaged: its system cannot be read ({error})") from None
    _require(header["caution"].isprintable(), "its caution is no plain text")
    kinds = header["kernel"]
    _require(
        len(kinds) > 0 and all(type(kind) is int and 0 <= kind < len(KINDS) for kind in kinds),
        "its kernel is unknown",
    )
    (n, columns), rows = prior.plant.mean.shape, len(prior.learned)
    count = len(arrays["X"]) if arrays["X"].ndim else 0
    shared = arrays["W"].ndim == 2 or rows == 0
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
        "W": (count, count) if shared else (rows, count, count),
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
    for name in ("delay", "delay_std"):
        _require(0.0 <= header[name] <= LONGEST_DELAY, f"{name} is out of range")
    lags = header["lags"]
    _require(len(lags) in (0, columns - 1), "it has not one lag for each control")
    _require(not lags or prior.frame is None, "it has both lags and a neutral command")
    in_range = all(type(lag) is float and 0.0 <= lag <= LONGEST_DELAY for lag in lags)
    _require(in_range, "a lag is out of range")
    _require(header["samples"] >= 0, "samples is negative")
    for name in ("A", "W"):
        diagonal = arrays[name].diagonal(axis1=-2, axis2=-1).flatten()
        _require(_all_between(diagonal, 1.0 / _LARGEST, _LARGEST), f"{name} is singular")
    _require(all(map(_is_triangular, by_group(arrays["W"]))), "W is not triangular")
    _require(shared or is_diagonal(arrays["A"]), "its rows are correlated, but each has its own W")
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
