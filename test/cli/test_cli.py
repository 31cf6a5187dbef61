import csv
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from safe_cbf_ros import Posterior
from safe_cbf_ros.cli import commands, main
from safe_cbf_ros.cli.console import Progress

SHORT = "--set simulation.duration=1.5"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def cli(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return cli


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    out = tmp_path_factory.mktemp("simulated")
    assert main(f"simulate pendulum --seed 3 --out {out} {SHORT}".split()) == 0
    return out


def test_a_simulation_writes_the_three_files(simulated):
    with (simulated / "trajectory.csv").open() as file:
        columns = next(csv.reader(file))
    assert columns[:7] == ["time", "theta", "omega", "torque", "torque_nominal", "status", "hold"]
    assert json.loads((simulated / "summary.json").read_text())["seed"] == 3
    assert "<html" in (simulated / "report.html").read_text()


def test_an_unsafe_simulation_exits_with_one(cli):
    assert cli(f"simulate pendulum --no-filter {SHORT}")[0] == 1
    assert json.loads(Path("out/pendulum/summary.json").read_text())["min_barrier"] < 0


def test_a_fitted_model_replays_and_a_missed_threshold_exits_with_one(cli, simulated):
    log = f"{simulated}/trajectory.csv --config pendulum"
    code, out, _ = cli(f"fit {log} --out models/m.npz")
    assert code == 0 and all(word in out for word in ("delay", "sensor noise", "spikes"))
    assert Posterior.load("models/m.npz").samples > 10

    code, out, _ = cli(f"replay {log} --model models/m.npz --min-barrier 5 --max-rmse 1e3")
    assert code == 1 and "FAILED" in out
    cases = ElementTree.parse("out/replay/junit.xml").iter("testcase")
    failures = {case.get("name"): case.find("failure") is not None for case in cases}
    assert failures == {"min_barrier": True, "max_rmse": False}

    code, _, err = cli("check diff_drive --model models/m.npz")
    assert code == 2 and "m.npz" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("simulate pendulm", "did you mean 'pendulum'"),
        ("simulate pendulum --seed x", "--seed"),
        ("simulate pendulum --seed -1", "negative"),
        ("simulate pendulum --config diff_drive", "2 states"),
        ("simulate pendulum --out log.csv", "not a folder"),
        ("simulate pendulum --model log.csv", "not a model"),
        ("check gone.yaml", "gone.yaml does not exist"),
        ("check pendulum --set safety.probabilty=0.9", "probability"),
        ("check pendulum --set nothing", "KEY=VALUE"),
        ("check pendulum --set system.control_max=[1", "a list looks like"),
        ("check diff_drive --set interface.control_fields.v_cmd=up", "linear.x"),
        ("fit gone.csv --config pendulum --out m.npz", "gone.csv does not exist"),
        ("fit log.csv --config pendulum --out log.csv", "written to the input"),
        ("fit log.csv --config pendulum --out m.npz", "only 0 samples"),
        ("fit log.csv --config diff_drive --out m.npz", "no column 'x'"),
        ("replay . --config pendulum", "written to the input"),
        ("replay log.csv --config pendulum --min-coverage 95", "min_coverage"),
        ("replay log.csv --config pendulum --baseline log.csv", "not JSON"),
        ("init pendulum log.csv", "exists already"),
        ("init pendulum no/such/folder.yaml", "No such file"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(cli, line, cause):
    Path("log.csv").write_text(content := "time,theta,omega,torque\n0,0,0,0\n")
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert err.count("\n") == 1 and cause in err and "unexpected" not in err
    assert os.listdir() == ["log.csv"] and Path("log.csv").read_text() == content


def test_a_missing_topic_lists_the_topics_of_the_bag(cli, data_dir):
    bag = data_dir / "pendulum/ilqr-bag"
    code, _, err = cli(f"replay {bag} --config pendulum --control-topic /torque")
    assert code == 2 and "no topic /torque" in err
    assert "/command  std_msgs/msg/Float64MultiArray  1000" in err


def test_a_copied_configuration_checks_and_warns_of_a_bare_y(cli):
    assert cli("init diff_drive robot.yaml")[0] == 0
    code, out, err = cli("check robot.yaml --set system.control_max=[0.2,2]")
    assert (code, err) == (0, "") and "v_cmd in [-1, 0.2]" in out and "Odometry" in out
    Path("robot.yaml").write_text(Path("robot.yaml").read_text().replace('"y"', "y"))
    code, _, err = cli("check robot.yaml")
    assert code == 0 and "bare y" in err


def test_a_fault_of_our_own_is_never_taken_for_a_failed_check(cli, monkeypatch):
    monkeypatch.delenv("SAFE_CBF_TRACEBACK", raising=False)
    monkeypatch.setattr(commands, "check", lambda args: 1 / 0)
    code, _, err = cli("check pendulum")
    assert code == 2 and "unexpected ZeroDivisionError" in err


def test_progress_is_silent_until_its_interval_is_over(capsys):
    Progress(3600.0)("early")
    Progress(0.0)("due")
    assert capsys.readouterr() == ("", "due\n")


def test_the_process_exits_with_the_commands_code():
    command = [sys.executable, "-m", "safe_cbf_ros", "check", "gone.yaml"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "safe-cbf: error: gone.yaml does not exist\n")


def test_barriers_that_are_all_switched_off_count_as_none(cli):
    off = "pendulum --set barriers.wedge.enabled=false"
    code, _, error = cli(f"simulate {off}")
    assert code == 2 and "no barrier" in error
    assert "no barrier is enabled" in cli(f"check {off}")[2]


@pytest.mark.parametrize("period", ["1e-12", "1e9"])
def test_a_simulation_that_could_never_end_is_refused(cli, period):
    code, _, error = cli(f"simulate pendulum --set system.period={period}")
    assert code == 2 and "times system.period" in error


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("diff_drive", "v = vx, w = wz, v_cmd = linear.x, w_cmd = angular.z"),
        ("pendulum", "theta = pendulum/position, omega = pendulum/velocity, torque = data[0]"),
    ],
)
def test_check_shows_which_message_fields_were_guessed(cli, name, fields):
    assert fields in cli(f"check {name}")[1]


@pytest.mark.parametrize(("name", "part"), [("car", "stop_line"), ("cart_pole", "pole/angle_max")])
def test_check_gives_the_speeds_of_a_copied_configuration_and_no_warning(cli, name, part):
    assert cli(f"init {name} robot.yaml")[0] == 0
    code, out, err = cli("check robot.yaml")
    (row,) = (line.split() for line in out.splitlines() if line.split()[0] == part)
    assert (code, err) == (0, "") and 1.0 < float(row[2]) < 4.0


def test_check_says_when_there_is_no_gain_and_warns_of_barriers_in_conflict(cli):
    assert "the prior has no gain to go by" in cli("check pendulum")[1]
    code, _, err = cli("check car --set barriers.verge.h=offset-1")
    assert code == 0 and "warning: lane and verge cannot be kept together" in err


def test_check_names_the_barriers_whose_speeds_it_cannot_give(cli):
    code, out, _ = cli("check car --set barriers.leader.h=20+8*t-along")
    assert code == 0 and "only a run gives their values: leader." in out
