"""The clearance along a path, against dense sampling and finite differences."""

import numpy as np
import pytest
from matplotlib.path import Path

from safe_cbf_ros.sim.floor import Floor, outline
from safe_cbf_ros.world.clearance import PAD, SPEED, STD, VX, clearances, obstacles_at
from safe_cbf_ros.world.footprint import Footprint, signed_distance
from safe_cbf_ros.world.frames import moved, planar

CORNERS = np.array([[0.4, 0.0], [0.1, 0.25], [-0.2, 0.2], [-0.2, -0.2], [0.1, -0.25]])
SHAPES = {"disc": Footprint(np.zeros((1, 2)), 0.2, 0.0), "polygon": Footprint(CORNERS, 0.02, 0.4)}


def arc(v, w, times):
    yaw = w * times
    x, y = v / w * np.sin(yaw), v / w * (1 - np.cos(yaw))
    return np.column_stack([x, y, yaw, v * np.cos(yaw), v * np.sin(yaw), w + 0 * yaw, times])


def least(table, shape, path, lead=0.0, stop=0.0, sigmas=0.0):
    extent = np.hypot(*(path[:, :2] - path[0, :2]).T).max()
    rows = clearances(table, *shape, path, extent, lead, stop, sigmas).reshape(-1, 4)
    return rows[rows[:, 0].argmin()]


def true_distance(shape, pose, points):
    if len(shape.corners) == 1:
        return np.hypot(*(points - pose[:2]).T).min() - shape.rounding
    walls = outline(*moved(planar(*pose), shape.corners))
    inside = Path(walls[:, :2]).contains_points(points)
    return (Floor(walls).distance(points) * np.where(inside, -1, 1)).min() - shape.rounding


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_no_point_slips_between_the_knots(shape):
    rng, judged = np.random.default_rng(0), 0
    for _ in range(40):
        v, w, points = rng.uniform(-1.5, 1.5), rng.uniform(0.1, 1.5), rng.uniform(-1.5, 1.5, (6, 2))
        dense = arc(v, w, np.linspace(0, 1, 150))
        truth = min(true_distance(shape, pose, points) for pose in dense[:, :3])
        found = least(obstacles_at(points), shape, arc(v, w, np.linspace(0, 1, 6)))[0]
        if truth > 0.0:
            judged += 1
            assert found == pytest.approx(truth, abs=0.008 + 0.1 * truth)
        else:
            assert found < 0.008
    assert judged > 10


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_gradient_is_that_of_the_distance(shape):
    rng = np.random.default_rng(1)
    for _ in range(20):
        knot, table = rng.uniform(-1, 1, (1, 7)), obstacles_at(rng.uniform(-2, 2, (4, 2)))
        row = least(table, shape, knot)
        steps = [least(table, shape, knot + 1e-7 * np.eye(7)[i])[0] - row[0] for i in range(3)]
        assert row[1:] == pytest.approx(1e7 * np.array(steps), abs=1e-4)


def test_a_point_inside_the_polygon_is_at_a_negative_distance():
    assert signed_distance(CORNERS, -0.15, 0.0) == pytest.approx((-0.05, -1.0, 0.0))


def test_size_noise_and_motion_until_the_stop_all_count():
    table = obstacles_at(np.array([[3.0, 0.0]]))
    table[0, [PAD, STD, VX, SPEED]] = 0.3, 0.01, -0.5, 0.25
    standing = np.zeros((3, 7))
    standing[:, 6] = 0.0, 1.0, 2.0
    h = least(table, SHAPES["disc"], standing, lead=0.2, stop=1.0, sigmas=4.0)[0]
    assert h == pytest.approx(3.0 - 0.2 - 0.3 - 0.04 - 0.75 * 1.2)
