"""From nominal to filtered command over DDS, against a bare rclpy relay on the same executor.

    ./run python benchmarks/ros_latency.py [--seconds 10] [--rounds 3] [--soak 600]

This process plays a robot, at 100 Hz in real time, and its controller: the paper's pendulum with
arrays, and the base with twists. The filter runs on the shipped configuration beside the learner,
and is timed with the model's budget full. Rounds alternate between the relay alone, the relay
beside the learner, and the filter. A command's time runs from just before it is published until
the callback that receives the answer.
"""

import argparse
import gc
import itertools
import math
import re
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from safe_cbf_ros.adapters import CommandReader, command_type_of, state_type_of, write_command
from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.msg import SafeControl
from safe_cbf_ros.nodes.demo.processes import NodeProcess, private_domain
from safe_cbf_ros.nodes.demo.simulator import write_state
from safe_cbf_ros.nodes.shell import make_executor
from safe_cbf_ros.nodes.topics import STATE_TOPICS, message_type, subscribe, to_seconds, to_stamp
from safe_cbf_ros.sim import build_scenario, simulate
from safe_cbf_ros.sim.robot import SimulatedRobot

RELAY = Path(__file__).with_name("ros_relay.py").resolve()
PERIOD = 0.01
ROWS = (("pendulum", 100), ("pendulum", 500), ("diff_drive", 100))
_numbers = itertools.count()


class Bench(Node):
    """A robot and a controller that time their commands."""

    def __init__(self, scenario):
        super().__init__("bench", namespace=f"/bench{next(_numbers)}")
        self.file = shipped_config(scenario)
        self.config = config = load_config(self.file)
        self.scenario = build_scenario(scenario, config)
        self.reader, kind = CommandReader(config, command_type_of(config)), state_type_of(config)
        self.nominal, self.state = message_type(self.reader.kind)(), message_type(kind)()
        self.states = self.create_publisher(type(self.state), STATE_TOPICS[kind], 10)
        self.nominals = self.create_publisher(type(self.nominal), "nominal_command", 10)
        subscribe(self, type(self.nominal), "command", self.on_command, 1000)
        self.spinner = make_executor()
        self.spinner.add_node(self)
        self.robot, self.start, self.answers = None, 0.0, []

    def on_command(self, message, waited):
        self.answers.append(now := time.time())
        arrived = now - waited
        if self.robot is not None:
            self.robot.advance_to(arrived - self.start)
            self.robot.command(self.reader.read(message))

    def node(self, executable, model):
        return NodeProcess(executable, self.file, {"model_file": model}, self.get_namespace())

    def spin_until(self, deadline):
        while (left := deadline - time.time()) > 0:
            self.spinner.spin_once(timeout_sec=left)

    def wait_for(self, condition):
        end = time.time() + 400
        while not condition():
            if time.time() > end:
                raise SystemExit("the nodes did not start")
            self.spin_until(time.time() + 0.005)

    def play(self, seconds, rate, states=True):
        """Return when each command was sent. They fall between the states, as from a controller
        with a timer of its own."""
        if self.robot is None and states:
            self.robot = SimulatedRobot(self.scenario.plant, self.scenario.start, self.config, 0)
            self.start = time.time()
        begin, sent, rng = time.time(), [], np.random.default_rng(0)
        events = [(i * PERIOD, "state") for i in range(round(seconds / PERIOD)) if states]
        events += [((i + rng.uniform(0.3, 0.7)) / rate, "") for i in range(round(seconds * rate))]
        for at, kind in sorted(events):
            self.spin_until(begin + at)
            now = time.time()
            if kind == "state":
                self.robot.advance_to(now - self.start)
                self.state.header.stamp = to_stamp(now)
                write_state(self.config, self.robot.measure().tolist(), self.state)
                self.states.publish(self.state)
            else:
                u = [3.0 * math.sin(now) + rng.uniform(-0.1, 0.1)]
                if self.reader.kind == "twist":  # At the pillar, and then at the fence.
                    u = [0.6 + rng.uniform(-0.01, 0.01), 0.0]
                write_command(self.config, self.reader.kind, u, self.nominal)
                sent.append((time.time(), u[0]))
                self.nominals.publish(self.nominal)
        self.spin_until(time.time() + PERIOD / 2)
        return sent

    def fill_budget(self, rate):
        """Play for long enough that the learner's model is at its full size."""
        self.play(3.0 * self.config.model.budget * PERIOD, rate)

    def close(self):
        self.spinner.shutdown()
        self.destroy_node()


@private_domain()
def time_relay(scenario, model, seconds, rate, learner):
    bench = Bench(scenario)
    with ExitStack() as stack:
        stack.enter_context(
            NodeProcess(RELAY, None, {"kind": bench.reader.kind}, bench.get_namespace())
        )
        bench.wait_for(bench.nominals.get_subscription_count)
        if learner:
            stack.enter_context(bench.node("learner", model))
            bench.wait_for(bench.states.get_subscription_count)
            bench.fill_budget(rate)
        else:
            bench.play(1.0, rate, states=False)
        sent = bench.play(seconds, rate, states=learner)
    bench.close()
    return delays(bench.answers, [(at, at) for at, _ in sent]), len(sent)


def delays(answers, served):
    """For pairs of (sent, not answered before): the seconds until the next command arrived."""
    answers = np.array(answers)
    sent, earliest = np.array(served).T
    index = np.searchsorted(answers, earliest)
    return answers[index[index < len(answers)]] - sent[index < len(answers)]


@private_domain()
def time_filter(scenario, model, seconds, rate, soak=0.0):
    bench, raw, figures = Bench(scenario), [], {}
    with ExitStack() as stack:
        began = time.time()
        safety = stack.enter_context(bench.node("safety_filter", model))
        bench.wait_for(lambda: bench.answers)
        # By its own log: DDS discovery adds up to three seconds to any node's first message.
        figures["start"] = float(re.search(r"\[([\d.]+)\].*active", safety.output)[1]) - began
        stack.enter_context(bench.node("learner", model))
        bench.create_subscription(SafeControl, "safe_control", raw.append, 1000, raw=True)
        bench.wait_for(lambda: bench.states.get_subscription_count() == 2)
        bench.spin_until(time.time() + 0.5)
        bench.fill_budget(rate)
        raw.clear()
        sent = bench.play(seconds, rate)
        reports, answers = (
            [deserialize_message(data, SafeControl) for data in raw],
            bench.answers[:],
        )
        figures["memory"] = [resident_megabytes(safety)]
        for _ in range(math.ceil(soak / 10)):
            raw.clear()
            bench.answers.clear()
            bench.play(10.0, rate)
            figures["memory"].append(resident_megabytes(safety))
    bench.close()
    # A decision at the trigger time is no answer: pair each command with the first that used it.
    decided = {r.nominal[0]: to_seconds(r.header.stamp) for r in reversed(reports) if r.nominal}
    served = [(at, decided[value]) for at, value in sent if value in decided]
    behind = [to_seconds(r.state_stamp) - to_seconds(r.model_stamp) for r in reports]
    figures["fresh"] = np.mean(np.array(behind) < 1.5 * PERIOD)
    figures["certified"] = np.mean([r.status in ("pass", "modified") for r in reports])
    return delays(answers, served), len(sent), figures


def resident_megabytes(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10.0, help="length of one round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--soak", type=float, default=0.0, help="seconds to watch the memory for")
    arguments = parser.parse_args()
    gc.disable()
    print("| Commands | Node | Median, µs | 99th percentile, µs | Filter / this | Answered |")
    print("|---|---|---|---|---|---|")
    figures = {}
    folder = tempfile.TemporaryDirectory()
    for scenario, rate in ROWS:
        # The base's samples are long, so it starts from a model.
        model = "" if scenario == "pendulum" else f"{folder.name}/{scenario}.npz"
        if model:
            simulate(scenario, load_config(shipped_config(scenario))).posterior.save(model)
        run = scenario, model, arguments.seconds, rate
        rounds = [
            (
                time_relay(*run, learner=False),
                time_relay(*run, learner=True),
                time_filter(*run),
            )
            for _ in range(arguments.rounds)
        ]
        alone, beside, safety = zip(*rounds)
        figures[scenario, rate] = [result[2] for result in safety]
        ours = np.median(np.concatenate([result[0] for result in safety]))
        nodes = {"Relay alone": alone, "Relay and learner": beside, "Filter and learner": safety}
        for name, results in nodes.items():
            times = np.concatenate([result[0] for result in results])
            median, worst = np.percentile(times, [50, 99])
            answered = len(times) / sum(result[1] for result in results)
            print(
                f"| {scenario}, {rate} Hz | {name} | {median * 1e6:.0f} | {worst * 1e6:.0f} "
                f"| {ours / median:.2f} | {answered:.1%} |",
                flush=True,
            )
    memory = arguments.soak and time_filter("pendulum", "", 1.0, 100, arguments.soak)[2]["memory"]
    every = figures[ROWS[0]] + figures[ROWS[1]]
    print("\n| Figure | Value |\n|---|---|")
    for name, key in (("Model at most one sample behind", "fresh"), ("Certified", "certified")):
        share = np.mean([f[key] for f in figures[ROWS[0]]])
        print(f"| {name}, of the pendulum's decisions at 100 Hz | {share:.1%} |")
    print(f"| From start to active, median | {np.median([f['start'] for f in every]):.2f} s |")
    print(f"| Resident memory of the filter | {max(f['memory'][0] for f in every):.0f} MB |")
    if memory:
        print(f"| Its growth in {arguments.soak:g} s | {memory[-1] - memory[0]:+.2f} MB |")


if __name__ == "__main__":
    main()
