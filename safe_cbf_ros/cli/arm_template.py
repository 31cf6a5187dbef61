"""Writes a first configuration for an arm's URDF."""

import json
from pathlib import Path
from typing import Any

from ..config import config_from_dict
from ..errors import ConfigError
from ..plant.arm.barriers import covers
from ..plant.arm.sources import parse_robot, read_description
from ..plant.arm.system import Arm, read_arm

_WHEEL_JOINTS = 3  # A spring, a swivel and the wheel itself.
_EXAMPLES = """\
      # In the frame of {root}, for every moving link or for `frames: [...]`:
      # table: {{type: plane, center: [0.0, 0.0, 0.0], normal: [0.0, 0.0, 1.0]}}
      # cell: {{type: box, center: [0.0, 0.0, 0.5], size: [2.0, 2.0, 1.5], inside: true}}
      # ball: {{type: sphere, center: [0.5, 0.0, 0.3], radius: 0.1, margin: 0.02}}
      # tool: {{type: tool_speed, max: [0.25]}}
      # gripper: {{type: attached, frames: [{tip}], center: [0.0, 0.0, 0.05], radius: 0.06}}"""


def arm_template(urdf: str, interface: str, arguments: dict[str, str]) -> tuple[str, list[str]]:
    """The file's text, which is known to load, and warnings."""
    source = str(Path(urdf).absolute()) if Path(urdf).is_file() else urdf
    whole = read_arm(source, (), arguments)
    # A gripper's fingers mimic each other, and have a controller of their own.
    fingers = {joint.mimics[0] for joint in whole.urdf.joints if joint.mimics}
    parents = {joint.parent for joint in whole.urdf.joints}
    fingers &= {joint.name for j, joint in enumerate(whole.urdf.joints) if j not in parents}
    joints = [joint.name for joint in whole.joints if joint.name not in fingers | _wheels(whole)]
    arm, warnings = read_arm(source, joints, arguments), []
    system: dict[str, Any] = {"urdf": source, "command_interface": interface} | _srdf_near(arm)
    system |= {"xacro_args": arguments} if arguments else {}
    limited = any(joint.kind != "continuous" or joint.speed < float("inf") for joint in arm.joints)
    barriers = {"limits": {"type": "urdf_limits"}} if limited else {}
    try:
        if len({arm.urdf.links[name].joint for name in covers(arm, with_base=True)}) > 2:
            barriers["self"] = {"type": "self_collision"}
    except ConfigError as error:
        warnings.append(f"{error}, so self_collision is left out")
    names = [joint.name for joint in arm.joints]
    config = config_from_dict(
        {"system": system, "interface": {"joints": names}, "barriers": barriers}
    )
    lines = [
        "# An arm from its URDF. See docs/arms.md.",
        "/**:\n  ros__parameters:\n    system:",
        *(f"      {key}: {json.dumps(value)}" for key, value in system.items()),
        "      period: 0.01                  # of the controller's loop, in seconds",
        *["      gravity_compensation: false   # true if the robot adds it, as a Panda does"]
        * (interface == "effort"),
        "    barriers:",
        *(f"      {name}: {{type: {barrier['type']}}}" for name, barrier in barriers.items()),
        _EXAMPLES.format(root=json.dumps(arm.urdf.root), tip=json.dumps(arm.outermost_links()[0])),
        "    operation:\n      state_timeout: 0.1",
        "    interface:",
        "      # In the order of the commands. Other joints are taken to stand at zero.",
        f"      joints: {json.dumps(names)}",
    ]
    return "\n".join(lines) + "\n", [*warnings, *config.warnings]


def _wheels(arm: Arm) -> set[str]:
    """The joints of each short branch that ends in continuous ones, beside a longer branch."""
    joints, branches = arm.urdf.joints, dict[int, list[int]]()
    roots = list(range(len(joints)))
    for j, joint in enumerate(joints):
        roots[j] = j if joint.parent < 0 else roots[joint.parent]
        branches.setdefault(roots[j], []).append(j)
    parents = {joint.parent for joint in joints}
    wheeled = [
        branch
        for branch in branches.values()
        if len(branch) <= _WHEEL_JOINTS and len(branch) < max(map(len, branches.values()))
        if all(joints[j].kind == "continuous" for j in branch if j not in parents)
    ]
    return {joints[j].name for branch in wheeled for j in branch}


def _srdf_near(arm: Arm) -> dict[str, str]:
    """The only SRDF in the URDF's package that is of the same robot."""
    folder, found = arm.urdf.folder, []
    for path in sorted({*folder.glob("*.srdf"), *folder.parent.glob("*/*.srdf")}) if folder else ():
        try:
            robot = parse_robot(read_description(str(path), "")[0], "")
        except ConfigError:
            continue
        found += [str(path)] * (robot.get("name") == arm.urdf.name)
    return {"srdf": found[0]} if len(found) == 1 else {}
