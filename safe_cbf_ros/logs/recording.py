"""Writes MCAP bags that `ros2 bag` reads."""

from __future__ import annotations

import os
from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ..errors import InputError


class BagWriter:
    """A new bag folder. Leaving the `with` block completes it, after an exception too."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._connections: dict[str, Connection] = {}
        try:
            self._writer = Writer(self.path, version=9, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except (WriterError, OSError) as error:
            raise InputError(f"cannot record a bag: {error}") from None

    def add_topic(self, topic: str, type_name: str, definition: str | None = None) -> None:
        """Declare a topic. `definition` is the .msg text of a type that ROS does not ship."""
        if definition is not None:
            self._types.register(get_types_from_msg(definition, type_name))
        if type_name not in self._types.types:
            raise InputError(f"cannot record {topic}: {type_name} needs its definition")
        self._connections[topic] = self._writer.add_connection(
            topic, type_name, typestore=self._types
        )

    def write(self, topic: str, t_ns: int, serialized: bytes | memoryview) -> None:
        """Append one CDR-serialised message, received at `t_ns`."""
        self._writer.write(self._connections[topic], t_ns, serialized)

    def close(self) -> None:
        """Write the index and metadata.yaml."""
        if self._writer.storage is not None:
            self._writer.close()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
