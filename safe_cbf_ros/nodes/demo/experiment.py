"""Runs and records a simulator, a controller, the learner and the filter, as four processes."""

import time
from bisect import bisect_right
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from ament_index_python.packages import get_package_share_directory
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray

from ...adapters import command_type_of, nominal_type_of, state_type_of
from ...adapters.surroundings import source_topics
from ...config import Config, load_config
from ...errors import InputError
from ...gp.posterior import Posterior
from ...logs.recording import BagWriter
from ...msg import Posterior as PosteriorMessage
from ...msg import SafeControl
from ...record.run import Recorder, Run, barrier_values
from ...safety.decision import Decision, Status
from ...sim import build_scenario
from ...sim.warehouse import Warehouse
from ..shell import Every, make_executor
from ..topics import LATCHED, LOSSLESS, STATE_TOPICS, from_any_publisher, message_type, to_seconds
from .processes import NodeProcess

PATIENCE = 600.0  # seconds without progress; a first compile on a slow machine is the longest wait


class Witness(Node):
    """Keeps every message of a run, serialised, with the time at which it came."""

    def __init__(self, config: Config, namespace: str, lockstep: bool) -> None:
        super().__init__("recorder", namespace=namespace)
        kind, everything = state_type_of(config), LOSSLESS if lockstep else 1000
        self.state_topic = STATE_TOPICS[kind]
        topics = {
            "/clock": (Clock, from_any_publisher(1000)),
            self.state_topic: (message_type(kind), everything),
            "nominal_command": (message_type(nominal_type_of(config)), everything),
            "command": (message_type(command_type_of(config)), everything),
            "safe_control": (SafeControl, everything),
            "ground_truth": (Float64MultiArray, LOSSLESS),
            "posterior": (PosteriorMessage, LATCHED),
        }
        self.scan_topics = [s.topic for s in source_topics(config) if s.kind == "scan"]
        topics |= dict.fromkeys(self.scan_topics, (LaserScan, everything))
        self.types = {topic: type_ for topic, (type_, _) in topics.items()}
        self.full_names = {topic: self.resolve_topic_name(topic) for topic in topics}
        self.heard: dict[str, list[tuple[int, bytes]]] = {topic: [] for topic in topics}
        for topic, (type_, qos) in topics.items():
            self.create_subscription(type_, topic, self._keeper(topic), qos, raw=True)

    def messages(self, topic: str) -> list[Any]:
        return [deserialize_message(data, self.types[topic]) for _, data in self.heard[topic]]

    def has_all(self, steps: int) -> bool:
        """Whether every message of a lockstep run of so many steps is here."""
        topics = (self.state_topic, "nominal_command", "command", "safe_control", *self.scan_topics)
        if len(self.heard["ground_truth"]) <= steps or any(
            len(self.heard[t]) < steps for t in topics
        ):
            return False
        last = self.messages(self.state_topic)[-1].header.stamp
        return any(model.state_stamp == last for model in self.messages("posterior"))

    def _keeper(self, topic: str) -> Callable[[bytes], None]:
        def keep(data: bytes) -> None:
            if topic == "posterior":  # large, and only the last is wanted
                self.heard[topic].clear()
            self.heard[topic].append((time.time_ns(), data))

        return keep


def run_experiment(
    scenario: str,
    config_file: Path,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    lockstep: bool = True,
    bag: Path | None = None,
    progress: Callable[[str], None] = lambda text: None,
    namespace: str = "",
) -> tuple[Run, list[SafeControl]]:
    """Return the run and the filter's reports. Call it inside `private_domain()`."""
    config = load_config(config_file, overrides)
    setup = build_scenario(scenario, config, seed)
    given = {**(overrides or {}), "lockstep": lockstep, "use_sim_time": lockstep}
    shared = {name: value for name, value in given.items() if not name.startswith("simulation.")}
    steering = {
        k: v for k, v in given.items() if k in ("simulation.controller", "simulation.goals")
    }
    simulator = {"seed": seed, "speed": 0, "subscribers": 4, "simulation.duration": setup.duration}
    parameters = {
        "safety_filter": shared,
        "learner": shared,
        "example_controller": shared | steering | {"seed": seed, "scenario": scenario},
        f"{scenario}_sim": given | simulator,
    }
    with ExitStack() as stack:
        witness = Witness(config, namespace, lockstep)
        stack.callback(witness.destroy_node)
        nodes = [
            stack.enter_context(NodeProcess(name, config_file, values, namespace))
            for name, values in parameters.items()
        ]
        _watch(witness, nodes, setup.duration, config.system.period, lockstep, progress)
    if bag is not None:
        _write_bag(witness, bag, lockstep)
    run, reports = _assemble(witness, config, f"{scenario} over ROS 2, seed {seed}")
    run.plant = setup.plant
    if setup.warehouse is not None:
        _add_warehouse(run, setup.warehouse, witness)
    run.extra |= {"scenario": scenario, "seed": seed, "lockstep": lockstep}
    return run, reports


def _watch(
    witness: Witness,
    nodes: list[NodeProcess],
    duration: float,
    period: float,
    lockstep: bool,
    progress: Callable[[str], None],
) -> None:
    """Spin until the simulator has ended and all that it caused has been heard."""
    executor, heard = make_executor(), witness.heard
    executor.add_node(witness)
    look = Every(0.05)
    ticks, shown, seen, changed = max(1, round(duration / period)), 0, 0, time.monotonic()
    try:
        while True:
            executor.spin_once(timeout_sec=0.05)
            if not look.due():  # in real time, the nodes need the processor more
                continue
            for node in nodes:
                code = node.process.poll()
                if code or (code == 0 and node is not nodes[-1]):
                    raise InputError(f"{node.name} ended with code {code}:\n{node.output.strip()}")
            if (count := len(heard["ground_truth"])) > seen:
                seen, changed = count, time.monotonic()
            if (tenths := min(10 * count // ticks, 10)) > shown:
                shown = tenths
                progress(f"simulated {duration * tenths / 10:.1f} of {duration:g} s")
            quiet = time.monotonic() - changed
            ended = nodes[-1].process.returncode == 0
            if ended and (witness.has_all(ticks) if lockstep else quiet > 0.5):
                return
            if quiet > PATIENCE:
                said = "\n".join(f"{node.name}: {node.output.strip()}" for node in nodes)
                raise InputError(f"the nodes made no progress for {PATIENCE:g} s:\n{said}")
    finally:
        executor.shutdown()


def _assemble(witness: Witness, config: Config, title: str) -> tuple[Run, list[SafeControl]]:
    """One row for each true state, with the decision that answered it."""
    truth = [np.array(message.data) for message in witness.messages("ground_truth")]
    paths = [data[1:].reshape(-1, len(config.system.states)) for data in truth]
    stamps = [to_seconds(state.header.stamp) for state in witness.messages(witness.state_topic)]
    start = stamps[0] - truth[0][0]
    reports = [r for r in witness.messages("safe_control") if to_seconds(r.header.stamp) >= start]
    times = [to_seconds(report.header.stamp) - start for report in reports]
    recorder = Recorder(config)
    for now, following, path in zip(truth, truth[1:], paths):
        report = reports[max(bisect_right(times, following[0] - 1e-6) - 1, 0)]
        decision = Decision(
            np.array(report.command),
            Status(report.status),
            report.probability,
            report.hold,
            report.reason,
        )
        nominal = np.array(report.nominal) if report.nominal else None
        recorder.add(now[0], path[-1], nominal, decision)
    firsts = np.cumsum([0, *map(len, paths[1:-1])])
    along = barrier_values(config, np.concatenate(paths[1:]))
    models = witness.messages("posterior")
    run = recorder.finish(
        "demo",
        title,
        barriers={name: np.minimum.reduceat(h, firsts) for name, h in along.items()},
        filtered=config.operation.mode == "enforce",
        posterior=Posterior.from_wire(models[-1].description, models[-1].data, config),
    )
    return run, reports


def _add_warehouse(run: Run, warehouse: Warehouse, witness: Witness) -> None:
    start = to_seconds(witness.messages(witness.state_topic)[0].header.stamp) - run.time[0]
    scans = {
        to_seconds(s.header.stamp) - start: s for s in witness.messages(witness.scan_topics[0])
    }
    for t, scan in scans.items():
        row = min(int(np.searchsorted(run.time, t - 1e-4)), len(run.time) - 1)
        warehouse.draw(t, run.x[row], scan)
    warehouse.judge(run)


def _write_bag(witness: Witness, path: Path, lockstep: bool) -> None:
    """In lockstep, each message gets the simulated time of its step: arrival times mean nothing."""
    stamps = [state.header.stamp for state in witness.messages(witness.state_topic)]
    steps = [stamp.sec * 10**9 + stamp.nanosec for stamp in stamps]
    definitions = Path(get_package_share_directory("safe_cbf_ros"), "msg")
    records = []
    with BagWriter(path) as bag:
        for order, (topic, type_) in enumerate(witness.types.items()):
            package, name = type_.__module__.partition(".")[0], type_.__name__
            text = (definitions / f"{name}.msg").read_text() if package == "safe_cbf_ros" else None
            full_name = witness.full_names[topic]
            bag.add_topic(full_name, f"{package}/msg/{name}", text)
            times = [when for when, _ in witness.heard[topic]]
            if lockstep and topic == "/clock":
                times = [m.clock.sec * 10**9 + m.clock.nanosec for m in witness.messages(topic)]
            elif lockstep:
                times = steps[-1:] if topic == "posterior" else steps
            records += [
                (t, order, full_name, data) for t, (_, data) in zip(times, witness.heard[topic])
            ]
        for when, _, topic, data in sorted(records):
            bag.write(topic, when, data)
