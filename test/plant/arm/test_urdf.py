"""Reading an arm: its names, its limits, its dynamics against Pinocchio's own model, and faults."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from small_arm import TABLE, TREE, URDF, arm_config

from safe_cbf_ros import Posterior
from safe_cbf_ros.config import config_from_dict, flatten, load_config
from safe_cbf_ros.errors import ConfigError, ModelError
from safe_cbf_ros.plant.arm.body import SLIP, RigidDynamics
from safe_cbf_ros.plant.arm.frame import ArmFrame

pin = pytest.importorskip("pinocchio")


def test_states_and_limits_come_from_the_file():
    system = arm_config("velocity", TREE).system
    assert system.states[:4] == ("spin_1", "slide", "bend", "spin_1_velocity")
    assert system.controls == ("spin_1_command", "slide_command", "bend_command")
    assert system.angles == ("spin_1",) and system.units["slide_command"] == "m/s"
    assert system.control_max == (2.0, 1.0, 2.0)  # The mimic runs twice as fast as the slide.
    assert arm_config("position", TREE).system.control_min[1:] == pytest.approx((-0.7, -1.0))


@pytest.mark.parametrize("joints", [[], ["spin-1", "slide"]])
def test_the_prior_is_the_rigid_body_dynamics(joints):
    system = {"urdf": TREE, "command_interface": "effort"}
    prior = Posterior.prior(config_from_dict({"system": system, "interface": {"joints": joints}}))
    model, m = pin.buildModelFromXML(TREE), len(joints) or 3
    spread = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, -2, 0]], dtype=float)[:, :m]
    for q, v, u in np.random.default_rng(0).normal(size=(5, 3, m)):
        rate = prior.predict(np.r_[q, v], u)[0]
        full = spread @ q + [0, 0, 0, 0.1]
        pose = np.r_[np.cos(full[0]), np.sin(full[0]), full[1:]]
        torques = pin.rnea(model, model.createData(), pose, spread @ v, spread @ rate[m:])
        assert torques @ spread == pytest.approx(u) and rate[:m] == pytest.approx(v)
        assert prior.dynamics(np.r_[q, v])[0] @ np.r_[1.0, u] == pytest.approx(rate)


def test_with_gravity_compensation_no_effort_holds_the_arm():
    prior = Posterior.prior(arm_config("effort", TREE, {"gravity_compensation": True}))
    assert prior.predict([0.3, 0.2, 1.0, 0, 0, 0], [0, 0, 0])[0] == pytest.approx(0.0)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('<mass value="1.0"/>', '<mass value="heavy"/>', "link 'forearm'"),
        ('<mass value="1.0"/>', '<mass value="-1"/>', "link 'forearm'"),
        ('<mass value="1.0"/>', '<mass value="1e308"/>', "link 'forearm'.*too large"),
        ('<box size="0.03 0.06 0.12"/>', '<box size="0.03 1e308 0.12"/>', "link 'hand'.*too large"),
        ('<mass value="1.0"/>', '<mass value="0"/>', "link 'forearm' has no mass"),
        ('<mass value="1.0"/>', '<mass value="1.0">', 'link name="forearm"'),
        ('<axis xyz="0 0 1"/>', '<axis xyz="0 0 1e-320"/>', "axis of length zero"),
        ('<child link="hand"/>', '<child link="paw"/>', "link 'paw'"),
        ('"wrist" type="revolute"', '"wrist" type="floating"', "joint 'wrist'"),
        ('velocity="3.0" effort="8"', "", "joint 'wrist'"),
        ('<box size="0.03 0.06 0.12"/>', '<mesh filename="package://a/b.stl"/>', "link 'hand'"),
    ],
)
def test_a_fault_is_named(old, new, named):
    with pytest.raises(ConfigError, match=named):
        arm_config("effort", URDF.read_text().replace(old, new), barriers={"table": TABLE})


def test_a_mesh_that_no_barrier_needs_may_be_missing():
    text = URDF.read_text().replace('<box size="0.03 0.06 0.12"/>', '<mesh filename="b.stl"/>')
    assert arm_config(urdf=text, barriers={"table": TABLE | {"frames": ["tool"]}}).guarded


def test_xacro_and_packages_are_found_from_the_parameter_file(tmp_path):
    pytest.importorskip("xacro")
    (folder := tmp_path / "my_arm" / "urdf").mkdir(parents=True)
    start = '<robot name="a" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    text = URDF.read_text().replace('<robot name="small_arm">', start)
    (folder / "links.xacro").write_text(text.replace('effort="8"', 'effort="${2 * 3}"'))
    include = '<xacro:include filename="$(find my_arm)/urdf/links.xacro"/>'
    (folder / "arm.xacro").write_text(f"{start}{include}</robot>")
    system = {"urdf": "package://my_arm/urdf/arm.xacro", "command_interface": "effort"}
    (tmp_path / "a.yaml").write_text(json.dumps({"/**": {"ros__parameters": {"system": system}}}))
    config = load_config(tmp_path / "a.yaml")
    assert config.system.control_max[-1] == 6.0
    assert config_from_dict(flatten(config)) == config


def test_a_saved_model_notices_another_urdf_or_interface(tmp_path):
    Posterior.prior(arm_config()).save(path := tmp_path / "model.npz")
    Posterior.load(path, arm_config(urdf=URDF.read_text().replace('upper="2.0"', 'upper="1.0"')))
    heavier = URDF.read_text().replace('<mass value="0.4"/>', '<mass value="0.5"/>')
    for other in (arm_config(urdf=heavier), arm_config("velocity")):
        with pytest.raises(ModelError, match="another URDF"):
            Posterior.load(path, other)


def test_without_pinocchio_the_package_to_install_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pinocchio", None)
    with pytest.raises(ConfigError, match="pip install pin"):
        arm_config(urdf=TREE.replace("tree", "unread"))


@pytest.mark.parametrize("interface", ["position", "velocity", "effort"])
def test_the_commands_of_any_drives_are_those_of_pinocchios_dynamics(interface):
    rng, frame = (
        np.random.default_rng(1),
        Posterior.prior(arm_config(interface, TREE)).prior_mean.frame,
    )
    body = replace(
        frame.body, drives=rng.uniform(0.2, 1.0, (6, 3)), inertias=1.3 * frame.body.inertias
    )
    own, described = RigidDynamics(body, body.inertias), RigidDynamics(body, body.urdf_inertias)
    (q, v, a), frame = rng.normal(size=(3, 4, 3)), ArmFrame(body, frame.low, frame.high)
    terms = own.torques(q, v, a) - own.gravity(q), own.gravity(q), described.gravity(q), a, v
    expected = np.einsum("kc,ksc->sc", body.drives, [*terms, np.tanh(v / SLIP)])
    expected += {"position": q, "velocity": v, "effort": 0.0}[interface]
    assert frame.commands(q, v, a) == pytest.approx(expected)
    n, D = frame.over(np.r_[q[0], v[0]], 0.0)
    assert n + D @ a[0] == pytest.approx(expected[0])
