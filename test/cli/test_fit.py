"""What `fit` says of a log, on a first-order plant."""

import math
import re

import pytest
from actuated import drive, lively

from safe_cbf_ros.cli import main

CONFIG = """
/**:
  ros__parameters:
    system: {states: [v], controls: [u], control_min: [-1.0], control_max: [3.0]}
    model: {fit: false}
"""


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(levels=(-1.0, 3.0), rows=160, late=0, time=lambda k: k / 50, flags=""):
        commands = [levels[math.isqrt(k) % 2] for k in range(rows)]
        v, lines = 0.0, ["time,v,u"]
        for k, (sent, acting) in enumerate(zip(commands, [0.0] * late + commands)):
            lines.append(f"{time(k)},{v + 1e-4 * math.sin(k * k)},{sent}")
            v += 0.05 * (acting - v)
        (tmp_path / "log.csv").write_text("\n".join(lines))
        (tmp_path / "c.yaml").write_text(CONFIG)
        line = f"fit {tmp_path}/log.csv --config {tmp_path}/c.yaml --out {tmp_path}/m.npz {flags}"
        return main(line.split()), *capsys.readouterr()

    return fit


def test_commands_at_their_limits_are_fitted_in_silence(fit):
    code, out, err = fit(levels=(-1.0000001, 3.0))
    assert code == 0 and "warning" not in err
    assert "none found" in out and "set `delay" not in out


@pytest.mark.parametrize(("levels", "share", "far"), [((0, 94), 48.8, 94), ((-2.5, 3), 51.2, -2.5)])
def test_commands_beyond_the_limits_are_reported(fit, levels, share, far):
    code, _, err = fit(levels=levels)
    assert code == 0 and f"{share}% of the logged commands exceed the control limits" in err
    assert f"u reaches {far}, outside [-1, 3]" in err


@pytest.mark.parametrize("rows", [50, 160, 300])
def test_coverage_comes_with_its_count(fit, rows):
    _, out, err = fit(rows=rows)
    samples = int(re.search(r"samples +(\d+)", out)[1])
    assert f"of {samples} held-out samples inside" in out
    assert (f"only {samples} samples" in err) == (rows == 50)


@pytest.mark.parametrize(
    ("log", "configured", "advice"),
    [
        ({"late": 3}, 0.0, ["0.060"]),
        ({"late": 3}, 0.06, []),
        ({"late": 0}, 0.1, ["0.000"]),
        ({"levels": (1.0, 1.0)}, 0.1, []),
    ],
)
def test_a_delay_is_advised_only_against_one_that_the_log_rules_out(fit, log, configured, advice):
    code, out, _ = fit(**log, flags=f"--set system.delay={configured}")
    assert code == 0 and re.findall(r"set `delay: (.*?)`", out) == advice
    assert ("unknown" in out) == ("levels" in log)


def test_the_unit_of_the_time_does_not_change_the_fit(fit):
    clean = fit()[1].splitlines()[2:]
    assert fit(time=lambda k: 1704067199950123457 + k * 20_000_000)[1].splitlines()[2:] == clean
    code, _, err = fit(time=lambda k: 20 * k)
    assert code == 2 and "interface.csv_time_unit" in err
    _, out, _ = fit(time=lambda k: 20 * k, flags="--set interface.csv_time_unit=ms")
    assert out.splitlines()[2:] == clean and "time (read as ms)" in out


def test_a_poor_model_is_written_with_its_verdict(fit, tmp_path):
    assert re.search(r"verdict +good", fit(rows=300)[1])
    (tmp_path / "m.npz").unlink()
    code, out, _ = fit(levels=(1.0, 1.0))
    assert code == 0 and (tmp_path / "m.npz").exists()
    assert re.search(r"verdict +poor.*\n +record next +u hardly changes", out)


def test_contradicted_states_are_refused_unless_a_flag_says_otherwise(tmp_path, capsys):
    records = drive(6.0, lambda t, x: lively(t, x) + 3.0 * math.sin(2.0 * t))
    rows = (f"{t},{x[0]},{-x[1]},{u[0]}" for (_, t, x), (*_, u) in zip(records[::2], records[1::2]))
    (tmp_path / "log.csv").write_text("\n".join(["time,p,v,u", *rows]))
    system = (
        "states: [p, v], known: {p: v}, controls: [u], control_min: [-10.0], control_max: [10.0]"
    )
    (tmp_path / "c.yaml").write_text(re.sub(r"states:.*\]", system, CONFIG))
    line = f"fit {tmp_path}/log.csv --config {tmp_path}/c.yaml --out {tmp_path}/m.npz".split()
    assert main(line) == 2 and not (tmp_path / "m.npz").exists()
    assert re.search(r"\bp\b.*sign.*--ignore-contradictions", capsys.readouterr().err)
    assert main([*line, "--ignore-contradictions"]) == 0
    assert "not checked" in capsys.readouterr().err
