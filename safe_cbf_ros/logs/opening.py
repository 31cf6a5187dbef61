"""Tells a bag from a CSV file."""

from __future__ import annotations

import os
from pathlib import Path

from ..config import Config
from ..errors import InputError
from .bag import STORAGE_NAME
from .bag_log import BagLog
from .csv_log import CsvLog
from .log import Log
from .storage import magic_of


def open_log(path: str | os.PathLike[str], config: Config) -> Log:
    """Open a bag folder, a storage file or a CSV file. Raises InputError."""
    path = Path(path)
    try:
        named = path.name == "metadata.yaml" or STORAGE_NAME.search(path.name)
        is_bag = path.is_dir() or (path.is_file() and (named or magic_of(path)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return BagLog(path, config) if is_bag else CsvLog(path, config)
