"""The learner's end of the `posterior` and `posterior_update` topics."""

import array
import math
import time
from typing import Any

from rclpy.node import Node

from ...gp.posterior import Posterior
from ...gp.wire import Base
from ...msg import Posterior as PosteriorMessage
from ..timebase import Timebase
from ..topics import LATCHED, to_stamp, update_topic

WHOLE_PERIOD = 0.5  # seconds by which `posterior` may be behind


class ModelPublisher:
    """Sends a model as an update of the last whole one, if it is one.

    The two have a topic each, so that no update can push its base out of a queue.
    """

    def __init__(self, node: Node, timebase: Timebase, with_updates: bool) -> None:
        self.state_stamp = to_stamp(0.0)
        self.last: Posterior | None = None
        self._timebase, self._with_updates = timebase, with_updates
        self._wholes = node.create_publisher(PosteriorMessage, "posterior", LATCHED)
        self._updates = node.create_publisher(PosteriorMessage, update_topic(node), LATCHED)
        self._message = PosteriorMessage()
        self._base: Base | None = None
        self._whole_sent, self._updated = -math.inf, False

    def publish(self, posterior: Posterior) -> None:
        # A doubt must reach the filter even if it has missed the base.
        doubts = posterior.mismatch or posterior.caution
        base = self._base if self._with_updates and not (doubts or self._whole_due()) else None
        self.last, self._updated = posterior, base is not None and base.leads(posterior.W)
        if self._updated:
            self._send(self._updates, posterior, base)
        else:
            self._send(self._wholes, posterior, None)
            self._base, self._whole_sent = Base.of(posterior.W), time.monotonic()

    def poll(self) -> None:
        """Once learning pauses, leave the newest model on `posterior`."""
        if self.last is not None and self._updated and self._whole_due():
            self.publish(self.last)

    def _whole_due(self) -> bool:
        return time.monotonic() - self._whole_sent >= WHOLE_PERIOD

    def _send(self, publisher: Any, posterior: Posterior, base: Base | None) -> None:
        message = self._message
        message.header.stamp = to_stamp(self._timebase.stamp(self._timebase.now()))
        message.state_stamp = self.state_stamp
        message.description, data = posterior.to_wire(base)
        message.data = array.array("d", data.tobytes())
        publisher.publish(message)
