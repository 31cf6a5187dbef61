"""A bag's state and command topics, read as the nodes read them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..adapters import CommandReader, StateReader, kind_of, stamp_of
from ..config import Config
from ..config.interface import COMMAND_TYPES, STATE_TYPES
from ..errors import InputError
from ..streams.clock import StreamClock
from .bag import Bag
from .log import Entry, Log
from .salvage import RawMessage
from .topics import find_control_topic, find_state_topic


class BagLog(Log):
    """Takes each topic's type from the bag, and leaves all other topics unread."""

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self._config = path, config
        self.bag = Bag(path)
        self.warnings = self.bag.warnings
        try:
            self.state_topic = find_state_topic(self.bag, config)
            self._control_topic = find_control_topic(self.bag, config)
            if self.state_topic == self._control_topic:
                raise InputError(f"{self.state_topic} cannot be both the state and the control")
            readers = self._readers().values()
        except InputError:
            self.close()
            raise
        self.source = f"{self.state_topic} and {self._control_topic}"
        self.command_kind = next((r.kind for r in readers if isinstance(r, CommandReader)), None)

    def entries(self) -> Iterator[Entry]:
        readers, clock = self._readers(), StreamClock(self._config)
        valid: Counter[str] = Counter()
        invalid: Counter[str] = Counter()
        problems: dict[str, str] = {}
        early: Entry | None = None
        for message in self.bag.messages((self.state_topic, self._control_topic)):
            reader = readers.get((message.topic, message.type_name))
            entry = reader and self._read(message, reader, clock)
            if not entry:
                continue
            if entry.value is None:
                invalid[message.topic] += 1
                problems.setdefault(message.topic, entry.problem)
            else:
                valid[message.topic] += 1
            # Until a state has shown which clock it is on, a command's time means nothing.
            if not valid[self.state_topic] and entry.kind == "control":
                early = entry
                continue
            if early and valid[self.state_topic]:
                yield early._replace(time=clock.control_time(early.received))
                early = None
            yield entry
        for text in clock.pop_warnings():
            self.bag.warn(text)
        for (topic, _), reader in readers.items():
            if isinstance(reader, StateReader) and reader.remark:
                self.bag.warn(reader.remark)
            if not valid[topic]:
                missing = ", ".join(reader.missing) if isinstance(reader, StateReader) else ""
                cause = problems.get(topic) or (missing and f"joint {missing} never comes")
                raise InputError(
                    f"{self.path} has no usable message on {topic}: {cause or 'damaged'}"
                )
        for topic, count in invalid.items():
            self.bag.warn(f"{count} invalid messages on {topic}; the first: {problems[topic]}")

    def close(self) -> None:
        self.bag.close()

    def _readers(self) -> dict[tuple[str, str], StateReader | CommandReader]:
        readers: dict[tuple[str, str], StateReader | CommandReader] = {}
        for topic, type_name in +self.bag.counts:
            kind = kind_of(type_name) or ""
            if topic == self.state_topic and kind in STATE_TYPES:
                readers[topic, type_name] = StateReader(self._config, kind)
            elif topic == self._control_topic and kind in COMMAND_TYPES:
                readers[topic, type_name] = CommandReader(self._config, kind)
        return readers

    def _read(
        self, message: RawMessage, reader: StateReader | CommandReader, clock: StreamClock
    ) -> Entry | None:
        received = message.t_ns / 1e9
        try:
            msg = self.bag.deserialize(message)
            value = reader.read(msg, received)
        except InputError as error:
            entry = Entry("state", received, clock.control_time(received), None, 0.0, str(error))
            return entry if isinstance(reader, StateReader) else entry._replace(kind="control")
        if isinstance(reader, CommandReader):
            for field in reader.uncovered:
                self.bag.warn(f"{message.topic} sets {field}, which the model does not cover")
            return Entry("control", received, clock.control_time(received), value)
        if value is None:
            return None
        return Entry("state", received, clock.state_time(stamp_of(msg), received), value, clock.age)
