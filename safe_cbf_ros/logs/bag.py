"""A bag as a stream of serialised messages, whatever files it is made of."""

from __future__ import annotations

import os
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ..errors import InputError
from ..text import read_text
from .salvage import RawMessage
from .storage import StorageFile

STORAGE_NAME = re.compile(r"\.(mcap|db3|bag|bag\.active)(\.zstd?)?$", re.IGNORECASE)
_MAX_METADATA_BYTES = 4 << 20
# As in msg/, which an installation by pip lacks.
_TRACKS = "std_msgs/Header header\n" + "".join(
    f"float64[] {name}\n" for name in ("x", "y", "vx", "vy", "radius")
)


class Bag:
    """A bag folder, its metadata.yaml, or one storage file. Use it in a `with` block.

    `counts` maps (topic, type) to its number of messages. They come from the storage files:
    metadata.yaml is often missing, and often describes the topics differently.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        self._scratch = tempfile.TemporaryDirectory(prefix="safe-cbf-")
        try:
            self._files = self._open_files()
        except BaseException:
            self.close()
            raise
        self.counts: Counter[tuple[str, str]] = Counter()
        for file in self._files:
            self.counts.update(file.counts)

    def messages(self, topics: Collection[str] | None = None) -> Iterator[RawMessage]:
        """Yield the messages of `topics`, or of all, file after file by receive time."""
        for file in self._files:
            yield from file.messages({t for t, _ in self.counts} if topics is None else topics)

    def deserialize(self, message: RawMessage) -> Any:
        """Return the fields of a message of a standard type. Raises InputError."""
        try:
            if self._files[0].ros1:
                types = _typestore(Stores.ROS1_NOETIC)
                return types.deserialize_ros1(message.data, message.type_name)
            return _typestore(Stores.ROS2_JAZZY).deserialize_cdr(message.data, message.type_name)
        except Exception:  # the generated readers raise whatever wrong bytes cause
            raise InputError(f"the bytes are no {message.type_name}") from None

    def describe_topics(self) -> str:
        """Return the topics with their types and counts, one a line."""
        lines = [f"  {topic}  {kind}  {n}" for (topic, kind), n in sorted(self.counts.items())]
        return (
            "\n".join(["Its topics, types and counts:", *lines]) if lines else "It has no topics."
        )

    def warn(self, text: str) -> None:
        """Add a warning, once however often the bag is read."""
        if text not in self.warnings:
            self.warnings.append(text)

    def close(self) -> None:
        """Remove the decompressed copies."""
        self._scratch.cleanup()

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open_files(self) -> list[StorageFile]:
        files, refusals = [], []
        try:
            for path in self._storage_paths():
                try:
                    files.append(StorageFile(path, Path(self._scratch.name), self.warn))
                except InputError as error:
                    refusals.append(error)
                    self.warn(f"{error}: skipped")
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename or self.path}: {error.strerror}"
            ) from None
        if not files:
            raise refusals[0]
        if len({file.ros1 for file in files}) > 1:
            raise InputError(f"{self.path} holds both ROS 1 and ROS 2 bags: name one file")
        return files

    def _storage_paths(self) -> list[Path]:
        folder = self.path.parent if self.path.name == "metadata.yaml" else self.path
        if not folder.is_dir():
            return [folder]
        found = _storage_in(folder)
        if not found:
            inner = sorted(sub for sub in folder.iterdir() if sub.is_dir() and _storage_in(sub))
            if len(inner) != 1:
                held = f"several bags: name one of {', '.join(sub.name for sub in inner)}"
                raise InputError(
                    f"{folder} holds {held if inner else 'no .mcap, .db3 or .bag file'}"
                )
            folder, found = inner[0], _storage_in(inner[0])
        listed = _listed_in(folder / "metadata.yaml")
        if listed & found.keys():
            for name in sorted(listed - found.keys()):
                self.warn(f"{name} is listed in metadata.yaml but missing: using the other files")
            for name in sorted(found.keys() - listed):
                self.warn(f"{name} is not listed in metadata.yaml: skipped")
                del found[name]
        return [found[name] for name in sorted(found, key=_numbers_by_value)]


@cache
def _typestore(store: Stores) -> Typestore:
    types = get_typestore(store)
    if store is Stores.ROS2_JAZZY:
        types.register(get_types_from_msg(_TRACKS, "safe_cbf_ros/msg/TrackedObstacles"))
    return types


def _plain_name(name: str) -> str:
    return re.sub(r"\.zstd?$", "", Path(name).name)


def _storage_in(folder: Path) -> dict[str, Path]:
    """`ros2 bag play` leaves an unpacked twin beside a compressed file: it counts once."""
    paths = (p for p in folder.iterdir() if STORAGE_NAME.search(p.name) and p.is_file())
    visible = (path for path in paths if not path.name.startswith("."))
    return {_plain_name(path.name): path for path in sorted(visible, reverse=True)}


def _listed_in(metadata: Path) -> set[str]:
    try:
        content = yaml.safe_load(read_text(metadata, _MAX_METADATA_BYTES))
        names = content["rosbag2_bagfile_information"]["relative_file_paths"]
        return {_plain_name(name) for name in names}
    except (ValueError, yaml.YAMLError, KeyError, TypeError, RecursionError):
        return set()


def _numbers_by_value(name: str) -> list[tuple[int, str]]:
    parts = re.split(r"([0-9]+)", name)
    return [(int(part), "") if i % 2 else (0, part) for i, part in enumerate(parts)]
