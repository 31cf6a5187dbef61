"""An arm's barriers against Coal's distances, Pinocchio's velocities and finite differences."""

import numpy as np
import pytest
from small_arm import START, TABLE, TREE, URDF, arm_config

from safe_cbf_ros.safety.arm.barriers import arm_barriers
from safe_cbf_ros.safety.arm.scene import ArmScene
from safe_cbf_ros.safety.stopping.path_barrier import MeanPath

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


def at_rest(x):
    return MeanPath(x[None].copy(), np.zeros((1, len(x))), np.zeros(1))


@pytest.mark.parametrize("name", SOLIDS)
def test_slopes_match_finite_differences(name):
    barrier = barrier_of(TREE, one=SOLIDS[name])
    for x in np.random.default_rng(0).uniform(-0.5, 0.5, (5, 6)):
        barrier.prepare(0.0, x)
        table = barrier.along(at_rest(x), 3.0)[0]
        moved = np.array(
            [barrier.along(at_rest(x + step), 3.0)[0, :, 0] for step in 1e-5 * np.eye(6)]
        )
        clear = (table[:, 0] > 0.0) | (name != "box")
        assert table[:, 0].min() == pytest.approx(barrier.value(x))
        assert table[clear, 1:] == pytest.approx((moved - table[:, 0]).T[clear] / 1e-5, abs=2e-2)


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
        assert true < 0.02 or true - 0.025 < barrier.value(np.r_[q, 0 * q]) <= true + 1e-5


def test_tool_speed_is_that_of_the_frame():
    model, (q, v) = pin.buildModelFromUrdf(str(URDF)), np.random.default_rng(0).normal(size=(2, 4))
    pin.forwardKinematics(model, data := model.createData(), q, v)
    speed = np.linalg.norm(pin.getFrameVelocity(model, data, model.getFrameId("tool")).linear)
    assert barrier_of(URDF, one=SOLIDS["speed"]).value(np.r_[q, v]) == pytest.approx(1.0 - speed)


def test_a_thin_post_between_two_knots_is_found():
    post = {"type": "capsule", "start": [0.3, 0, 0], "end": [0.3, 0, 2], "radius": 0.002}
    barrier, ends = barrier_of(URDF, post=post), np.array([START, START])
    ends[:, 0] = -1.0, 1.0
    barrier.prepare(0.0, ends[0])
    h = barrier.along(MeanPath(ends, np.tile(np.eye(8)[0], (2, 1)), np.array([0.0, 2.0])), 3.0)
    assert min(map(barrier.value, ends)) > 0.1 and h[1, :, 0].min() < -0.02


def test_a_joint_that_turns_round_beyond_its_limit_is_found():
    ends, rate = np.array([START + 1.9 * np.eye(8)[0]] * 2), np.tile(np.eye(8)[0], (2, 1))
    h = barrier_of(URDF, one=SOLIDS["limits"]).along(
        MeanPath(ends, rate, np.array([0.0, 1.0])), 3.0
    )
    assert h[:, 0, 0] == pytest.approx([0.1, -0.15])


def test_many_solids_share_a_few_parts_and_none_is_lost():
    rng = np.random.default_rng(0)
    balls = {f"b{i}": SOLIDS["sphere"] | {"center": rng.uniform(-1, 1, 3)} for i in range(60)}
    barrier = barrier_of(URDF, **balls)
    barrier.prepare(0.0, START)
    X = START + np.linspace(0.0, 1.0, 200)[:, None] * rng.uniform(-2, 2, 8)
    path = MeanPath(X, np.tile(X[1] - X[0], (200, 1)), np.arange(200.0))
    assert len(barrier.parts) == 8
    assert barrier.along(path, 3.0)[:, :, 0].min(axis=1) == pytest.approx(
        list(map(barrier.value, X)), abs=2e-3
    )


def test_neighbours_and_the_srdfs_pairs_are_exempt():
    def pairs(**system):
        config = arm_config(system=system, barriers={"self": SOLIDS["self"], "table": TABLE})
        return {label for _, label in ArmScene(config, ["self"]).groups}

    srdf = '<robot name="a"><disable_collisions link1="hand" link2="base"/></robot>'
    assert pairs() - pairs(srdf=srdf) == {"base and hand"} and "forearm and hand" not in pairs()
