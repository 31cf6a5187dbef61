"""The filter's end of the `command` and `safe_control` topics."""

import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node

from ...adapters import command_type_of, write_command
from ...guard.guard import Guard
from ...msg import SafeControl
from ...safety.decision import Decision, Status
from ..packed_array import pack
from ..topics import LOSSLESS, NEWEST, message_type, to_stamp
from .inputs import FilterInputs
from .model_feed import ModelFeed
from .shadow_relay import ShadowRelay

_NOTHING = np.zeros(0)


class FilterOutputs:
    """Publishes decisions. The messages are made once and refilled: making one takes longer."""

    def __init__(
        self,
        node: Node,
        guard: Guard,
        inputs: FilterInputs,
        models: ModelFeed,
        lockstep: bool,
        warn: Callable[[str, str], None],
    ) -> None:
        self.kind = command_type_of(guard.config)
        self._guard, self._inputs, self._models = guard, inputs, models
        self._command, self._report = message_type(self.kind)(), SafeControl()
        self._lockstep, config = lockstep, guard.config
        moves_from = config.arm is not None and config.system.command_interface != "position"
        self._needs_state = moves_from and self.kind == "joint_trajectory"
        self._sent: Decision | None = None
        self._shadow, self._relayed = ShadowRelay(guard.config, warn), _NOTHING
        self.commands = node.create_publisher(
            type(self._command), "command", LOSSLESS if lockstep else NEWEST
        )
        self._reports = node.create_publisher(
            SafeControl, "safe_control", LOSSLESS if lockstep else 100
        )

    def send(self, decision: Decision, now: float, stamp: float) -> None:
        """Command the robot, unless in shadow mode."""
        if self._guard.mode == "shadow" or self._guard.withheld:
            return
        if self._needs_state and self._state(now) is None:
            return  # An old position would pull the arm back. The last trajectory ends at rest.
        packed = self.kind == "array"
        self.commands.publish(
            pack(decision.u.tolist()) if packed else self._message(decision, stamp)
        )
        self._sent = decision

    def relay(self, nominal: Any, now: float, stamp: float, age: float, held_up: float) -> None:
        """Pass the controller's message on. In shadow mode the robot gets nothing else."""
        frame, x = self._robot_frame(), self._state(now)
        if relayed := self._shadow.relay(nominal, stamp, frame, age, held_up, x):
            self.commands.publish(relayed[1])
            self._sent, self._relayed = None, relayed[0]

    def last_was(self, decision: Decision) -> bool:
        """Whether the robot has this command already."""
        return self._sent is not None and bool((self._sent.u == decision.u).all())

    def qualify(self, decision: Decision) -> Decision:
        """Correct a decision for what the guard never saw: the relay, and uncovered fields."""
        relayed, self._relayed = self._relayed, _NOTHING
        if self._guard.withheld and self._guard.mode == "shadow":
            reason = f"shadow mode, would be fallback: {decision.reason}"
            return replace(decision, u=relayed, status=Status.UNCERTIFIED, reason=reason)
        if not self._uncovered(decision):
            return decision
        reason = "; ".join(filter(None, (decision.reason, self._inputs.uncovered_text())))
        if self._guard.mode == "shadow":
            return replace(decision, status=Status.UNCERTIFIED, probability=0.0, reason=reason)
        status = Status.MODIFIED if decision.certified else decision.status
        return replace(decision, status=status, reason=reason)

    def report(self, decision: Decision, now: float, stamp: float) -> None:
        """Say what went out, and how sure the filter is of it."""
        if not (self._lockstep or self._reports.get_subscription_count()):
            return
        guard, report = self._guard, self._report
        report.header.stamp = to_stamp(stamp)
        report.status, report.reason = decision.status.value, decision.reason
        report.probability, report.hold = float(decision.probability), float(decision.hold)
        report.next_trigger = to_stamp(stamp + guard.next_due - now)
        report.command = _doubles(decision.u)
        report.nominal = _doubles(() if guard.nominal.problem(now) else guard.nominal.value)
        report.barrier_names = list(decision.barriers)
        report.barrier_values = _doubles(decision.barriers.values())
        report.shadow = guard.mode == "shadow"
        advice = guard.advice if report.shadow else None
        report.advised_status = advice.status.value if advice else ""
        report.advised_command = _doubles(advice.u if advice else ())
        report.state_stamp, report.model_stamp = self._inputs.state_stamp, self._models.state_stamp
        report.model_samples = guard.posterior.samples
        self._reports.publish(report)

    def flush(self) -> None:
        """Give the last command time to arrive before the process ends."""
        self.commands.wait_for_all_acked(Duration(seconds=0.5))

    def _message(self, decision: Decision, stamp: float) -> Any:
        config, x = self._guard.config, self._guard.state.value
        message = write_command(config, self.kind, decision.u.tolist(), self._command, x)
        if self.kind == "twist_stamped":
            message.header.stamp, message.header.frame_id = to_stamp(stamp), self._robot_frame()
        return message

    def _state(self, now: float) -> np.ndarray | None:
        return None if self._guard.state.problem(now) else self._guard.state.value

    def _uncovered(self, decision: Decision) -> bool:
        return bool(self._inputs.commands.uncovered) and decision.status is not Status.FALLBACK

    def _robot_frame(self) -> str:
        header = getattr(self._inputs.nominal_message, "header", None)
        frame = header.frame_id if header else ""
        return frame or getattr(self._inputs.state_message, "child_frame_id", "")


def _doubles(values: Any) -> "array.array[float]":
    return array.array("d", values)
