"""The manifest that rosdep reads, and the workflow that GitHub runs."""

from pathlib import Path
from xml.etree import ElementTree

import yaml

ROOT = Path(__file__).parents[2]
# Each resolves to apt on Ubuntu 22.04 and 24.04. Check another with `rosdep install --simulate`,
# outside any virtual environment: a key that resolves to pip fails there, whatever its name.
APT_KEYS = {
    f"python3-{name}"
    for name in ("hypothesis", "matplotlib", "numpy", "pil", "pytest", "scipy", "sympy", "yaml")
}


def test_rosdep_is_asked_for_no_system_package_that_apt_lacks():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = {entry.text for entry in manifest if entry.tag.endswith("depend")}
    assert {key for key in keys if "-" in key} == APT_KEYS  # a ROS package's name has no hyphen


def test_the_workflow_takes_torch_for_the_cpu_and_runs_the_launch_tests_in_jazzy():
    workflow = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_text())
    assert workflow["env"]["PIP_EXTRA_INDEX_URL"].endswith("/whl/cpu")
    job = workflow["jobs"]["jazzy"]
    script = "\n".join(step.get("run", "") for step in job["steps"])
    assert job["container"] == "ros:jazzy-ros-base"
    assert script.index("source /opt/ros/jazzy/setup.bash") < script.index("./run test test/launch")
