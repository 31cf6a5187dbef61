"""An arm's barriers against Coal's distances, Pinocchio's velocities and finite differences."""

import numpy as np
import pytest
from small_arm import START, TABLE, TREE, URDF, arm_config

from safe_cbf_ros.safety.barriers.barrier import COVER, GRADIENT, H, MeanPath, point_at
from safe_cbf_ros.safety.barriers.search import least_along
from safe_cbf_ros.safety.factory import arm_barriers
from safe_cbf_ros.world.arm.scene import ArmScene

pin, coal = pytest.importorskip("pinocchio"), pytest.importorskip("coal")

AT, TURN = [0.3, 0.2, 0.6], [0.3, -0.2, 0.5]
SOLIDS = {
    "plane": {"type": "plane", "center": AT, "normal": [1.0, 2.0, -0.5]},
    "sphere": {"type": "sphere", "center": AT, "radius": 0.1},
    "box": {"type": "box", "center": AT, "size": [0.1, 0.2, 0.3], "rpy": TURN},
    "capsule": {"type": "capsule", "start": AT, "end": [0.3, 0.2, 1.0], "radius": 0.05},
    "room": {"type": "box", "center": AT, "size": [2.0, 3.0, 2.5], "rpy": TURN, "inside": True},
    "dome": {"type": "sphere", "center": AT, "radius": 1.5, "inside": True},
    "self": {"type": "self_collision"},
    "speed": {"type": "tool_speed", "max": 1.0},
    "limits": {"type": "urdf_limits"},
}


def barrier_of(urdf, **barriers):
    (barrier,) = arm_barriers(arm_config(urdf=urdf, barriers=barriers), list(barriers))
    return barrier


def along(barrier, path, box=0.0):
    return least_along(barrier, path, np.full((len(path.x), path.x.shape[1] // 2), box), 3.0)


def rows_at(barrier, x):
    return barrier.at(point_at(x, len(x) // 2))[0]


def value(barrier, x):
    return min(barrier.values(x).values())


@pytest.mark.parametrize("name", SOLIDS)
def test_slopes_match_finite_differences(name):
    barrier = barrier_of(TREE, one=SOLIDS[name])
    for x in np.random.default_rng(0).uniform(-0.5, 0.5, (5, 6)):
        barrier.prepare(0.0, x)
        table = rows_at(barrier, x)
        moved = np.array([rows_at(barrier, x + step)[:, H] for step in 1e-5 * np.eye(6)])
        clear = (table[:, 0] > 0.0) | (name != "box")
        assert table[:, 0].min() == pytest.approx(value(barrier, x))
        assert table[clear, GRADIENT:] == pytest.approx(
            (moved - table[:, 0]).T[clear] / 1e-5, abs=2e-2
        )


@pytest.mark.parametrize("name", ["sphere", "box", "capsule"])
def test_a_distance_is_never_more_than_the_true_one_and_hardly_less(name):
    barrier, model = barrier_of(URDF, one=SOLIDS[name]), pin.buildModelFromUrdf(str(URDF))
    links, data = pin.buildGeomFromUrdf(model, str(URDF), pin.COLLISION), model.createData()
    solid, turn, centre = {
        "sphere": (coal.Sphere(0.1), np.eye(3), AT),
        "box": (coal.Box(0.1, 0.2, 0.3), pin.rpy.rpyToMatrix(*TURN), AT),
        "capsule": (coal.Capsule(0.05, 0.4), np.eye(3), [0.3, 0.2, 0.8]),
    }[name]
    placed, where = links.createData(), coal.Transform3s(turn, np.array(centre))
    for q in np.random.default_rng(0).uniform(-1.5, 1.5, (50, 4)):
        pin.updateGeometryPlacements(model, data, links, placed, q)
        true = min(
            coal.distance(
                link.geometry,
                coal.Transform3s(at.rotation, at.translation),
                solid,
                where,
                coal.DistanceRequest(),
                coal.DistanceResult(),
            )
            for link, at in list(zip(links.geometryObjects, placed.oMg))[1:]
        )
        assert true < 0.02 or true - 0.025 < value(barrier, np.r_[q, 0 * q]) <= true + 1e-5


def test_tool_speed_is_that_of_the_frame():
    model, (q, v) = pin.buildModelFromUrdf(str(URDF)), np.random.default_rng(0).normal(size=(2, 4))
    pin.forwardKinematics(model, data := model.createData(), q, v)
    speed = np.linalg.norm(pin.getFrameVelocity(model, data, model.getFrameId("tool")).linear)
    assert value(barrier_of(URDF, one=SOLIDS["speed"]), np.r_[q, v]) == pytest.approx(1.0 - speed)


def test_a_thin_post_between_two_knots_is_found():
    post = {"type": "capsule", "start": [0.3, 0, 0], "end": [0.3, 0, 2], "radius": 0.002}
    barrier, ends = barrier_of(URDF, post=post), np.array([START, START])
    ends[:, 0] = -1.0, 1.0
    barrier.prepare(0.0, ends[0])
    h = along(barrier, MeanPath(ends, np.tile(np.eye(8)[0], (2, 1)), np.array([0.0, 2.0])))
    assert min(value(barrier, x) for x in ends) > 0.1 and h[1, :, 0].min() < -0.02


def test_a_joint_that_turns_round_beyond_its_limit_is_found():
    ends, rate = np.array([START + 1.9 * np.eye(8)[0]] * 2), np.tile(np.eye(8)[0], (2, 1))
    h = along(barrier_of(URDF, one=SOLIDS["limits"]), MeanPath(ends, rate, np.array([0.0, 1.0])))
    assert h[:, 0, 0] == pytest.approx([0.1, -0.15])


def test_many_solids_share_a_few_parts_and_none_is_lost():
    rng = np.random.default_rng(0)
    balls = {f"b{i}": SOLIDS["sphere"] | {"center": rng.uniform(-1, 1, 3)} for i in range(60)}
    X = START + np.linspace(0.0, 1.0, 200)[:, None] * rng.uniform(-2, 2, 8)
    every = barrier_of(URDF, **balls)
    clear = [name for name in balls if all(every.values(x)[name] > 0.02 for x in X)]
    barrier = barrier_of(URDF, **{name: balls[name] for name in clear})
    barrier.prepare(0.0, START)
    path = MeanPath(X, np.tile(X[1] - X[0], (200, 1)), np.arange(200.0))
    assert len(barrier.parts) == 8
    found, true = (
        along(barrier, path)[:, :, H].min(axis=1),
        np.array([value(barrier, x) for x in X]),
    )
    assert len(clear) > 40 and found == pytest.approx(true, abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_no_error_within_the_box_takes_more_than_the_cover_from_any_solid(seed):
    rng, box = np.random.default_rng(seed), np.array([0.02, 0.001, 0.01, 0.02])
    balls = {f"b{i}": SOLIDS["sphere"] | {"center": rng.uniform(-1, 1, 3)} for i in range(60)}
    barrier, x = barrier_of(URDF, **balls), START + rng.uniform(-0.5, 0.5, 8)
    barrier.prepare(0.0, x + 1.0)  # Its own parts go to the wrong pairs.
    row = barrier.at(point_at(x)._replace(box=box[None]))[0, -1]
    corners = np.c_[box * rng.choice([-1.0, 1.0], (100, 4)), np.zeros((100, 4))]
    least = min(rows_at(barrier, x + corner)[-1, H] for corner in corners)
    assert row[COVER] > 1e-4 and -5e-4 < least - (row[H] - row[COVER]) < 2e-3


def test_neighbours_and_the_srdfs_pairs_are_exempt():
    def pairs(**system):
        config = arm_config(system=system, barriers={"self": SOLIDS["self"], "table": TABLE})
        return {label for _, label in ArmScene(config, ["self"]).groups}

    srdf = '<robot name="a"><disable_collisions link1="hand" link2="base"/></robot>'
    assert pairs() - pairs(srdf=srdf) == {"base and hand"} and "forearm and hand" not in pairs()
