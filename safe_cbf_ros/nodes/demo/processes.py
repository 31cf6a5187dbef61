"""Node processes in a DDS domain of their own, for the demo, the tests and the benchmarks."""

import ctypes
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.signals import SignalHandlerOptions

from ...errors import InputError

# Each of these can lead discovery to another machine.
_OTHER_PEERS = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)
_PR_SET_PDEATHSIG = 1


@contextmanager
def private_domain() -> Iterator[int]:
    """Start rclpy, for this process and its children, where no real robot can hear it."""
    before = dict(os.environ)
    with ExitStack() as stack:
        domain = _reserve_domain(stack)
        stack.callback(os.environ.update, before)
        stack.callback(os.environ.clear)
        for name in _OTHER_PEERS:
            os.environ.pop(name, None)
        if os.environ.get("ROS_DISTRO") == "humble":  # it has no discovery range
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ["ROS_DOMAIN_ID"] = str(domain)
        os.environ["ROS_LOG_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        yield domain


def _reserve_domain(stack: ExitStack) -> int:
    """Find a domain whose first ports are free on this machine, and hold its last port."""
    for domain in random.SystemRandom().sample(range(10, 100), 90):
        first = 7400 + 250 * domain
        if str(domain) != os.environ.get("ROS_DOMAIN_ID"):
            with suppress(OSError):
                for port in range(first + 10, first + 74, 2):
                    with socket.socket(type=socket.SOCK_DGRAM) as probe:
                        probe.bind(("127.0.0.1", port))
                holder = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                holder.bind(("127.0.0.1", first + 249))
                return domain
    raise InputError("no DDS domain from 10 to 99 is free on this machine")


class NodeProcess:
    """One of the package's executables, or a script. It ends, at the latest, with its parent."""

    def __init__(
        self,
        executable: str | Path,
        config: Path | None,
        parameters: Mapping[str, Any] | None = None,
        namespace: str = "",
        remappings: Sequence[str] = (),
    ) -> None:
        self.name = Path(executable).name
        folder = Path(get_package_prefix("safe_cbf_ros"), "lib", "safe_cbf_ros")
        command = [sys.executable, str(folder / executable), "--ros-args"]
        if config is not None:
            command += ["--params-file", str(config)]
        for name, value in (parameters or {}).items():
            command += ["-p", f"{name}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        for rule in (*remappings, *([f"__ns:={namespace}"] if namespace else [])):
            command += ["-r", rule]
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        prctl = ctypes.CDLL(None).prctl
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C reaches the parent alone, which stops them in order
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        descriptor = self._output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def stop(self, number: int = signal.SIGINT, patience: float = 20.0) -> int:
        """Signal it, and return its exit code. It is killed if it outlasts `patience`."""
        if self.process.poll() is None:
            self.process.send_signal(number)
            try:
                self.process.wait(patience)
            except subprocess.TimeoutExpired:
                os.killpg(self.process.pid, signal.SIGKILL)
        return self.process.wait()

    def __enter__(self) -> "NodeProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._output.close()
