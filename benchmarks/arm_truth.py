"""MuJoCo as the true arm: the URDF's, with a payload and friction that the URDF lacks.

Contacts and joint stops are off, so that only the filter keeps the arm from passing through.
"""

import itertools
import os
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import mujoco
import numpy as np

DATA = Path(os.environ.get("SAFE_CBF_DATA", "data")) / "arms"
ROBOTS = DATA / "example-robot-data" / "robots"
PERIOD, SUBSTEPS = 0.01, 5
PAYLOAD = 2.0  # kg, as a ball of 5 cm radius just beyond the flange.
POSITION_NOISE, VELOCITY_NOISE = 1e-4, 5e-3


class Robot(NamedTuple):
    urdf: Path
    srdf: Path
    flange: str
    home: tuple[float, ...]
    damping: tuple[float, ...]
    friction: tuple[float, ...]
    solids: dict[str, dict]


def _solids(ball, crate):
    return {
        "table": {"type": "plane", "center": [0.0, 0.0, -0.02], "normal": [0.0, 0.0, 1.0]},
        "ball": {"type": "sphere", "center": ball, "radius": 0.1},
        "crate": {"type": "box", "center": crate, "size": [0.2, 0.2, 0.4]},
    }


ARMS = {
    "ur5": Robot(
        ROBOTS / "ur_description/urdf/ur5_robot.urdf",
        ROBOTS / "ur_description/srdf/ur5.srdf",
        "tool0",
        (0.0, -1.6, 1.3, -1.3, -1.57, 0.0),
        (2.0, 2.0, 2.0, 0.5, 0.5, 0.5),
        (1.0, 1.0, 1.0, 0.2, 0.2, 0.2),
        _solids([0.2, 0.65, 0.45], [0.3, -0.55, 0.18]),
    ),
    "panda": Robot(
        ROBOTS / "panda_description/urdf/panda.urdf",
        ROBOTS / "panda_description/srdf/panda.srdf",
        "panda_hand",
        (0.0, -0.3, 0.0, -1.9, 0.0, 1.7, 0.8),
        (1.0, 1.0, 1.0, 1.0, 0.3, 0.3, 0.3),
        (0.5, 0.5, 0.5, 0.5, 0.15, 0.15, 0.15),
        _solids([0.2, 0.58, 0.5], [0.25, -0.55, 0.18]),
    ),
}
# Servos carry the arm's weight. Their damping, by the number of joints, and the UR5's speed loop:
_DAMPING = {6: (300, 300, 200, 40, 40, 20), 7: (300, 300, 200, 200, 40, 40, 10)}
_SPEED_GAIN = (150, 150, 80, 10, 10, 5)


class TrueArm:
    """`x` is the true state. A command is sent after the `step` of its period, so acts late."""

    def __init__(self, robot, interface, seed, lag=0.1):
        self.lag = lag  # Of a position servo: its damping over its stiffness.
        self.robot, self.interface, self.rng = robot, interface, np.random.default_rng([seed, 1])
        spec, limits = _read(robot)
        self.names, self.m = list(limits), len(limits)
        self.lower, self.upper, self.speed, self.effort = np.array(list(limits.values())).T
        self._equip(spec)
        self.model = spec.compile()
        self.model.dof_damping[:], self.model.dof_frictionloss[:] = robot.damping, robot.friction
        self.data, self._trial = mujoco.MjData(self.model), mujoco.MjData(self.model)
        self._pairs = self._find_pairs()
        self.data.qpos[:] = robot.home
        mujoco.mj_forward(self.model, self.data)
        self._pending = self.follow(self.x, np.array(robot.home), np.zeros(self.m))

    @property
    def x(self):
        return np.r_[self.data.qpos, self.data.qvel]

    def measure(self):
        noise = np.repeat([POSITION_NOISE, VELOCITY_NOISE], self.m)
        return self.x + noise * self.rng.standard_normal(2 * self.m)

    def send(self, u):
        self._pending = np.array(u)

    def step(self):
        """One period. Returns the least room that any position or speed had to its limit."""
        self.data.ctrl[:], room = self._pending, np.inf
        for _ in range(SUBSTEPS):
            mujoco.mj_step(self.model, self.data)
            q, v = self.data.qpos, np.abs(self.data.qvel)
            room = min(room, (q - self.lower).min(), (self.upper - q).min(), (self.speed - v).min())
        return room

    def follow(self, x, q, v):
        """The command of a well-tuned controller that tracks the position q and the velocity v."""
        if self.interface == "position":
            return q
        error, lag = q - x[: self.m], v - x[self.m :]
        if self.interface == "velocity":
            return v + 6.0 * error
        force = np.zeros(self.m)
        mujoco.mj_mulM(self.model, self.data, force, 100.0 * error + 20.0 * lag)
        return force + self.data.qfrc_bias + self.robot.damping * v

    def distances(self, q=None, most=0.1):
        """The least distance to each solid, and between links, of the meshes' convex hulls."""
        data = self._trial
        data.qpos[:] = self.data.qpos if q is None else q
        mujoco.mj_kinematics(self.model, data)
        return {
            name: min(mujoco.mj_geomDistance(self.model, data, a, b, most, None) for a, b in pairs)
            for name, pairs in self._pairs.items()
        }

    def _equip(self, spec):
        spec.option.timestep = PERIOD / SUBSTEPS
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        disable = mujoco.mjtDisableBit
        spec.option.disableflags |= int(disable.mjDSBL_CONTACT) | int(disable.mjDSBL_LIMIT)
        load = spec.body(self.robot.flange).add_body(name="payload", pos=[0.01, 0.0, 0.06])
        load.mass, load.inertia, load.explicitinertial = (
            PAYLOAD,
            [0.4 * PAYLOAD * 0.05**2] * 3,
            True,
        )
        load.ipos = [0.0, 0.0, 0.0]
        for name, solid in self.robot.solids.items():
            size = np.array(solid.get("size", [2.0 * solid.get("radius", 1.0)] * 3)) / 2.0
            kind = getattr(mujoco.mjtGeom, f"mjGEOM_{solid['type'].upper()}")
            spec.worldbody.add_geom(name=name, type=kind, pos=solid["center"], size=size)
        for body in spec.bodies[1:]:
            body.gravcomp = float(self.interface != "effort")
        for j, name in enumerate(self.names):
            motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            motor.forcelimited, motor.forcerange = True, [-self.effort[j], self.effort[j]]
            if self.interface != "effort":
                position = self.interface == "position"
                damping = _DAMPING[self.m][j] if position else _SPEED_GAIN[j]
                gain = damping / self.lag if position else damping
                motor.biastype, motor.gainprm[0] = mujoco.mjtBias.mjBIAS_AFFINE, gain
                motor.biasprm[:3] = 0.0, -gain * position, -damping

    def _find_pairs(self):
        model, srdf = self.model, ElementTree.parse(self.robot.srdf)
        exempt = [{p.get("link1"), p.get("link2")} for p in srdf.iter("disable_collisions")]
        links = [g for g in range(model.ngeom) if model.geom_bodyid[g]]
        weld = {g: model.body_weldid[model.geom_bodyid[g]] for g in links}
        above = {g: model.body_weldid[model.body_parentid[weld[g]]] for g in links}
        pairs = {s: [(model.geom(s).id, g) for g in links if weld[g]] for s in self.robot.solids}
        pairs["self"] = [
            (a, b)
            for a, b in itertools.combinations(links, 2)
            if weld[a] not in (weld[b], above[b]) and weld[b] != above[a]
            if {model.body(model.geom_bodyid[g]).name for g in (a, b)} not in exempt
        ]
        return pairs


def _read(robot):
    """The URDF with its fingers fixed, and each other joint's limits."""
    root = ElementTree.fromstring(re.sub("package://", f"{DATA}/", robot.urdf.read_text()))
    limits = {}
    for link in root.findall("link"):
        link[:] = [part for part in link if part.tag != "visual"]
    for joint in root.findall("joint"):
        if joint.get("type") == "revolute":
            keys = "lower", "upper", "velocity", "effort"
            limits[joint.get("name")] = [float(joint.find("limit").get(key)) for key in keys]
        else:
            joint.set("type", "fixed")
            joint[:] = [part for part in joint if part.tag in ("parent", "child", "origin")]
    options = {"strippath": "false", "fusestatic": "false", "balanceinertia": "true"}
    ElementTree.SubElement(ElementTree.SubElement(root, "mujoco"), "compiler", options)
    return mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode")), limits
