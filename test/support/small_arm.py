"""The shipped arm, a tree with every kind of joint, and a closed loop around either."""

import numpy as np

from safe_cbf_ros.config import config_from_dict, shipped_config

URDF = shipped_config("urdf_arm").with_suffix(".urdf")
START = np.array([0.0, 0.1, 1.2, 0.6, 0.0, 0.0, 0.0, 0.0])
TABLE = {"type": "plane", "center": [0.0, 0.0, 0.0], "normal": [0.0, 0.0, 1.0]}

_LINK = """<link name="{name}"><inertial><origin xyz="0.05 0.02 0.1" rpy="0.3 0 0.2"/>
<mass value="{mass}"/><inertia ixx="0.02" ixy="0.001" ixz="0" iyy="0.03" iyz="0" izz="0.015"/>
</inertial><collision><geometry><box size="0.05 0.04 0.2"/></geometry></collision></link>"""
_JOINT = """<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>
<origin xyz="0.1 -0.05 0.25" rpy="0.4 -0.3 0.5"/><axis xyz="{axis}"/>{more}</joint>"""
_LIMIT = '<limit lower="-1" upper="1.5" velocity="2" effort="50"/>'
_MIMIC = '<mimic joint="slide" multiplier="-2" offset="0.1"/>'
TREE = '<robot name="tree"><link name="root"/>{}</robot>'.format(
    "".join(
        _JOINT.format(name=name, kind=kind, parent=parent, child=child, axis=axis, more=more)
        + _LINK.format(name=child, mass=1.0 + 0.1 * len(name))
        for name, kind, parent, child, axis, more in (
            ("spin-1", "continuous", "root", "a", "0 0 1", '<limit velocity="2" effort="50"/>'),
            ("weld", "fixed", "a", "b", "1 0 0", ""),
            ("slide", "prismatic", "b", "c", "0.6 0 0.8", _LIMIT),
            ("bend", "revolute", "c", "d", "0 -1 0", _LIMIT),
            ("twin", "revolute", "c", "e", "1 0 0", _LIMIT + _MIMIC),
        )
    )
)


def arm_config(interface="position", urdf=URDF, system=(), **sections):
    system = {"urdf": str(urdf), "command_interface": interface, **dict(system)}
    return config_from_dict({"system": system, "model": {"fit": False}} | sections)


def follow(plant, x, command, seconds, period=0.01):
    """The true states under `command(t, x)`."""
    states = [np.array(x)]
    for t in period * np.arange(round(seconds / period)):
        states.append(plant.path(states[-1], command(t, states[-1]), period, max_step=0.005)[-1])
    return np.array(states)
