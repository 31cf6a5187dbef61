"""The recipes of docs/wiring.md, as printed, between the topics and types of their peers."""

import re
from dataclasses import replace
from pathlib import Path

from node_rig import START_DEADLINE, Rig, force, joints, odometry, twist

import pytest
import yaml
from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from std_msgs.msg import Float64MultiArray

from safe_cbf_ros import Posterior, load_config
from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.launch_plan import robot_nodes
from safe_cbf_ros.nodes.topics import message_type

DOCS = Path(__file__).parents[2] / "docs"
SECTIONS = dict(re.findall(r"## (.*?)\n(.*?)(?=\n## |\Z)", (DOCS / "wiring.md").read_text(), re.S))
DISTRIBUTIONS = ("Humble", "Jazzy", "Kilted")

# From the sources that the page lists: a topic, and its type in each distribution.
NAV2 = Twist, Twist, TwistStamped
MUX = Twist, TwistStamped, TwistStamped
ARRAYS = (Float64MultiArray,) * 3
DIFF_DRIVE = "/diff_drive_controller/cmd_vel", (TwistStamped,) * 3
PEERS = {  # the state's topic, the end of the controller's chain, and the driver
    "Nav2": ("/diff_drive_controller/odom", ("/cmd_vel", NAV2), DIFF_DRIVE),
    "Nav2, where the driver keeps `/cmd_vel`": (
        "/odom",
        ("/nominal_command", NAV2),
        ("/cmd_vel", NAV2),
    ),
    "twist_mux": ("/diff_drive_controller/odom", ("/cmd_vel_out", MUX), DIFF_DRIVE),
    "ros2_control": (
        "/joint_states",
        ("/nominal_command", ARRAYS),
        ("/effort_controller/commands", ARRAYS),
    ),
}


def yaml_in(title):
    return yaml.safe_load(re.search(r"```yaml\n(.*?)```", SECTIONS[title], re.S)[1])


def types_in(title, distribution):
    return re.search(rf"\| {distribution} \| `(\w+)` \| `(\w+)` \|", SECTIONS[title]).groups()


def launch_arguments(text):
    command = re.search(r"```text\n(ros2 launch .*?)```", text, re.S)[1]
    return dict(re.findall(r"(\w+):=(\S+)", command))


def write_robot(title, distribution):
    """Write robot.yaml and robot.npz as a reader of the recipe would."""
    arm = title == "ros2_control"
    file = yaml.safe_load(shipped_config("arm" if arm else "diff_drive").read_text())
    values = file["/**"]["ros__parameters"]
    edits = {} if arm else yaml_in("Nav2")["/**"]["ros__parameters"]
    edits["interface"] = dict(zip(("nominal_type", "command_type"), types_in(title, distribution)))
    for section, entries in edits.items():
        values.setdefault(section, {}).update(entries)
    Path("robot.yaml").write_text(yaml.safe_dump(file).replace(" y\n", ' "y"\n'))
    Posterior.prior(load_config("robot.yaml")).save("robot.npz")
    return Path("robot.yaml").absolute()


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("title", PEERS)
def test_a_recipe_gives_its_peers_types(title, distribution):
    wanted = [types[DISTRIBUTIONS.index(distribution)] for _, types in PEERS[title][1:]]
    assert [message_type(kind) for kind in types_in(title, distribution)] == wanted


# One distribution each, which between them have every pair of types on the page.
@pytest.mark.parametrize(
    ("title", "distribution"), list(zip(PEERS, ("Jazzy", "Humble", "Kilted", "Jazzy")))
)
def test_a_recipe_carries_a_command_to_the_driver_as_its_only_publisher(
    title, distribution, domain, arguments, start, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    state, (source, sent), (driver, taken) = PEERS[title]
    sent, taken = (types[DISTRIBUTIONS.index(distribution)] for types in (sent, taken))
    with Rig(write_robot(title, distribution)) as rig:
        rig.states = rig.create_publisher(rig.states.msg_type, state, 1)
        rig.nominals = rig.create_publisher(sent, source, 1)
        rig.create_subscription(taken, driver, rig.commands.append, 100)
        rig.state = joints(["shoulder", "elbow"], [0.0, 0.0], [0.0, 0.0])
        rig.nominal = force(0.25, 0.5)
        if sent is not Float64MultiArray:
            rig.state, rig.nominal = odometry(), twist(0.25, 0.5)
        if sent is TwistStamped:
            rig.nominal = TwistStamped(twist=rig.nominal)
        for plan in robot_nodes(arguments("safety_filter", **launch_arguments(SECTIONS[title]))):
            start(replace(plan, namespace=rig.get_namespace()))
        rig.next_of(rig.reports, lambda report: report.barrier_values, START_DEADLINE)
        rig.command(0.25, 0.5)
        rig.until(lambda: rig.count_subscribers(state) == rig.count_subscribers(driver) == 2)
        publishers = rig.get_publishers_info_by_topic(driver)
        assert [publisher.node_name for publisher in publishers] == ["safety_filter"]


def test_under_a_manager_an_unsure_filter_keeps_nav2s_stop(
    domain, arguments, start, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    manager = yaml_in("Nav2's lifecycle manager")["lifecycle_manager_safety"]["ros__parameters"]
    assert manager["bond_timeout"] == 0.0 and type(manager["bond_timeout"]) is float
    with Rig(file := write_robot("Nav2", "Jazzy")) as rig:
        given = {"params_file": file, "namespace": rig.get_namespace(), "mode": "enforce"}
        (plan,) = robot_nodes(arguments("safety_filter", autostart=False, learn=False, **given))
        assert manager["node_names"] == [plan.executable]
        start(plan)
        rig.state, rig.nominal = odometry(), twist()
        rig.until(lambda: rig.count_publishers(f"{plan.namespace}/command"), START_DEADLINE)
        assert rig.transition(Transition.TRANSITION_CONFIGURE) and not rig.commands
        assert rig.transition(Transition.TRANSITION_ACTIVATE)
        rig.until(lambda: sum(bool(report.barrier_values) for report in rig.reports) > 20)
        assert rig.commands and all(u == [0.0, 0.0] for u in rig.values())


def test_the_robot_guide_settles_the_fallback_before_it_starts_a_node():
    guide = (DOCS / "robot.md").read_text()
    assert guide.index("operation.fallback") < guide.index("ros2 launch")
    assert launch_arguments(guide)["mode"] == "shadow"
