import pytest

from safe_cbf_ros.config import config_from_dict

CART = {
    "system.states": ["p", "v"],
    "system.controls": ["u"],
    "system.control_min": [-2.0],
    "system.control_max": [2.0],
}


@pytest.fixture
def cart():
    """Builds a cart's configuration from further dotted parameters and one barrier, `b`."""

    def build(more=None, **barrier):
        barriers = {"barriers": {"b": barrier}} if barrier else {}
        return config_from_dict(CART | (more or {}) | barriers)

    return build
