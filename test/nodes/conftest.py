"""A DDS domain for the node tests, and filters that several tests share."""

import os

import pytest


@pytest.fixture(scope="module", autouse=True)
def domain():
    from safe_cbf_ros.nodes.demo.processes import private_domain

    with private_domain():
        os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # for the nodes; private_domain undoes it
        yield


@pytest.fixture(scope="module")
def shared_slider(domain):
    from node_rig import Rig

    with Rig() as rig:
        rig.filter = rig.start()
        yield rig


@pytest.fixture
def rig(shared_slider):
    """A running filter that passes a harmless command, before the test and again after it."""
    shared_slider.drive()
    yield shared_slider
    shared_slider.drive(0.25)
