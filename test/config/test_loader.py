import pytest

from safe_cbf_ros.config import config_from_dict, describe, flatten, load_config, shipped_config
from safe_cbf_ros.errors import ConfigError

CLEAN = """\
/**:
  ros__parameters:
    system:
      states: [x, "y"]
      controls: [u]
      control_min: [-20.0]
      control_max: [20.0]
      period: 0.001
      prior: {x: "u"}
    barriers:
      wall:
        h: "1 - x"
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, overrides=None, encoding="utf-8"):
        path = tmp_path / "robot.yaml"
        path.write_bytes(text.encode(encoding))
        return load_config(path, overrides)

    return from_text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("/**", "safety_filter"),
        ("/**", "/robot/safety_filter"),
        ("[20.0]", "[20]"),
        ("[20.0]", "20"),
        ("[u]", "u"),
        ("0.001", "1e-3"),
        ("\n", "\r\n"),
        (
            '      period: 0.001\n      prior: {x: "u"}',
            "    system.period: 0.001\n    system.prior.x: u",
        ),
        ("    system:", "    use_sim_time: true\n    system:"),
        ("      period", "      angles: []\n      period"),
        ("/**:", "amcl:\n  ros__parameters:\n    alpha1: 0.2\n/**:"),
        ("/**:", "amcl:\n  ros__parameters:\n    frames: [1, 2.0]\n/**:"),
        ("/**:", "---\n/**:"),
    ],
)
def test_other_spellings_give_the_same_configuration(load, old, new):
    assert old in CLEAN
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_is_followed(load, encoding):
    assert load(CLEAN, encoding=encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ('"y"', "y", 'line 4: ROS reads a bare y as a boolean and refuses the file; quote it: "y"'),
        ('"y"', "on", "bare on"),
        ("    barriers:", "    model: {A: [[1.0, 0.0], [0.0, 1.0]]}\n    barriers:", "of lists"),
        ("    barriers:", "    model: {A: [1, 0.0, 0.0, 1]}\n    barriers:", "1 and 1.0"),
        ("    barriers:", "    model: {A: &a [1, 0, 0, 1], B: *a}\n    barriers:", "aliases"),
    ],
)
def test_what_ros_would_refuse_is_read_with_a_warning(load, old, new, warning):
    config = load(CLEAN.replace(old, new))
    assert len(config.warnings) == 1
    assert warning in config.warnings[0]
    assert all(isinstance(name, str) for name in config.system.states)


def test_a_node_overrides_the_wildcard_and_an_override_both(load):
    text = "safety_filter:\n  ros__parameters:\n    system.period: 0.02\n" + CLEAN
    assert load(text).system.period == 0.02
    assert load(text, {"system.period": 0.05}).system.period == 0.05
    assert load(text, {"barriers.wall": None}).barriers == {}


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)
TWO_ROBOTS = "".join(f"/r{i}/f:\n  ros__parameters:\n    system.delay: {i}.0\n" for i in (1, 2))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("period", "perod", "system.perod: unknown parameter .did you mean 'period'"),
        ("period", "Period", "did you mean 'period'"),
        ("barriers", "barrier", "did you mean 'barriers'"),
        ("      period: 0.001", "      probability: 0.9", "did you mean 'safety.probability'"),
        ("    barriers:", "    probability: 0.9\n    barriers:", "'safety.probability'"),
        ("ros__parameters", "ros_parameters", "did you mean 'ros__parameters'"),
        ("    barriers:", "  barriers:", "check the indentation"),
        (
            "/**:",
            "learner:\n  ros__parameters:\n    safty.zeta: 1.0\n/**:",
            "did you mean 'safety'",
        ),
        ("0.001", "0,001", "decimal point"),
        ("0.001", ".nan", "finite number"),
        ("0.001", "1e-320", "period: must be at least 1e-15"),
        ("[20.0]", "[1e308]", r"control_max: must be at most 1e\+15"),
        ("period: 0.001", "delay: 61.0", "delay: must be .*at most 60"),
        ("    barriers:", "    model.B: [1e-320, 0.0, 0.0, 1.0]\n    barriers:", "B: the diagonal"),
        ("0.001", "!!python/name:math.pi ''", "finite number"),
        ("0.001", "0.001\n      period: 0.002", "line 9: 'period' is given twice"),
        ("    barriers:", "    system.period: 0.1\n    barriers:", "given twice"),
        ("      wall:", "      wall: {h: x}\n      wall:", "'wall' is given twice"),
        ("      wall:", "      fence: {}\n      wall:", "barriers.fence: needs one of h"),
        ("      wall:", "      - wall:", "not valid YAML|a list cannot hold"),
        ("      period", "\tperiod", "line 8: .*spaces, not tabs"),
        ("period: ", "period:\N{NO-BREAK SPACE}", "line 8 holds a no-break space"),
        ("[u]", "[u", "not valid YAML"),
        ("[u]", f"[{'u' * 5000}]", "too long"),
        ("[u]", r'["\UFFFFFFFF"]', "not valid YAML"),
        ("[u]", r'["\U00110000"]', "not valid YAML"),
        ("/**:", f"%YAML 1.{'1' * 5000}\n---\n/**:", "not valid YAML"),
        ("period", r'"per\niod"', "invisible character"),
        ("period", "per\N{ZERO WIDTH SPACE}iod", r"per.u200biod.*invisible character"),
        ("period", "p" * 500, "too long"),
        ("[u]", "&loop [*loop]", "nested over"),
        ("[u]", "[" * 5000, "nested over"),
        ("/**:", LAUGHS + "/**:", "more than 20000 values"),
        ("/**:", TWO_ROBOTS + "/**:", "different values"),
        ("/**:", "#" * 300_000 + "\n/**:", "robot.yaml"),
        (CLEAN, "", "expected a ROS 2 parameter file|empty"),
    ],
    ids=lambda value: value.strip()[:20],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(load, old, new, cause):
    with pytest.raises(ConfigError, match=cause) as error:
        load(CLEAN.replace(old, new))
    assert "robot.yaml" in str(error.value)
    assert "\n" not in str(error.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.yaml"):
        load_config(tmp_path / "absent.yaml")


@pytest.mark.parametrize("name", ["pendulum", "diff_drive", "arm", "car", "cart_pole"])
def test_a_shipped_configuration_has_no_warning_and_survives_flattening(name):
    config = load_config(shipped_config(name))
    assert config.warnings == ()
    assert config.constraints
    assert config_from_dict(flatten(config)) == config
    assert all(describe(key).description for key in flatten(config))


@pytest.mark.parametrize("name", ["pendulum", "diff_drive", "arm", "car", "cart_pole"])
def test_ros_reads_a_shipped_configuration_as_the_library_does(name, monkeypatch):
    rclpy = pytest.importorskip("rclpy")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    context, path = rclpy.Context(), shipped_config(name)
    rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context, domain_id=97)
    try:
        node = rclpy.create_node(
            "safety_filter", context=context, automatically_declare_parameters_from_overrides=True
        )
        values = {key: p.value for key, p in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)
    assert not any(key.startswith("simulation") for key in values)
    assert config_from_dict(values) == load_config(path, {"simulation": None})


def test_the_paper_s_experiment_knows_nothing_of_the_dynamics():
    system = load_config(shipped_config("pendulum")).system
    assert (system.known, system.prior) == ({}, {})


def test_describe_gives_type_default_and_limits():
    probability = describe("safety.probability")
    assert (probability.type, probability.default) == ("double", 0.99)
    assert probability.limits_text == "at least 0.5 and below 1"
    assert describe("barriers.any.poles").type == "double[]"
    assert describe("system.known.theta").type == "string"
