"""A base behind the guard, judged by its true state. It starts with only a rough prior."""

import math

import messages
import numpy as np
import pytest
from bases import Base, fit_of
from driving import LIDAR, RADIUS, base_config, drive, towards
from PIL import Image

from safe_cbf_ros.sim.floor import Floor, Laser, Walker, box
from safe_cbf_ros.world.frames import moved, planar

ROOM = Floor(box(-2, -2, 2, 2))
LAGGING = Base(gain=1.0, lag=0.2, speed_up=99.0, brake=99.0, delay=0)  # As `drive` has it.
DOOR = Floor(np.vstack([box(1.5, 0.3, 1.6, 3), box(1.5, -3, 1.6, -0.3)]))
OBLONG = {"type": "scan", "footprint": [0.3, 0.2, -0.3, 0.2, -0.3, -0.2, 0.3, -0.2], "margin": 0.03}
FRONT_ONLY = Laser(180, math.pi, pose=(0.1, 0.0, 0.0))
WARM = 20  # Steps of the cold start, in which the sensor noise is not known.


def config(barriers=None, **more):
    return base_config(barriers, **{"model.fit": False, **more})


def lidar(**settings):
    return config({"lidar": LIDAR | settings})


@pytest.mark.parametrize("robot", [LIDAR, OBLONG], ids=["disc", "polygon"])
def test_a_robot_of_40_cm_passes_a_doorway_of_60(robot):
    run = drive(config({"lidar": robot}), towards((9, 0)), 8, DOOR)
    assert run.x[-1, 0] > 2.2
    assert run.clearance.min() > 0.03
    assert run.certified[WARM:].mean() > 0.95


def test_with_cheap_turns_it_steers_through_a_doorway_that_it_would_miss():
    run = drive(config(**{"safety.Q": [1, 0.01]}), towards((3.5, 0)), 8, DOOR, start=(0, 0.2, 0))
    assert run.x[-1, 0] > 2.2
    assert run.clearance.min() > 0.03


@pytest.mark.parametrize(("lag", "dropped"), [(0.2, 0.0), (0.2, 0.5), (0.8, 0.0)])
def test_it_stops_for_a_table_leg(lag, dropped):
    leg = Floor(posts=np.array([[4.0, 0.0, 0.02]]))
    run = drive(config(), [1.0, 0.0], 8, leg, Laser(dropped=dropped), lag=lag)
    assert run.x[:, 3].max() > 0.9
    assert 0.03 < run.clearance.min() < 0.2
    assert abs(run.x[-1, 3]) < 0.1


def test_it_runs_down_a_corridor_unchanged():
    run = drive(config(), towards((30, 0), 1.0), 8, Floor(box(-1, -0.65, 30, 0.65)))
    assert (run.status[WARM:] == "pass").mean() >= 0.95


def test_a_polygon_does_not_swing_its_corner_into_a_wall():
    run = drive(config({"lidar": OBLONG}), [0.0, 1.5], 4, ROOM, start=(0, 1.68, 0))
    corners = np.reshape(OBLONG["footprint"], (-1, 2))
    assert max(moved(planar(*x[:3]), corners)[:, 1].max() for x in run.x) < 1.98


@pytest.mark.parametrize("source", ["scan", "tracks"])
@pytest.mark.parametrize("walker", [Walker((6, 0), (-6, 0), 1.0), Walker((2.2, 3), (2.2, -9), 1.0)])
def test_it_is_at_rest_before_a_walker_reaches_it(source, walker):
    def track(guard, t):
        x, y, radius = walker.at(t)
        velocity = (walker.at(t + 0.01) - walker.at(t))[:2] / 0.01
        guard.on_tracks(t, "people", messages.tracks([x, y, *velocity, radius]))

    floor = Floor(walkers=(walker,))
    if source == "scan":
        run = drive(
            lidar(obstacle_speed=1.0), [0.8, 0.0], 7, floor, model=fit_of(LAGGING).posterior
        )
    else:
        run = drive(config({"people": LIDAR | {"type": "tracks"}}), [0.8, 0.0], 7, feed=track)
    gaps = np.array([floor.distance_to_people(t, x[:2]) for t, x in zip(run.time, run.x)]) - RADIUS
    assert run.x[:, 3].max() > 0.6
    assert gaps.min() > 0.0 or abs(run.x[np.argmax(gaps <= 0.0), 3]) < 0.05


@pytest.mark.parametrize("obstacle_speed", [0.0, 0.5])
@pytest.mark.parametrize("turns", [False, True])
def test_a_robot_that_is_too_close_can_leave_but_not_go_nearer(obstacle_speed, turns):
    def controller(t, x):
        return [0.5, 0.0] if t < 1.5 else towards((-2, 0.1))(t, x) if turns else [-0.4, 0.0]

    run = drive(lidar(obstacle_speed=obstacle_speed), controller, 6, ROOM, start=(1.78, 0, 0))
    assert not run.certified[:30].any()
    assert run.clearance.min() > 0.01
    assert run.x[-1, 0] < 1.5


@pytest.mark.parametrize(("unseen", "backs"), [("blocked", False), ("free", True)])
def test_it_backs_into_unseen_space_only_if_told_that_it_is_free(unseen, backs):
    run = drive(lidar(unseen=unseen, sensor_pose=FRONT_ONLY.pose), [-0.5, 0], 3, ROOM, FRONT_ONLY)
    assert run.x[:, 0].min() < -1.0 if backs else run.x[:, 0].min() > -0.06


def test_it_backs_along_the_way_that_it_came():
    def controller(t, x):
        return [0.8 if t < 4 else -0.5, 0.0]

    run = drive(lidar(sensor_pose=FRONT_ONLY.pose), controller, 9, ROOM, FRONT_ONLY)
    assert run.x[:, 0].max() > 1.5
    assert -0.06 < run.x[-1, 0] < 0.3


def test_it_drives_no_faster_than_it_can_stop_within_the_lasers_range():
    run = drive(config(), [1.2, 0], 10, Floor(box(-1, -2, 3, 2)), Laser(range_max=0.7), lag=0.8)
    assert run.clearance.min() > 0.02
    assert run.x[-1, 0] > 2.0


def test_a_silent_laser_stops_the_base_by_name_and_one_bad_scan_does_not():
    def spoil(t, scan):
        scan.ranges = scan.ranges[: {1.2: 0, 1.6: 40}.get(round(t, 1))]
        return None if 2.1 < t < 3.5 else scan

    run = drive(config(), [0.3, 0.0], 4.5, ROOM, spoil=spoil)
    assert set(run.status[WARM:50]) == set(run.status[-10:]) == {"pass"}
    assert all("lidar is silent" in d.reason for d in run.decisions[55:72])
    assert (np.diff(run.x[54:60, 3]) < 0.0).all() and run.x[72, 0] - run.x[53, 0] < 0.08
    assert all(d.status == "fallback" and not d.u.any() for d in run.decisions[66:72])


def test_what_was_seen_is_seen_anew_after_the_odometry_resets():
    run = drive(config(), [0.5, 0.0], 2, ROOM)
    guard = run.guard
    for t in (2.0, 2.05, 2.1):
        guard.on_state(t, [0.5 * (t - 2.0) - 5.0, 0.0, 0.0, 0.5, 0.0])
    assert "nothing from lidar" in guard.step(2.1).reason
    guard.on_scan(2.1, "lidar", Laser().scan(ROOM, 0.0, run.x[-1], np.random.default_rng(0)))
    assert guard.step(2.1).certified


def test_a_zone_that_appears_stops_the_robot_until_it_is_lifted():
    def feed(guard, t):
        corners = [(2.5, -1), (4, -1), (4, 1), (2.5, 1)] if 1.0 < t < 6.0 else []
        guard.on_zone(t, "spill", messages.polygon(corners))

    run = drive(config({"spill": LIDAR | {"type": "zone"}}), [0.8, 0.0], 7.5, feed=feed)
    assert 2.1 < run.x[run.time < 6.0, 0].max() < 2.27
    assert run.x[-1, 0] > 2.8


def test_a_robot_inside_a_zone_is_not_certified_and_can_only_leave():
    zone = LIDAR | {"type": "zone", "vertices": [-0.5, -3, 3, -3, 3, 3, -0.5, 3]}
    run = drive(config({"spill": zone}), lambda t, x: [0.5 if t < 2 else -0.5, 0.0], 5)
    assert run.x[:, 0].max() < 0.02
    assert not run.certified[run.x[:, 0] > -0.7].any()
    assert run.certified[-1]


def test_an_expression_follows_the_time():
    run = drive(config({"gate": {"h": "1 + 0.2*t - x"}}), [1.0, 0.0], 5)
    gaps = 1 + 0.2 * run.time - run.x[:, 0]
    assert 0.0 < gaps.min() <= gaps[-1] < 0.3


def test_an_expression_allows_for_a_signals_change_and_minds_its_silence():
    def feed(guard, t):
        if t < 5.0:
            guard.on_signal(t, "door", 3.0 - 0.2 * t)

    gate = {"h": "door - x", "signals": {"door": 0.2}}
    run = drive(config({"gate": gate}), [1.0, 0.0], 6, feed=feed)
    assert 0.0 < (3.0 - 0.2 * run.time - run.x[:, 0])[run.time < 5.0].min() < 0.4
    assert "the signal door is silent" in run.decisions[-1].reason


def test_a_base_is_kept_off_the_walls_of_the_willow_map(data_dir):
    folder = data_dir / "maps" / "willow"
    shades = np.asarray(Image.open(next(folder.glob("*.pgm"))))[::-1]
    walls = 0.1 * (np.argwhere(shades < 89)[:, ::-1] + 0.5)
    rng, free = np.random.default_rng(0), np.argwhere(shades > 250)
    places = (
        c for c in rng.permutation(free) if (shades[tuple(map(slice, c - 7, c + 8))] > 250).all()
    )
    start, turns = 0.1 * next(places)[::-1], rng.uniform(-1, 1, 10)

    def controller(t, x):
        return [0.9, 1.5 if abs(x[3]) < 0.15 and t % 4 > 3 else turns[int(t / 2)] * (t % 2 < 0.5)]

    barrier = LIDAR | {"type": "map", "map": str(next(folder.glob("*.yaml")))}
    run = drive(config({"walls": barrier}), controller, 16, start=(*start, rng.uniform(-3, 3)))
    walls = walls[np.hypot(*(walls - start).T) < 15]
    gaps = [np.hypot(*np.maximum(np.abs(walls - x[:2]) - 0.05, 0).T).min() for x in run.x]
    assert 0.02 < min(gaps) - RADIUS < 0.3
    assert 0.05 * np.abs(run.x[:, 3]).sum() > 1.5
