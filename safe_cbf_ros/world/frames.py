"""The newest transform between named frames, from `tf2_msgs/TFMessage`."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError

_MOST_FRAMES, _DEEPEST = 10_000, 100


def frame_of(message: Any) -> str:
    """The frame in a message's header, or an empty string."""
    return str(getattr(getattr(message, "header", None), "frame_id", "")).lstrip("/")


def planar(x: float, y: float, yaw: float, z: float = 0.0) -> np.ndarray:
    """A level pose as a transform (4, 4)."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, z], [0, 0, 0, 1.0]])


def rigid(position: Any, orientation: Any) -> np.ndarray:
    """A transform (4, 4) from a vector and a quaternion of geometry_msgs."""
    quaternion = [orientation.x, orientation.y, orientation.z, orientation.w]
    matrix = np.eye(4)
    matrix[:3, 3] = position.x, position.y, position.z
    if not (0.5 < math.hypot(*quaternion) < 2.0 and np.isfinite(matrix).all()):
        raise InputError("a pose is not finite, or its orientation is no unit quaternion")
    matrix[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    return matrix


def rigid_of(pose: tuple[float, ...]) -> np.ndarray:
    """A transform (4, 4) from x, y, yaw, or from x, y, z, roll, pitch, yaw."""
    if len(pose) == 3:
        return planar(*pose)
    matrix = planar(pose[0], pose[1], 0.0, pose[2])
    matrix[:3, :3] = Rotation.from_euler("xyz", pose[3:]).as_matrix()
    return matrix


def moved(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (..., 2) on the floor, in the transform's parent frame."""
    return points @ transform[:2, :2].T + transform[:2, 3]


class Frames:
    """`fixed` is the frame of the states' pose and `base` the robot's, or empty if unknown."""

    def __init__(self) -> None:
        self.fixed = self.base = ""
        self._links: dict[str, tuple[str, Any]] = {}  # By child: its parent, and the transform.

    def take(self, message: Any) -> None:
        """A later transform to the same child replaces the earlier one, as in tf2."""
        for stamped in message.transforms:
            child = stamped.child_frame_id.lstrip("/")
            if child in self._links or len(self._links) < _MOST_FRAMES:
                self._links[child] = frame_of(stamped), stamped.transform

    def find(self, target: str, source: str) -> np.ndarray | None:
        """What takes coordinates in `source` to `target`, or None if no chain joins them."""
        if target == source:
            return np.eye(4)
        up, down = self._ancestors(source), self._ancestors(target)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            return None
        return np.linalg.solve(self._chain(down, common), self._chain(up, common))

    def to_fixed(self, frame: str) -> np.ndarray:
        """Raises InputError while tf does not join the frame to that of the states."""
        return self._required(self.fixed, frame)

    def to_base(self, frame: str) -> np.ndarray:
        return self._required(self.base, frame)

    def is_on_robot(self, frame: str) -> bool:
        return bool(self.base) and self.base in self._ancestors(frame)

    def _required(self, target: str, frame: str) -> np.ndarray:
        found = self.find(target, frame or target)
        if found is None:
            raise InputError(f"no transform from {frame} to {target or 'the frame of the states'}")
        return found

    def _ancestors(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._links and len(chain) < _DEEPEST:
            chain.append(self._links[chain[-1]][0])
        return chain

    def _chain(self, ancestors: list[str], top: str) -> np.ndarray:
        matrix = np.eye(4)
        for child in ancestors[: ancestors.index(top)]:
            parent, link = self._links[child]
            if not isinstance(link, np.ndarray):  # Most are never asked for.
                link = rigid(link.translation, link.rotation)
                self._links[child] = parent, link
            matrix = link @ matrix
        return matrix
