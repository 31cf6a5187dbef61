"""What the filter says of itself in the log and on /diagnostics."""

from typing import Any

from rclpy.node import Node

from ...guard.failures import Failures
from ...guard.guard import Guard
from ...safety.decision import Decision, Status
from ..diagnostics import Diagnostics, wrong_types
from ..logbook import Logbook
from ..timebase import Timebase
from ..topics import STATE_TOPICS
from .inputs import FilterInputs
from .model_feed import ModelFeed
from .outputs import FilterOutputs


class FilterHealth:
    """Collects faults as they happen, looks at the graph once a second, and reports both."""

    def __init__(self, node: Node, guard: Guard, timebase: Timebase) -> None:
        self.log = Logbook(node)
        self._node, self._guard, self._timebase = node, guard, timebase
        self.edge = Failures()
        self.edge.warn = guard.edge.warn = self.warn
        self._diagnostics = Diagnostics(node)
        self.due = self._diagnostics.due
        self._decision: Decision | None = None
        self._state_errors: list[str] = []
        self._nominal_errors: list[str] = []
        self._rejected = 0  # states, at the last look at the graph

    def warn(self, subject: str, text: str) -> None:
        self.log.warning(subject, text)
        self._diagnostics.note(subject, text)

    def likely_causes(self, inputs: FilterInputs, now: float) -> list[str]:
        """What the node knows, and the guard does not, about an input that is not coming."""
        if self._guard.state.problem(now):
            return list(filter(None, (inputs.missing_text(), *self._state_errors)))
        return self._nominal_errors if self._guard.nominal.problem(now) else []

    def note(self, decision: Decision) -> None:
        """Log a change between certified, uncertified and fallback."""
        self._decision = decision
        if decision.certified:
            self.log.info("status", "commands are certified")
        else:
            text = f"{decision.status.value}: {decision.reason}"
            gist = text.split(";")[0] if decision.status is Status.FALLBACK else "uncertified"
            self.log.warning("status", text, gist)

    def report(
        self,
        now: float,
        active: bool,
        inputs: FilterInputs,
        outputs: FilterOutputs,
        models: ModelFeed,
    ) -> None:
        errors = self._check_graph(inputs, outputs)
        if distrust := self._guard.distrust():
            errors.append(distrust)
        if self._timebase.stalled and not self._timebase.awaited:
            errors.append("use_sim_time is set but /clock stands still: timeouts follow wall time")
        for error in errors:
            self.log.error(error, error)
        warnings = self._warnings(active, models)
        self._diagnostics.publish(
            errors, warnings, "commands are certified", self._values(now, models)
        )

    def _check_graph(self, inputs: FilterInputs, outputs: FilterOutputs) -> list[str]:
        node = self._node
        state, nominal, command = map(
            node.resolve_topic_name,
            (STATE_TOPICS[inputs.states.kind], "nominal_command", "command"),
        )
        publishers = node.get_publishers_info_by_topic
        self._state_errors = wrong_types(
            publishers(state), state, inputs.states.kind, "interface.state_type"
        )
        self._nominal_errors = wrong_types(
            publishers(nominal), nominal, inputs.commands.kind, "interface.nominal_type"
        )
        robots = node.get_subscriptions_info_by_topic(command)
        errors = self._state_errors + self._nominal_errors
        errors += wrong_types(robots, command, outputs.kind, "interface.command_type")
        if len(senders := publishers(command)) > 1:
            names = ", ".join(sorted(sender.node_name for sender in senders))
            errors.append(f"a second publisher on {command} bypasses the filter (nodes: {names})")
        return errors + self._rival_publishers(state)

    def _rival_publishers(self, topic: str) -> list[str]:
        """Publishers may share a robot's joints. Only their states tell that two send the same."""
        guard, rejected = self._guard, self._guard.state.rejected
        # A joint state publisher's defaults have no velocities, and so are invalid.
        mixed = rejected > self._rejected + 1 and guard.state_age(self._timebase.now()) < 1.0
        self._rejected = rejected
        senders = self._node.get_publishers_info_by_topic(topic)
        if len(senders) < 2 or not (mixed or guard.belief.check.interleaved):
            return []
        names = ", ".join(sorted(sender.node_name for sender in senders))
        return [f"a second publisher on {topic} sends the same joints or pose (nodes: {names})"]

    def _warnings(self, active: bool, models: ModelFeed) -> list[str]:
        guard, decision, warnings = self._guard, self._decision, []
        if not active:
            warnings.append("inactive: no command goes out")
        elif decision is not None and not decision.certified:
            warnings.append(f"{decision.status.value}: {decision.reason}")
        if self._timebase.awaited:
            warnings.append("waiting for /clock")
        if guard.mode == "shadow":
            warnings.append("shadow mode: commands are not filtered")
        if guard.posterior.mismatch:
            warnings.append("prediction errors have outgrown the model")
        if not self._node.get_publishers_info_by_topic(self._node.resolve_topic_name("posterior")):
            warnings.append("no learner: the model is neither updated nor watched")
        elif models.behind:
            warnings.append("the learner knows less than the model in use, which stays for now")
        return warnings

    def _values(self, now: float, models: ModelFeed) -> dict[str, Any]:
        guard, since = self._guard, self._guard.uncertified_since
        noise = guard.belief.with_noise(guard.posterior).state_noise
        return {
            "status": self._decision.status.value if self._decision else "none",
            "mode": guard.mode,
            "state age (s)": guard.state_age(now),
            "nominal command age (s)": guard.nominal_age(now),
            "model age (s)": max(now - models.received, 0.0),
            "model samples": guard.posterior.samples,
            "calibration (share inside the 95% band)": guard.posterior.coverage,
            "time uncertified (s)": float(guard.time_uncertified),
            "uncertified for (s)": 0.0 if since is None else now - since,
            "clock offset (s)": self._timebase.offset,
            "solves": guard.solves,
            "filter failures": guard.failures,
            "node failures": self.edge.count,
            "holds overrun": guard.overruns,
            "time jumps": guard.time_jumps,
            "invalid states": guard.state.rejected,
            "states dropped": guard.belief.check.dropped,
            "state noise": " ".join(f"{std:.2g}" for std in noise),
            "invalid commands": guard.nominal.rejected,
            "models refused": models.refused,
        }
