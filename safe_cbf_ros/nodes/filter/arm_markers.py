"""RViz markers of an arm: the capsules that cover it, where a stop would leave them, the solids."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ...config import Config
from ...config.barrier_section import SOLIDS, BarrierConfig
from ...world.arm.scene import ArmScene, attached, box_axes, in_space

_COVER, _REST = (0.2, 0.55, 0.9, 0.5), (0.7, 0.4, 1.0, 0.2)
_KEEP_OUT, _KEEP_IN, _OFF = (0.85, 0.15, 0.15, 0.5), (0.1, 0.75, 0.3, 0.12), (0.6, 0.6, 0.6, 0.2)
_PLANE = (2.0, 2.0, 0.002)  # Metres.
_LEAST_RADIUS = 0.01  # For a frame's origin.
_MOVING = 0.02  # Radians or metres to go, beyond which the place of rest is drawn too.


class ArmMarkers:
    """In the frame of the URDF's root link."""

    def __init__(self, config: Config) -> None:
        assert config.arm is not None
        self.frame, self._m = config.arm.urdf.root, len(config.arm.joints)
        self._config, self._scenes = config, dict[tuple[str, ...], ArmScene]()
        self._scene({name: barrier.enabled for name, barrier in config.barriers.items()})
        self._solids = {n: b for n, b in config.barriers.items() if b.type in SOLIDS}

    def draw(
        self, x: np.ndarray | None, path: np.ndarray | None, enabled: dict[str, bool]
    ) -> list[Marker]:
        markers = []
        for name, solid in self._solids.items():
            colour = _OFF if not enabled[name] else _KEEP_IN if solid.inside else _KEEP_OUT
            markers += _solid(f"unsafe/{name}", solid, colour)
        poses = [] if x is None else [("cover", _COVER, x)]
        if x is not None and path is not None and np.abs(path[-1] - x)[: self._m].max() > _MOVING:
            poses.append(("rest", _REST, path[-1]))
        for namespace, colour, state in poses:
            for capsule in self._scene(enabled).placed_capsules(state):
                markers += _capsule(namespace, capsule, colour)
        return markers

    def _scene(self, enabled: dict[str, bool]) -> ArmScene:
        config, names = self._config, list(self._config.barriers)
        shapes = tuple(name for name in attached(config, names) if enabled[name])
        if shapes not in self._scenes:
            self._scenes[shapes] = ArmScene(config, in_space(config, names), shapes)
        return self._scenes[shapes]


def _solid(namespace: str, solid: BarrierConfig, colour: Sequence[float]) -> list[Marker]:
    if solid.radius is not None:
        axis = np.r_[solid.center or solid.start, solid.center or solid.end]
        return _capsule(namespace, np.r_[axis, solid.radius], colour)
    marker = _marker(namespace, Marker.CUBE, colour, solid.center or (), solid.size or _PLANE)
    if solid.normal is not None:
        marker.pose.orientation = _upright_along(np.array(solid.normal))
    else:
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_matrix(box_axes(solid).T).as_quat().tolist()
        marker.pose.orientation = Quaternion(**dict(zip("xyzw", turn)))
    return [marker]


def _capsule(namespace: str, capsule: np.ndarray, colour: Sequence[float]) -> list[Marker]:
    a, b, width = capsule[:3], capsule[3:6], 2.0 * max(capsule[6], _LEAST_RADIUS)
    ends = _marker(namespace, Marker.SPHERE_LIST, colour, (0.0, 0.0, 0.0), [width] * 3)
    ends.points = [Point(**dict(zip("xyz", end.tolist()))) for end in (a, b)]
    if not (length := float(np.linalg.norm(b - a))):
        return [ends]
    middle = _marker(
        namespace, Marker.CYLINDER, colour, (0.5 * (a + b)).tolist(), (width, width, length)
    )
    middle.pose.orientation = _upright_along(b - a)
    return [ends, middle]


def _upright_along(axis: np.ndarray) -> Quaternion:
    """Turns z onto the axis or onto its opposite, which looks the same."""
    x, y, z = (axis / np.copysign(np.linalg.norm(axis), axis[2])).tolist()
    size = (2.0 + 2.0 * z) ** 0.5
    return Quaternion(x=-y / size, y=x / size, z=0.0, w=(1.0 + z) / size)


def _marker(
    namespace: str, shape: int, colour: Sequence[float], at: Sequence[float], size: Sequence[float]
) -> Marker:
    marker = Marker(ns=namespace, type=shape, color=ColorRGBA(**dict(zip("rgba", colour))))
    marker.pose.position = Point(**dict(zip("xyz", at)))
    marker.scale, marker.lifetime.sec = Vector3(**dict(zip("xyz", map(float, size)))), 1
    return marker
