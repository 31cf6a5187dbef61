"""Capsules contain the whole hull of what they cover, and not much more."""

import numpy as np
import pytest

from safe_cbf_ros.plant.arm.cover import cover, link_cover
from safe_cbf_ros.plant.arm.urdf import read_urdf


def outside(capsules, points):
    a, way = capsules[:, None, :3], (capsules[:, 3:6] - capsules[:, :3])[:, None]
    share = np.clip(((points - a) * way).sum(axis=2) / ((way**2).sum(axis=2) + 1e-30), 0.0, 1.0)
    return (np.linalg.norm(points - a - share[..., None] * way, axis=2).T - capsules[:, 6]).min(
        axis=1
    )


def mixtures(points, rng):
    corners = points[rng.integers(len(points), size=(3000, 3))]
    return np.vstack([points, (rng.dirichlet([0.5] * 3, 3000)[:, :, None] * corners).sum(axis=1)])


@pytest.mark.parametrize("size", [(0.3, 0.03, 0.03), (0.2, 0.2, 0.0), (0.1, 0.1, 0.1), (0.2, 0, 0)])
def test_no_point_of_the_hull_is_left_out(size):
    rng = np.random.default_rng(1)
    points = rng.uniform(-1, 1, (40, 3)) * size @ np.linalg.qr(rng.normal(size=(3, 3)))[0] + 0.3
    assert outside(np.array(cover(points)), mixtures(points, rng)).max() <= 1e-12


def test_a_real_mesh_is_covered_closely(data_dir):
    pytest.importorskip("pinocchio")
    folder = data_dir / "arms/example-robot-data/robots/panda_description"
    raw = (folder / "meshes/collision/link5.stl").read_bytes()[84:]
    points = np.frombuffer(raw, "(4,3)<f4, <u2")["f0"][:, 1:].reshape(-1, 3).astype(float)
    capsules, rng = (
        link_cover(read_urdf(str(folder / "urdf/panda.urdf")), "panda_link5"),
        np.random.default_rng(0),
    )
    assert outside(capsules, mixtures(points, rng)).max() <= 1e-7
    ways = rng.normal(size=(3, 200))
    ways /= np.linalg.norm(ways, axis=0)
    reach = np.maximum(capsules[:, :3] @ ways, capsules[:, 3:6] @ ways) + capsules[:, 6:]
    assert (reach.max(axis=0) - (points @ ways).max(axis=0)).max() < 0.03
