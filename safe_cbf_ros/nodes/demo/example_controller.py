"""The `example_controller` node: one nominal command for each state, blind to the barriers."""

from typing import Any

from rclpy.node import Node

from ...adapters import StateReader, nominal_type_of, stamp_of, write_command
from ...errors import InputError
from ...sim import build_scenario
from ..logbook import Logbook
from ..parameters import declare_config, option
from ..shell import LONGEST_WAIT, run_node
from ..topics import LOSSLESS, NEWEST, STATE_TOPICS, from_any_publisher, message_type, subscribe


class ExampleControllerNode(Node):
    """For the pendulum, the paper's epsilon-greedy commands. For a base, a drive at its goals."""

    def __init__(self) -> None:
        super().__init__("example_controller")
        config = declare_config(self, simulation=("simulation.controller", "simulation.goals"))
        scenario = build_scenario(option(self, "scenario"), config, option(self, "seed"))
        self._config, self._controller = config, scenario.controller
        self._states, self._kind = StateReader(config), nominal_type_of(config)
        self._first: float | None = None
        self._log = Logbook(self)
        lockstep, kind = option(self, "lockstep"), self._states.kind
        self._message = message_type(self._kind)()
        self._publisher = self.create_publisher(
            type(self._message), "nominal_command", LOSSLESS if lockstep else NEWEST
        )
        qos = LOSSLESS if lockstep else from_any_publisher(1)
        subscribe(self, message_type(kind), STATE_TOPICS[kind], self._on_state, qos)

    def poll(self) -> float:
        return LONGEST_WAIT

    def finish(self) -> None:
        """Nothing is owed: the filter notices the silence."""

    def _on_state(self, state: Any, _waited: float) -> None:
        try:
            x = self._states.read(state)
        except InputError as error:
            return self._log.warning("state", f"invalid state: {error}")
        if x is None:
            return
        now = self.get_clock().now()
        t = stamp if (stamp := stamp_of(state)) is not None else now.nanoseconds * 1e-9
        if self._first is None:
            self._first = t
        write_command(self._config, self._kind, self._controller(t - self._first, x), self._message)
        if self._kind == "twist_stamped":
            self._message.header.stamp = now.to_msg()
        self._publisher.publish(self._message)


def main() -> int:
    return run_node("example_controller", ExampleControllerNode)
