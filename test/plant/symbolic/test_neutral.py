"""Which command a hand-written configuration takes for neutral."""

import pytest

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.errors import ConfigError


def neutral_of(**system):
    base = {"states": ["q", "dq"], "controls": ["u"], "control_min": -3, "control_max": 3}
    return config_from_dict({"system": base | {"known": {"q": "dq"}} | system}).system.neutral


@pytest.mark.parametrize(
    ("system", "neutral"),
    [
        ({"prior": {"dq": "400*(u - q) - 40*dq"}}, {"u": "q"}),
        ({"prior": {"dq": "400*(u - q) - 40*dq - 9*sin(q)"}}, {"u": "q"}),
        ({"command_interface": "position"}, {"u": "q"}),
        ({"prior": {"dq": "(u - dq) / 0.05"}}, {}),
        ({"prior": {"dq": "u - q - dq"}}, {}),
        ({"prior": {"dq": "u - 9*sin(q)"}}, {}),
        ({"prior": {"dq": "400*(u - q) - 40*dq"}, "command_interface": "effort"}, {}),
    ],
)
def test_only_a_position_servo_gets_one_unasked(system, neutral):
    assert neutral_of(**system) == neutral


@pytest.mark.parametrize(
    ("system", "named"),
    [
        ({"neutral": {"v": "q"}}, "not a control"),
        ({"neutral": {"u": "u"}}, "system.neutral.u"),
    ],
)
def test_a_wrong_one_is_refused(system, named):
    with pytest.raises(ConfigError, match=named):
        neutral_of(**system)
