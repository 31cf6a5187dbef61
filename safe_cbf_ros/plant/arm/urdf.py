"""Reads a URDF. Pinocchio builds the tree; the checks before it name the link or joint at fault."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ...config.schema import quote
from ...errors import ConfigError
from .sources import Arguments, optional, parse_robot, read_description

LARGEST = 1e6  # In SI units, of a size, a mass or an inertia. A limit may be any number.
_WHERE = "system.urdf"
_KINDS = ("revolute", "continuous", "prismatic")
_SIZES = {"box": {"size": 3}, "sphere": {"radius": 1}, "cylinder": {"radius": 1, "length": 1}}


class Joint(NamedTuple):
    """A movable joint. Its body is all that is fixed to it. Unset limits are infinite."""

    name: str
    kind: str
    parent: int  # Index of a joint, or -1 for the base.
    placement: np.ndarray  # (4, 4) in the parent's frame
    axis: np.ndarray
    inertia: np.ndarray  # (10,) of its body: mass, first moment, inertia about the joint's origin
    lower: float
    upper: float
    speed: float
    effort: float  # Zero for a joint with no motor.
    damping: float
    friction: float
    mimics: tuple[str, float, float] | None  # A joint's name, the multiplier and the offset.


class Shape(NamedTuple):
    """One collision element. `size` is a mesh's scale, or as the URDF lists it."""

    kind: str
    size: tuple[float, ...]
    origin: np.ndarray  # (4, 4) in the link's frame
    file: str


class Link(NamedTuple):
    joint: int  # Whose body it belongs to, or -1 for the base.
    placement: np.ndarray  # (4, 4) in that joint's frame
    shapes: tuple[Shape, ...]
    lacks_inertia: bool  # It can be seen or touched, but weighs nothing.


@dataclass(frozen=True, eq=False)
class Urdf:
    """Joints stand in order from the base outwards."""

    name: str
    root: str  # The link in whose frame barriers are given.
    folder: Path | None
    joints: tuple[Joint, ...]
    links: dict[str, Link]


def read_urdf(source: str, arguments: Arguments = None) -> Urdf:
    """From a URDF or xacro file, or from XML text."""
    return _parse(*read_description(source, _WHERE, arguments))


def pose(xyz: tuple[float, ...], rpy: tuple[float, ...]) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = optional("pinocchio").rpy.rpyToMatrix(*rpy), xyz
    return matrix


@lru_cache(maxsize=8)
def _parse(text: str, folder: Path | None) -> Urdf:
    robot, pin = parse_robot(text, _WHERE), optional("pinocchio")
    links, joints = _by_name(robot, "link"), _by_name(robot, "joint")
    if any(_child(joint, "parent").get("link") == "world" for joint in joints.values()):
        links.setdefault("world", Element("link", name="world"))  # Some simulators imply it.
    root = _root_of(links, joints)
    shapes = {name: _shapes(link, f"link {quote(name)}") for name, link in links.items()}
    weightless = {name: _lacks_inertia(link, f"link {quote(name)}") for name, link in links.items()}
    for link in links.values():  # A fault in what is not needed must not stop the parser.
        link[:] = link.findall("inertial")
    robot[:] = [*links.values(), *joints.values()]
    robot.set("name", robot.get("name") or "robot")
    limits = {name: _joint_numbers(joint, f"joint {quote(name)}") for name, joint in joints.items()}
    try:
        model = pin.buildModelFromXML(tostring(robot, encoding="unicode"))
    except (ValueError, RuntimeError) as error:
        raise ConfigError(f"{_WHERE}: not a valid URDF ({error})") from None
    movable = [
        Joint(
            name,
            joints[name].get("type", ""),
            model.parents[i] - 1,
            model.jointPlacements[i].homogeneous.copy(),
            limits[name][0],
            model.inertias[i].toDynamicParameters(),
            *limits[name][1:],
        )
        for i, name in list(enumerate(model.names))[1:]
    ]
    frames = {f.name: f for f in model.frames if f.type == pin.FrameType.BODY}
    placed = {
        name: Link(
            f.parentJoint - 1, f.placement.homogeneous.copy(), shapes[name], weightless[name]
        )
        for name, f in frames.items()
    }
    return Urdf(robot.get("name", ""), root, folder, tuple(movable), placed)


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in robot.findall(tag):
        if not (name := element.get("name", "")) or name in found:
            raise ConfigError(f"{_WHERE}: the {tag} name {quote(name)} is empty, or used twice")
        found[name] = element
    return found


def _root_of(links: dict[str, Element], joints: dict[str, Element]) -> str:
    """Refuses what is no tree."""
    parents: dict[str, str] = {}
    for name, joint in joints.items():
        parent, child = (_child(joint, end).get("link", "") for end in ("parent", "child"))
        for link in (parent, child):
            if link not in links:
                raise ConfigError(
                    f"{_WHERE}: joint {quote(name)} names the link {quote(link)}, which is missing"
                )
        if child in parents:
            raise ConfigError(f"{_WHERE}: link {quote(child)} is the child of two joints")
        parents[child] = parent
    roots = [name for name in links if name not in parents]
    if len(roots) > 1:
        raise ConfigError(f"{_WHERE}: no joint connects {quote(roots[0])} and {quote(roots[1])}")
    for name in links:
        above = name
        for _ in links:
            above = parents.get(above, above)
        if above in parents:
            raise ConfigError(f"{_WHERE}: link {quote(above)} is part of a closed loop")
    if not roots:
        raise ConfigError(f"{_WHERE}: it has no link")
    return roots[0]


def _child(element: Element, tag: str) -> Element:
    """An empty element stands for a missing one."""
    found = element.find(tag)
    return Element(tag) if found is None else found


def _numbers(
    element: Element, key: str, count: int, owner: str, default: str | None = None
) -> tuple[float, ...]:
    text = element.get(key, default)
    try:
        values = tuple(map(float, (text or "").split()))
    except ValueError:
        values = ()
    if len(values) != count or not all(map(math.isfinite, values)):
        raise ConfigError(
            f"{_WHERE}: {owner} needs {count} number(s) in <{element.tag} {key}=...>, "
            f"found {'none' if text is None else quote(text)}"
        )
    if element.tag not in ("limit", "safety_controller") and max(map(abs, values)) > LARGEST:
        raise ConfigError(
            f"{_WHERE}: {owner} has <{element.tag} {key}={quote(text)}>, which is too large"
        )
    return values


def _origin(element: Element, owner: str) -> np.ndarray:
    origin = _child(element, "origin")
    return pose(*(_numbers(origin, key, 3, owner, "0 0 0") for key in ("xyz", "rpy")))


def _shapes(link: Element, owner: str) -> tuple[Shape, ...]:
    shapes = []
    for collision in link.findall("collision"):
        shape = next(iter(_child(collision, "geometry")), Element("nothing"))
        size = _numbers(shape, "scale", 3, owner, "1 1 1")
        if shape.tag in _SIZES:
            keys = _SIZES[shape.tag].items()
            size = tuple(x for key, count in keys for x in _numbers(shape, key, count, owner))
        shapes.append(Shape(shape.tag, size, _origin(collision, owner), shape.get("filename", "")))
    return tuple(shapes)


def _lacks_inertia(link: Element, owner: str) -> bool:
    mass, inertial = 0.0, link.find("inertial")
    if inertial is not None:
        _origin(inertial, owner)
        (mass,) = _numbers(_child(inertial, "mass"), "value", 1, owner)
        keys = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
        inertia = np.reshape(
            [_numbers(_child(inertial, "inertia"), k, 1, owner) for k in keys], (3, 3)
        )
        if mass < 0.0 or np.linalg.eigvalsh(inertia)[0] < -1e-6:
            raise ConfigError(f"{_WHERE}: {owner} has a negative mass or inertia")
    return mass == 0.0 and any(part.tag in ("visual", "collision") for part in link)


def _joint_numbers(joint: Element, owner: str) -> tuple:
    """The axis, then the fields of a Joint from `lower` on."""
    kind, limit, dynamics = joint.get("type"), _child(joint, "limit"), _child(joint, "dynamics")
    _origin(joint, owner)
    if kind == "fixed":
        return ()
    if kind not in _KINDS:
        raise ConfigError(
            f"{_WHERE}: {owner} is of type {quote(kind)}; expected fixed, {', '.join(_KINDS)}"
        )
    axis = np.array(_numbers(_child(joint, "axis"), "xyz", 3, owner, "1 0 0"))
    if np.linalg.norm(axis) < 1.0 / LARGEST:
        raise ConfigError(f"{_WHERE}: {owner} has an axis of length zero")
    lower, upper, speed, effort = -math.inf, math.inf, math.inf, math.inf
    if kind != "continuous" or limit.attrib:
        speed, effort = (abs(_numbers(limit, key, 1, owner)[0]) for key in ("velocity", "effort"))
    if kind != "continuous":
        lower, upper = (_numbers(limit, key, 1, owner, "0")[0] for key in ("lower", "upper"))
    if kind != "continuous" and (soft := joint.find("safety_controller")) is not None:
        low, high = (
            _numbers(soft, f"soft_{end}_limit", 1, owner, "0")[0] for end in ("lower", "upper")
        )
        if max(lower, low) < min(upper, high):  # As MoveIt does. Both are zero if unset.
            lower, upper = max(lower, low), min(upper, high)
    if lower > upper:
        raise ConfigError(f"{_WHERE}: the lower limit of {owner} is above its upper one")
    losses = (abs(_numbers(dynamics, key, 1, owner, "0")[0]) for key in ("damping", "friction"))
    mimics = None
    if (mimic := joint.find("mimic")) is not None:
        (multiplier,) = _numbers(mimic, "multiplier", 1, owner, "1")
        mimics = mimic.get("joint", ""), multiplier, _numbers(mimic, "offset", 1, owner, "0")[0]
    return axis / np.linalg.norm(axis), lower, upper, speed or math.inf, effort, *losses, mimics
