"""Lays out an arm's capsules, the solids around it, and which are held against which."""

import itertools
import logging
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...box import boxed
from ...config import Config
from ...config.barrier_section import ATTACHED, SOLIDS, BarrierConfig
from ...config.system import SystemConfig
from ...plant.arm.barriers import attached_cover, covers
from ...plant.arm.body import Body
from ...plant.arm.kinematics import place_bodies, tree_of
from ...plant.arm.sources import exempt_pairs
from ...plant.arm.system import Arm
from ...plant.arm.urdf import pose
from .distances import (
    BOX,
    CAPSULE,
    FIRST,
    IN_CAPSULE,
    KIND,
    PLANE,
    PLANE_END,
    SECOND,
    Scene,
    group_distances,
)

_TRIAL_POSES = 200
_CONSTANT = 1e-6  # Metres: rounding, and that of the angles in a URDF.
_TOUCHING = 0.04  # Metres that a cover may stand out. A deeper overlap is a misplaced solid.
_MOSTLY = 0.5  # Of those poses. Two links whose covers overlap so often are built to be that close.

_log = logging.getLogger(__name__)


class ArmScene:
    """For some barriers in space. A group is one body against one solid, or against another body.

    `groups` has the barrier's name and a label for each.
    """

    def __init__(self, config: Config, names: list[str], shapes: Sequence[str] = ()) -> None:
        assert config.arm is not None
        self._arm, self.tree = config.arm, tree_of(Body.from_json(config.system.body))
        self._capsules: list[np.ndarray] = []
        self._bodies: list[int] = []
        self._links: dict[tuple[str, bool], list[int]] = {}
        self._boxes: list[np.ndarray] = []
        self._pairs: list[tuple[int, int, int, int]] = []
        self._margins: list[float] = []
        self.groups: list[tuple[str, str]] = []
        # Each stands as one more link, under a name that no link has.
        carried = {f"attached {name}": config.barriers[name] for name in shapes}
        self._hosts = {link: shape.frames[0] for link, shape in carried.items()}
        self._attached = {link: attached_cover(shape, self._arm) for link, shape in carried.items()}
        for name in names:
            barrier = config.barriers[name]
            if barrier.type == "self_collision":
                self._add_self_collision(name, barrier, config.system)
            else:
                self._add_solid(name, barrier)
        self.scene = self._finish()
        self.boxed = boxed((self.tree, self.scene))

    def group_distances(self, Q: np.ndarray) -> np.ndarray:
        """h (N, groups) for the positions in each row of Q."""
        return group_distances(self.boxed, len(self.groups), np.array(Q, dtype=float, order="C"))

    def placed_capsules(self, q: np.ndarray) -> np.ndarray:
        """The arm's own capsules (k, 7), in the base's frame."""
        poses = np.empty((len(self.tree.parents) + 1, 3, 4))
        place_bodies(self.tree, np.array(q, dtype=float), poses)
        own = [c for capsules in self._links.values() for c in capsules]
        capsules, at = self.scene.capsules[own], poses[self.scene.bodies[own]]
        ends = capsules[:, :6].reshape(-1, 2, 3) @ at[:, :, :3].swapaxes(1, 2) + at[:, None, :, 3]
        return np.column_stack([ends.reshape(-1, 6), capsules[:, 6]])

    def _add_capsule(self, capsule: np.ndarray, body: int) -> int:
        self._capsules.append(capsule)
        self._bodies.append(body)
        return len(self._bodies) - 1

    def _of_link(self, name: str, capsules: np.ndarray | None = None) -> list[int]:
        """Its capsules, or with none given its origin."""
        link, key = self._arm.urdf.links[self._hosts.get(name, name)], (name, capsules is None)
        if key not in self._links:
            origin = np.r_[link.placement[:3, 3], link.placement[:3, 3], 0.0]
            rows = origin[None] if capsules is None else capsules
            self._links[key] = [self._add_capsule(row, link.joint) for row in rows]
        return self._links[key]

    def _add_group(
        self, name: str, label: str, pairs: list[tuple[int, int, int]], margin: float
    ) -> None:
        self._pairs += [(*pair, len(self.groups)) for pair in pairs]
        self._margins += [margin] * len(pairs)
        self.groups.append((name, label))

    def _add_solid(self, name: str, barrier: BarrierConfig) -> None:
        guarded = dict.fromkeys(barrier.frames) or covers(self._arm, with_base=False)
        for shape, host in self._hosts.items():
            if host in barrier.frames or not barrier.frames:
                guarded[shape] = self._attached[shape]
        by_body: dict[int, tuple[str, list[int]]] = {}
        for link, capsules in guarded.items():
            body = _carrier(self._arm, self._hosts.get(link, link))
            by_body.setdefault(body, (link, []))[1].extend(self._of_link(link, capsules))
        for kind, solid in self._solids(barrier):
            for link, own in by_body.values():
                pairs = [(c, kind, solid) for c in own]
                if kind == PLANE:
                    long = (
                        c for c in own if np.ptp(self._capsules[c][:6].reshape(2, 3), axis=0).any()
                    )
                    pairs += [(c, PLANE_END, solid) for c in long]
                h = self._trial_distances(pairs)
                # As the first link over the table: no command changes that, for better or worse.
                if np.ptp(h) > _CONSTANT or h.min() < barrier.margin - _TOUCHING:
                    self._add_group(name, link, pairs, barrier.margin)

    def _solids(self, barrier: BarrierConfig) -> list[tuple[int, int]]:
        if barrier.radius is not None:
            axis = np.r_[barrier.center or barrier.start, barrier.center or barrier.end]
            capsule = self._add_capsule(np.r_[axis, barrier.radius], -1)
            return [(IN_CAPSULE if barrier.inside else CAPSULE, capsule)]
        centre, none = np.array(barrier.center), np.zeros(3)
        if barrier.normal is not None:
            normal = np.array(barrier.normal) / np.linalg.norm(barrier.normal)
            kind, rows = PLANE, [np.r_[centre, none, normal, none, none]]
        else:
            axes, half = box_axes(barrier), 0.5 * np.array(barrier.size)
            kind, rows = BOX, [np.r_[centre, half, axes.ravel()]]
            if barrier.inside:
                faces = zip(np.vstack([axes, -axes]), np.r_[half, half])
                kind, rows = PLANE, [np.r_[centre - d * n, none, n, none, none] for n, d in faces]
        self._boxes += rows
        return [(kind, index) for index in range(len(self._boxes) - len(rows), len(self._boxes))]

    def _add_self_collision(self, name: str, barrier: BarrierConfig, system: SystemConfig) -> None:
        arm, shapes = self._arm, covers(self._arm, with_base=True) | self._attached
        exempt = exempt_pairs(system.srdf, system.xacro_args) if system.srdf else set()
        own = {link: self._of_link(link, found) for link, found in shapes.items()}
        by_bodies: dict[frozenset[int], tuple[str, list[tuple[int, int, int]]]] = {}
        for first, second in itertools.combinations(own, 2):
            links = [self._hosts.get(link, link) for link in (first, second)]
            a, b = (_carrier(arm, link) for link in links)
            if a == b or _parent(arm, a) == b or _parent(arm, b) == a or set(links) in exempt:
                continue
            pairs = [(c, CAPSULE, d) for c in own[first] for d in own[second]]
            if (self._trial_distances(pairs) < 0.0).mean() > _MOSTLY:
                _warn_once(f"barriers.{name}: {first} and {second} are too close to be kept apart")
            else:
                label = f"{first} and {second}"
                by_bodies.setdefault(frozenset((a, b)), (label, []))[1].extend(pairs)
        for label, pairs in by_bodies.values():
            self._add_group(name, label, pairs, barrier.margin)

    def _trial_distances(self, pairs: list[tuple[int, int, int]]) -> np.ndarray:
        """The least of the pairs', in poses all over the joints' ranges."""
        lower, upper, _ = np.nan_to_num(self._arm.limits(), posinf=np.pi, neginf=-np.pi)
        Q = np.random.default_rng(0).uniform(lower, upper, (_TRIAL_POSES, len(lower)))
        trial = self._with(np.array([(*pair, 0) for pair in pairs]), np.zeros(len(pairs)), Q)
        return group_distances(boxed((self.tree, trial)), 1, Q)[:, 0]

    def _with(self, pairs: np.ndarray, margins: np.ndarray, levers: np.ndarray) -> Scene:
        capsules, boxes = np.reshape(self._capsules, (-1, 7)), np.reshape(self._boxes, (-1, 15))
        return Scene(
            capsules, np.array(self._bodies, dtype=np.int64), boxes, pairs, margins, levers
        )

    def _finish(self) -> Scene:
        joints = self._arm.urdf.joints
        of_capsules = np.zeros((len(self._bodies), len(joints)))
        for levers, capsule, j in zip(of_capsules, self._capsules, self._bodies, strict=True):
            lever = np.linalg.norm(capsule[:6].reshape(2, 3), axis=1).max()
            while j >= 0:
                joint, slides = joints[j], joints[j].kind == "prismatic"
                levers[j] = 1.0 if slides else lever + 1e-12
                lever += max(-joint.lower, joint.upper) if slides else 0.0
                lever, j = lever + np.linalg.norm(joint.placement[:3, 3]), joint.parent
        pairs = np.array(self._pairs, dtype=np.int64).reshape(-1, 4)
        first, second = of_capsules[pairs[:, FIRST]], np.zeros((len(pairs), len(joints)))
        second[pairs[:, KIND] == CAPSULE] = of_capsules[pairs[pairs[:, KIND] == CAPSULE, SECOND]]
        levers = np.where(first * second > 0.0, 0.0, first + second)  # A joint may carry both.
        return self._with(pairs, np.array(self._margins), levers @ np.abs(self._arm.coupling))


def attached(config: Config, names: list[str]) -> list[str]:
    return [name for name in names if config.barriers[name].type == ATTACHED]


def in_space(config: Config, names: list[str]) -> list[str]:
    return [name for name in names if config.barriers[name].type in (*SOLIDS, "self_collision")]


def box_axes(barrier: BarrierConfig) -> np.ndarray:
    """As rows."""
    return pose((0.0, 0.0, 0.0), barrier.rpy or (0.0, 0.0, 0.0))[:3, :3].T


def _carrier(arm: Arm, link: str) -> int:
    """The nearest joint above a link that is not held still, or -1."""
    return _moving(arm, arm.urdf.links[link].joint)


def _parent(arm: Arm, joint: int) -> int | None:
    return _moving(arm, arm.urdf.joints[joint].parent) if joint >= 0 else None


def _moving(arm: Arm, joint: int) -> int:
    while joint >= 0 and not arm.coupling[joint].any():
        joint = arm.urdf.joints[joint].parent
    return joint


@lru_cache(maxsize=256)
def _warn_once(text: str) -> None:
    _log.warning(text)
