"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

from safe_cbf_ros.config import config_from_dict

ROOT = Path(__file__).resolve().parents[1]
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


@pytest.fixture(scope="session")
def data_dir():
    """Other people's robot logs, which are not part of the repository."""
    folder = ROOT / os.environ.get("SAFE_CBF_DATA", "../shared/data")
    if not folder.is_dir():
        reason = f"no robot logs at {folder}: set SAFE_CBF_DATA"
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder.resolve()
