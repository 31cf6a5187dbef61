"""Hands a bag's messages about the surroundings to a guard, in step with its states."""

import math
from collections.abc import Iterator

from ...adapters.surroundings import (
    TF_TOPICS,
    TF_TYPE,
    SourceReader,
    SourceTopic,
    note_frames,
    source_topics,
)
from ...errors import InputError
from ...guard.guard import Guard
from ..bag import Bag
from ..bag_log import BagLog
from ..log import Entry, Log
from ..salvage import RawMessage


class Playback:
    """Call `catch_up` before each entry of the log. Raises InputError if a source is not in it."""

    def __init__(self, log: Log, guard: Guard) -> None:
        self._guard = guard
        self._readers: dict[str, list[SourceReader]] = {}
        self._messages: Iterator[RawMessage] = iter(())
        self._lead = math.nan  # The states' clock, less the receive time.
        for source in source_topics(guard.config):
            if isinstance(log, BagLog) and (topic := _find(log.bag, source)):
                self._readers.setdefault(topic, []).append(SourceReader(guard, source))
            elif source.kind == "signal" or guard.safety.is_enabled(source.name):
                held = f" {log.bag.describe_topics()}" if isinstance(log, BagLog) else ""
                raise InputError(
                    f"{log.path} has no {source.type_name} on {source.topic}, which "
                    f"{source.name} needs.{held}"
                )
        if isinstance(log, BagLog) and (self._readers or guard.safety.surroundings.sources):
            self._bag = log.bag
            self._read_frames(log.state_topic)
            self._messages = self._bag.messages({*self._readers, *TF_TOPICS})
        self._next = next(self._messages, None)

    def catch_up(self, entry: Entry, t: float) -> None:
        """Deliver what came before the entry, whose time in the replay is `t`."""
        if entry.kind == "state" and entry.value is not None:
            self._lead = entry.time + entry.age - entry.received
        while self._next is not None and self._next.t_ns / 1e9 <= entry.received:
            raw, self._next = self._next, next(self._messages, None)
            self._deliver(raw, t, entry.received - raw.t_ns / 1e9)

    def warnings(self) -> list[str]:
        world = self._guard.safety.surroundings
        texts = [
            f"{topic} is stamped on another clock than the state: its lag is unknown"
            for topic, readers in self._readers.items()
            if readers[0].on_own_clock
        ]
        return texts + [
            f"{source.feed.rejected} messages of {name} were refused. {source.feed.fault}".strip()
            for name, source in world.sources.items()
            if source.feed.rejected
        ]

    def _read_frames(self, state_topic: str) -> None:
        """Static transforms hold from the start, however late the recorder heard them."""
        for raw in self._bag.messages({TF_TOPICS[1]}):
            self._deliver(raw, 0.0, 0.0)
        for raw in self._bag.messages({state_topic}):
            try:
                return note_frames(self._guard, self._bag.deserialize(raw))
            except InputError:
                continue

    def _deliver(self, raw: RawMessage, t: float, waited: float) -> None:
        try:
            message = self._bag.deserialize(raw)
        except InputError as error:
            return self._bag.warn(f"a message on {raw.topic} was skipped: {error}")
        if raw.type_name == TF_TYPE:
            self._guard.on_transforms(message)
        for reader in self._readers.get(raw.topic, ()):
            dated = reader.source.is_sent_once or not math.isnan(self._lead)
            if dated and raw.type_name == reader.source.type_name:
                reader.deliver(t, message, raw.t_ns / 1e9 + self._lead, waited)


def _find(bag: Bag, source: SourceTopic) -> str | None:
    """The topic itself, or the only one of that name in a namespace."""
    name = "/" + source.topic.lstrip("~/")
    topics = [t for t, kind in +bag.counts if kind == source.type_name and f"/{t}".endswith(name)]
    return name if name in topics else topics[0] if len(topics) == 1 else None
