"""Occupancy grids, from the map server's two files or from `nav_msgs/OccupancyGrid`."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ..errors import InputError
from ..text import read_text
from .frames import planar, rigid

MAX_CELLS = 25_000_000
FREE, OCCUPIED, UNKNOWN = 0, 100, -1
OCCUPIED_FROM = 65  # Percent: the map server's usual threshold.
_FINEST, _COARSEST = 0.005, 10.0  # Metres a cell.
_MAX_YAML_BYTES = 1 << 16


class Grid(NamedTuple):
    """As in the message: rows go along y, and a cell is a percentage or UNKNOWN."""

    cells: np.ndarray  # (rows, columns) of int8
    resolution: float
    origin: np.ndarray  # (4, 4) from the first cell's outer corner to the map's frame


def grid_of(message: Any) -> Grid:
    info = message.info
    _check_size(info.width, info.height, info.resolution)
    if len(message.data) != info.width * info.height:
        raise InputError(f"{len(message.data)} cells do not fill {info.width} by {info.height}")
    cells = np.array(message.data, dtype=np.int8).reshape(info.height, info.width)
    return Grid(cells, float(info.resolution), rigid(info.origin.position, info.origin.orientation))


def read_map(path: Path) -> Grid:
    """Read the YAML file and the image that it names. Raises InputError."""
    text = read_text(path, _MAX_YAML_BYTES)
    try:
        entries = yaml.safe_load(text)
        image, mode = path.parent / entries["image"], entries.get("mode", "trinary")
        resolution, (x, y, yaw) = float(entries["resolution"]), map(float, entries["origin"])
        occupied, free = float(entries["occupied_thresh"]), float(entries["free_thresh"])
        negate = bool(int(entries.get("negate", 0)))
    except KeyError as error:
        raise InputError(f"{path} is no map file: it has no {error.args[0]}") from None
    except (yaml.YAMLError, TypeError, ValueError, AttributeError, RecursionError, OverflowError):
        raise InputError(f"{path} is no map file: expected the map server's YAML") from None
    if not (math.isfinite(x + y + yaw) and 0.0 <= free <= occupied < 1.0):
        raise InputError(f"{path}: expected a finite origin, and 0 <= free <= occupied < 1")
    shades, transparent = _read_image(image, resolution)
    levels = np.arange(256)
    chance = levels / 255.0 if negate else 1.0 - levels / 255.0
    between = FREE if mode == "scale" else UNKNOWN
    values = np.where(chance > occupied, OCCUPIED, np.where(chance < free, FREE, between))
    if mode == "raw":
        values = np.where(levels <= OCCUPIED, levels, UNKNOWN)
    cells = values.astype(np.int8)[shades]
    cells[transparent & (cells < OCCUPIED_FROM)] = UNKNOWN
    return Grid(np.ascontiguousarray(cells[::-1]), resolution, planar(x, y, yaw))


def _read_image(path: Path, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    from PIL import Image

    try:
        with Image.open(path) as image:
            _check_size(image.width, image.height, resolution)
            if image.mode.startswith("I"):  # 16 bits, which a conversion would clip to white.
                shades = (np.asarray(image) >> 8).astype(np.uint8)
                return shades, np.zeros(shades.shape, dtype=bool)
            pixels = np.asarray(image.convert("RGBA"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # Pillow reports a broken chunk as a SyntaxError.
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read the map's image {path}: {error}") from None
    return pixels[:, :, :3].sum(axis=2, dtype=np.uint16) // 3, pixels[:, :, 3] < 255


def _check_size(width: int, height: int, resolution: float) -> None:
    if not 0 < width * height <= MAX_CELLS:
        raise InputError(f"the map has {width} by {height} cells; expected 1 to {MAX_CELLS:,}")
    if not 0.999 * _FINEST <= resolution <= _COARSEST:
        raise InputError(f"the resolution must be {_FINEST} to {_COARSEST:g} m, found {resolution}")
