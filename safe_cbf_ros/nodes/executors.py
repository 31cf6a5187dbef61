"""The executor of each ROS 2 release, made to serve every subscription in its turn."""

from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutObject
from rclpy.subscription import Subscription


class _HumbleExecutor(SingleThreadedExecutor):  # type: ignore[misc,unused-ignore]
    """Hands on the times of a message, which Humble's executor takes from DDS and drops."""

    def _take_subscription(self, sub: Any) -> Any:
        if not getattr(sub.callback, "takes_information", False):
            return super()._take_subscription(sub)
        with sub.handle:
            return sub.handle.take_message(sub.msg_type, sub.raw)


def make_executor() -> Any:
    """Return the events executor, which halves a round trip, where this rclpy has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        informs = hasattr(Subscription, "CallbackType")
        return SingleThreadedExecutor() if informs else _HumbleExecutor()
    return EventsExecutor()


def spinner(executor: Any) -> Callable[[float], None]:
    """Return a function that runs one callback, waiting at most the given seconds for it.

    The default executor starts its pass over the ready subscriptions again whenever the timeout is
    another one, and so would serve a busy first subscription alone. One object is never another.
    """
    if not isinstance(executor, SingleThreadedExecutor):
        return lambda seconds: executor.spin_once(timeout_sec=seconds)
    timeout: Any = TimeoutObject(0.0)

    def spin_once(seconds: float) -> None:
        timeout.timeout = seconds
        executor.spin_once(timeout_sec=timeout)

    return spin_once
