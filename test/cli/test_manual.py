"""The commands of docs/logs.md and docs/robot.md, as they are printed there."""

import json
import re
import shlex
from pathlib import Path

from safe_cbf_ros.cli import main
from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.logs.opening import open_log

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text().replace("\\\n", " ")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run_commands(page):
    commands = [shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines()]
    for program, *arguments in commands:
        assert program == "safe-cbf"
        assert main(arguments) == 0, arguments
    return len(commands)


def test_the_robot_guide_turns_a_real_bag_into_a_model_and_a_report(
    data_dir, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("drive").symlink_to(data_dir / "bags/turtlebot3")
    assert run_commands("robot.md") <= 5
    assert "set `command_type: twist_stamped`" in capsys.readouterr().err
    summary = json.loads(Path("report/summary.json").read_text())
    assert any(name.startswith("fence") for name in summary["min_barrier_by_name"])
    assert summary["open_loop"] and summary["predictions"] > 100 and summary["spikes"] >= 1
    assert summary["certified_fraction"] > 0.5
    assert Path("robot.npz").is_file() and Path("report/report.html").is_file()


def test_the_robot_guide_gives_only_arguments_that_the_launch_file_has():
    launch = (ROOT / "launch/safety_filter.launch.py").read_text()
    given = re.findall(r"(\w+):=", "".join(blocks("robot.md", "text")))
    assert given and all(f'("{name}",' in launch for name in given)


def test_the_description_of_another_plant_can_be_kept(tmp_path, capsys):
    (tmp_path / "robot.yaml").write_text(blocks("plant.md", "yaml")[0])
    assert main(["check", str(tmp_path / "robot.yaml")]) == 0
    said = capsys.readouterr()
    assert "rail/p_max" in said.out and "cannot be kept" not in said.out + said.err


def test_the_replay_example_passes_its_thresholds_and_its_baseline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands("logs.md")
    checks = json.loads(Path("new/summary.json").read_text())["checks"]
    assert [check["passed"] for check in checks] == [True] * 6


def test_the_csv_example_is_read(tmp_path):
    (tmp_path / "log.csv").write_text(blocks("logs.md", "csv")[0])
    with open_log(tmp_path / "log.csv", load_config(shipped_config("pendulum"))) as log:
        assert [list(value) for _, _, value in log.records()][2:] == [[1.308, -0.107], [2.5]]
