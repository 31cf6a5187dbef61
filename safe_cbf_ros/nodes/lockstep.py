"""Makes the order in which messages arrive irrelevant, so that a seed repeats exactly."""

from collections import deque
from collections.abc import Callable
from typing import Any


class Rendezvous:
    """Calls `step` with one message from each of its inputs, as soon as each has one."""

    def __init__(self, inputs: int, step: Callable[..., None]) -> None:
        self._queues: list[deque[Any]] = [deque(maxlen=1000) for _ in range(inputs)]
        self._step = step

    def input(self, index: int) -> Callable[[Any, float], None]:
        """Return the subscription callback of one input."""

        def arrive(message: Any, _waited: float) -> None:
            self._queues[index].append(message)
            if all(self._queues):
                self._step(*(queue.popleft() for queue in self._queues))

        return arrive
