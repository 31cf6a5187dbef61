"""A true floor plan with walls, posts and walkers, and a laser that sees it."""

import math
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike


def outline(*corners: tuple[float, float]) -> np.ndarray:
    """The walls (k, 4) of a closed polygon."""
    points = np.array(corners, dtype=float)
    return np.hstack([points, np.roll(points, -1, axis=0)])


def box(left: float, bottom: float, right: float, top: float) -> np.ndarray:
    return outline((left, bottom), (right, bottom), (right, top), (left, top))


@dataclass(frozen=True)
class Walker:
    """Goes to and fro between two points, and gives way to nothing."""

    start: tuple[float, float]
    end: tuple[float, float]
    speed: float
    head_start: float = 0.0  # Seconds.
    radius: float = 0.2

    def at(self, t: float) -> np.ndarray:
        """x, y and the radius."""
        legs = self.speed * (t + self.head_start) / math.dist(self.start, self.end)
        share = 1.0 - abs(legs % 2.0 - 1.0)
        return np.array([*(self.start + share * np.subtract(self.end, self.start)), self.radius])


@dataclass(frozen=True)
class Floor:
    """Rows of `walls` are x1, y1, x2, y2, and rows of `posts` x, y, radius."""

    walls: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    posts: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    walkers: tuple[Walker, ...] = ()

    def people(self, t: float) -> np.ndarray:
        return np.reshape([walker.at(t) for walker in self.walkers], (-1, 3))

    def distance(self, points: ArrayLike) -> np.ndarray:
        """From each point (k, 2) to the nearest wall or post."""
        at = np.reshape(points, (-1, 1, 2))
        offsets, edges = at - self.walls[:, :2], self.walls[:, 2:] - self.walls[:, :2]
        shares = np.clip((offsets * edges).sum(axis=2) / (edges * edges).sum(axis=1), 0.0, 1.0)
        to_walls = np.linalg.norm(offsets - shares[:, :, None] * edges, axis=2)
        to_posts = np.linalg.norm(at - self.posts[:, :2], axis=2) - self.posts[:, 2]
        return np.hstack([to_walls, to_posts]).min(axis=1, initial=math.inf)

    def distance_to_people(self, t: float, point: np.ndarray) -> float:
        people = self.people(t)
        return float((np.hypot(*(people[:, :2] - point).T) - people[:, 2]).min(initial=math.inf))

    def ranges(self, t: float, origin: np.ndarray, bearings: np.ndarray) -> np.ndarray:
        """How far each ray goes; inf if it meets nothing."""
        cos, sin = np.cos(bearings)[:, None], np.sin(bearings)[:, None]
        (ax, ay), (ex, ey) = (
            (self.walls[:, :2] - origin).T,
            (self.walls[:, 2:] - self.walls[:, :2]).T,
        )
        discs = np.vstack([self.posts, self.people(t)])
        cx, cy = (discs[:, :2] - origin).T
        with np.errstate(all="ignore"):
            crossing = cos * ey - sin * ex
            to_walls, share = (ax * ey - ay * ex) / crossing, (ax * sin - ay * cos) / crossing
            to_walls[~((share >= 0.0) & (share <= 1.0))] = math.inf
            to_discs = cos * cx + sin * cy - np.sqrt(discs[:, 2] ** 2 - (sin * cx - cos * cy) ** 2)
        hits = np.hstack([to_walls, to_discs])
        return np.where(hits > 0.0, hits, math.inf).min(axis=1, initial=math.inf)


@dataclass(frozen=True)
class Laser:
    """`pose` is x, y and yaw on the robot. A dropped ray reads as no return."""

    rays: int = 360
    field_of_view: float = math.tau
    range_max: float = 8.0
    noise: float = 0.01
    dropped: float = 0.0  # The share of the rays.
    pose: tuple[float, ...] = (0.0, 0.0, 0.0)

    def scan(
        self, floor: Floor, t: float, robot: np.ndarray, rng: np.random.Generator
    ) -> SimpleNamespace:
        """The fields of a `LaserScan`, from the robot's x, y and yaw."""
        step, (ahead, left, turn) = self.field_of_view / self.rays, self.pose
        first, cos, sin = 0.5 * (step - self.field_of_view), math.cos(robot[2]), math.sin(robot[2])
        origin = robot[:2] + np.array([cos * ahead - sin * left, sin * ahead + cos * left])
        ranges = floor.ranges(t, origin, robot[2] + turn + first + step * np.arange(self.rays))
        ranges += self.noise * rng.standard_normal(self.rays)
        ranges[(ranges > self.range_max) | (rng.random(self.rays) < self.dropped)] = math.inf
        return SimpleNamespace(
            angle_min=first,
            angle_increment=step,
            range_min=0.05,
            range_max=self.range_max,
            ranges=ranges.astype(np.float32),
        )
