"""The clearance along a path, against dense sampling and finite differences."""

import numpy as np
import pytest
from driving import base_config
from matplotlib.path import Path

from safe_cbf_ros.safety.barriers.barrier import COVER, GRADIENT, H, MeanPath
from safe_cbf_ros.safety.barriers.obstacles import ObstacleBarrier
from safe_cbf_ros.safety.barriers.search import least_along
from safe_cbf_ros.sim.floor import Floor, outline
from safe_cbf_ros.world.clearance import obstacles_at
from safe_cbf_ros.world.footprint import guarded_of
from safe_cbf_ros.world.frames import moved, planar
from safe_cbf_ros.world.surroundings import Surroundings

CORNERS = [0.4, 0.0, 0.1, 0.25, -0.2, 0.2, -0.2, -0.2, 0.1, -0.25]
SHAPES = {"disc": {"radius": 0.2}, "polygon": {"footprint": CORNERS, "margin": 0.01}}


def arc(v, w, times):
    yaw, ones = w * times, np.ones_like(times)
    x = np.column_stack([v / w * np.sin(yaw), v / w * (1 - np.cos(yaw)), yaw, v * ones, w * ones])
    rate = np.column_stack([v * np.cos(yaw), v * np.sin(yaw), w * ones, 0 * ones, 0 * ones])
    return MeanPath(x, rate, times)


def standing(pose):
    return MeanPath(np.r_[pose, 0.0, 0.0][None], np.zeros((1, 5)), np.zeros(1))


class Among:
    """A barrier whose source holds given points."""

    def __init__(self, shape):
        far = {"type": "zone", "keep": "out", "vertices": [50, 50, 51, 50, 51, 51]}
        world = Surroundings(config := base_config({"b": far | shape}))
        self.barrier = ObstacleBarrier(world.sources["b"], world, 5.0, 5)
        self.shape = guarded_of(config.barriers["b"])

    def least(self, points, path, box=(0.0, 0.0, 0.0)):
        self.barrier.source.near = lambda position, reach: obstacles_at(points)
        rows = least_along(self.barrier, path, np.tile(box, (len(path.x), 1)), 0.0).reshape(-1, 7)
        return rows[(rows[:, H] - rows[:, COVER]).argmin()]


def true_distance(shape, pose, points):
    if len(shape.corners) == 1:
        return np.hypot(*(points - pose[:2]).T).min() - shape.rounding
    walls = outline(*moved(planar(*pose), shape.corners))
    inside = Path(walls[:, :2]).contains_points(points)
    return (Floor(walls).distance(points) * np.where(inside, -1, 1)).min() - shape.rounding


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_no_point_slips_between_the_knots(shape):
    rng, judged, among = np.random.default_rng(0), 0, Among(shape)
    for _ in range(40):
        v, w, points = rng.uniform(-1.5, 1.5), rng.uniform(0.1, 1.5), rng.uniform(-1.5, 1.5, (6, 2))
        dense = arc(v, w, np.linspace(0, 1, 150))
        truth = min(true_distance(among.shape, pose, points) for pose in dense.x[:, :3])
        found = among.least(points, arc(v, w, np.linspace(0, 1, 6)))[H]
        if truth > 0.0:
            judged += 1
            assert found == pytest.approx(truth, abs=0.008 + 0.1 * truth)
        else:
            assert found < 0.008
    assert judged > 10


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_gradient_is_that_of_the_distance(shape):
    rng, among = np.random.default_rng(1), Among(shape)
    for _ in range(20):
        pose, points = rng.uniform(-1, 1, 3), rng.uniform(-2, 2, (4, 2))
        row = among.least(points, standing(pose))
        steps = [among.least(points, standing(pose + 1e-7 * e))[H] - row[H] for e in np.eye(3)]
        assert row[GRADIENT : GRADIENT + 3] == pytest.approx(1e7 * np.array(steps), abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_no_error_within_the_box_takes_more_than_the_cover_from_any_point(shape):
    rng, among = np.random.default_rng(2), Among(shape)
    for _ in range(20):
        pose, box = rng.uniform(-1, 1, 3), rng.uniform(0.0, [0.4, 0.1, 0.1])
        angles = rng.uniform(0.0, 7.0, 12)
        points = pose[:2] + rng.uniform(0.9, 1.3, (12, 1)) * np.c_[np.cos(angles), np.sin(angles)]
        row = among.least(points, standing(pose), box)
        errors = box * np.clip(rng.uniform(-2, 2, (150, 3)), -1, 1)
        poses = np.c_[moved(planar(*pose), errors[:, :2]), pose[2] + errors[:, 2]]
        truth = min(true_distance(among.shape, off, points) for off in poses)
        assert -1e-6 <= truth - (row[H] - row[COVER]) < 0.06


def test_a_side_wall_does_not_hide_the_wall_ahead():
    points = np.array([[0.2, 0.22], [0.5, 0.01]])  # Both are in one sector.
    row = Among(SHAPES["disc"]).least(points, standing(np.zeros(3)), (0.35, 0.001, 0.0))
    assert row[H] > 0.05 and row[H] - row[COVER] == pytest.approx(-0.05, abs=1e-3)
    assert row[GRADIENT] == pytest.approx(-1.0, abs=0.01)
