"""The footprint and the clearance at given poses, against their definitions."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from safe_cbf_ros.world.clearance import PAD, SPEED, STD, VX, candidates, clearances, obstacles_at
from safe_cbf_ros.world.footprint import Footprint, signed_distance, swept

CORNERS = np.array([[0.4, 0.0], [0.1, 0.25], [-0.2, 0.2], [-0.2, -0.2], [0.1, -0.25]])
SQUARE = np.array([[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]])


def test_a_point_inside_the_polygon_is_at_a_negative_distance():
    assert signed_distance(CORNERS, -0.15, 0.0) == pytest.approx((-0.05, -1.0, 0.0))


@pytest.mark.parametrize(
    "corners", [CORNERS, SQUARE, np.zeros((1, 2)), np.array([[0, 0], [0.3, 0]])]
)
def test_the_swept_footprint_is_the_hull_of_its_shifted_corners(corners):
    shifted = (corners[:, None] + SQUARE * [0.3, 0.1]).reshape(-1, 2)
    hull, found = shifted[ConvexHull(shifted).vertices], swept(corners, 0.3, 0.1)
    for point in np.random.default_rng(0).uniform(-2, 2, (50, 2)):
        assert signed_distance(found, *point) == pytest.approx(signed_distance(hull, *point))


def test_size_noise_and_motion_until_the_stop_all_count():
    table, disc = obstacles_at(np.array([[3.0, 0.0]])), Footprint(np.zeros((1, 2)), 0.2, 0.0)
    table[0, [PAD, STD, VX, SPEED]] = 0.3, 0.01, -0.5, 0.25
    poses, rows, (lead, stop, sigmas) = np.zeros((3, 3)), np.zeros((3, 6, 5)), (0.2, 1.0, 4.0)
    around = table, *candidates(table, poses[0], 1.0, lead + stop), *disc, poses[0]
    clearances(*around, lead, stop, 1.0, False, sigmas, poses, np.arange(3.0), poses, rows)
    assert rows[:, :, 0].min() == pytest.approx(3.0 - 0.2 - 0.3 - 0.04 - 0.75 * 1.2)
