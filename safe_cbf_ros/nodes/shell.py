"""The life of a node's process: start, the event loop, signals and the exit code."""

import ctypes
import gc
import signal
import sys
import time
from collections.abc import Callable
from typing import Protocol

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions

from ..errors import ConfigError, InputError
from .executors import make_executor, spinner
from .logbook import Logbook
from .waiting import LONGEST_WAIT, PULSE

READY = "ready: its topics are open"  # replay.launch.py waits for this line
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_UNDECODABLE = (UnicodeError, rclpy_implementation.RCLError, rclpy_implementation.RMWError)


class PolledNode(Protocol):
    """A node that keeps its own deadlines.

    A deadline that moves with every command is cheaper, and more exact, as the executor's timeout
    than as an rclpy timer. The loop also goes on while simulated time stands still.
    """

    def poll(self) -> float | None:
        """Do what is due. Return the seconds until more is, or None to end the process."""

    def finish(self) -> None:
        """Do what must be done before the process ends, while publishing still works."""

    def destroy_node(self) -> None: ...


class Every:
    """Says when a period of wall time has passed."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._due = time.monotonic() + period

    def due(self) -> bool:
        now = time.monotonic()
        if now < self._due:
            return False
        self._due = max(self._due + self._period, now + self._period / 2)
        return True


def run_node(name: str, make_node: Callable[[], PolledNode]) -> int:
    """Run a node until it ends or a signal comes, and return the process's exit code."""
    signals: list[int] = []
    started = False

    def on_signal(number: int, _frame: object) -> None:
        signals.append(number)
        if not started and len(signals) == 1:
            raise SystemExit(0)  # nothing is commanded yet, and a first compile is slow

    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, on_signal)
    try:
        _init()
        node = make_node()
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    started = True
    executor, log = make_executor(), Logbook(node)
    spin_once = spinner(executor)
    try:
        executor.add_node(node)
        _settle_memory()
        log.info("start", READY)
        while not signals and (wait := node.poll()) is not None:
            try:
                spin_once(min(max(wait, 0.0), LONGEST_WAIT))
            except _UNDECODABLE as error:
                log.warning("undecodable", f"dropped a message that cannot be decoded: {error}")
            PULSE.beat()
    finally:
        node.finish()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
        for number in STOP_SIGNALS:  # a second signal must not turn a clean exit into a kill
            signal.signal(number, signal.SIG_IGN)
    return 0


def _settle_memory() -> None:
    """Give back what starting up left over, and keep the rest from the garbage collector.

    A full collection would otherwise walk SymPy and Numba in the middle of a control step.
    """
    gc.collect()
    gc.freeze()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _init() -> None:
    try:
        # rclpy's own handlers would close the context before the fallback could go out.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = " ".join(str(error).split(", at /")[0].split())
        if "Sequence should be of same type" in cause:
            cause += (
                '. ROS reads a bare y or n as a boolean and wants one type in a list: write "y", '
                "and [0.0, 1.5] rather than [0, 1.5]. `safe-cbf check` finds these"
            )
        raise ConfigError(f"ROS refuses its arguments: {cause}") from None
