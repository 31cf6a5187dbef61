"""`init arm --urdf` and `simulate arm`."""

import json

import pytest
from small_arm import URDF

from safe_cbf_ros import load_config
from safe_cbf_ros.cli import main

pytest.importorskip("pinocchio")
XACRO = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'


def test_init_writes_a_file_that_checks_and_never_overwrites(tmp_path, capsys):
    arguments = [
        "init",
        "arm",
        str(tmp_path / "a.yaml"),
        "--urdf",
        str(URDF),
        "--interface",
        "effort",
    ]
    assert [main(arguments), main(["check", arguments[2]]), main(arguments)] == [0, 0, 2]
    assert "self, self_collision" in capsys.readouterr().out
    assert main(["init", "urdf_arm", str(tmp_path / "b.yaml")]) == 0
    assert load_config(tmp_path / "b.yaml").arm.urdf.name == "small_arm"


def test_init_finds_the_pandas_srdf_and_leaves_its_fingers_out(tmp_path, data_dir):
    urdf = data_dir / "arms/example-robot-data/robots/panda_description/urdf/panda.urdf"
    assert main(["init", "arm", str(tmp_path / "a.yaml"), "--urdf", str(urdf)]) == 0
    system = load_config(tmp_path / "a.yaml").system
    assert len(system.controls) == 7 and system.srdf.endswith("panda.srdf")


def test_the_simulated_arm_stops_at_the_ball_and_is_animated(tmp_path):
    settings = [
        "simulation.duration=1.5",
        "simulation.goals=[0.75, 0.6, 0.9, 0.2]",
        "model.fit=false",
    ]
    arguments = ["simulate", "arm", "--out", str(tmp_path), *(f"--set={s}" for s in settings)]
    assert main(arguments) == 0 and "data:image/gif" in (tmp_path / "report.html").read_text()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["certified_fraction"] > 0.5 and summary["min_barrier"] < 0.06


def test_a_xacro_argument_is_asked_for_by_name_and_then_kept(tmp_path, capsys):
    text = URDF.read_text().replace('name="small_arm"', 'name="$(arg model)"')
    (source := tmp_path / "arm.xacro").write_text(text.replace("<robot ", f"<robot {XACRO} "))
    arguments = ["init", "arm", str(tmp_path / "a.yaml"), "--urdf", str(source)]
    assert main(arguments) == 2
    assert "--xacro-arg model:=" in capsys.readouterr().err
    assert main([*arguments, "--xacro-arg", "model:=ur5e"]) == 0
    assert load_config(tmp_path / "a.yaml").arm.urdf.name == "ur5e"


def test_init_leaves_out_wheels_and_keeps_to_soft_limits(tmp_path):
    soft = '<safety_controller soft_lower_limit="-0.5" soft_upper_limit="0.7" k_velocity="1"/>'
    wheels = "".join(
        f'<link name="{side}"/><joint name="{side}_wheel" type="continuous">'
        f'<parent link="base"/><child link="{side}"/></joint>'
        for side in ("left", "right")
    )
    text = URDF.read_text().replace("<limit", f"{soft}<limit", 1)
    (source := tmp_path / "arm.urdf").write_text(text.replace("</robot>", f"{wheels}</robot>"))
    assert main(["init", "arm", str(tmp_path / "a.yaml"), "--urdf", str(source)]) == 0
    config = load_config(tmp_path / "a.yaml")
    assert config.interface.joints == ("waist", "shoulder", "elbow", "wrist")
    assert (config.system.control_min[0], config.system.control_max[0]) == (-0.5, 0.7)
