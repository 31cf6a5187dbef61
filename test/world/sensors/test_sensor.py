"""Where scans and clouds put their returns, and what real drivers' oddities do."""

import math
from types import SimpleNamespace as Fields

import messages
import numpy as np
import pytest
from driving import LIDAR, base_config

from safe_cbf_ros.errors import ConfigError, InputError
from safe_cbf_ros.sim.floor import Floor, Laser, box
from safe_cbf_ros.world.surroundings import Surroundings

ROOM, EXACT = Floor(box(-2, -1.5, 2.5, 1.8)), Laser(noise=0.0)
RNG = np.random.default_rng(0)


def sensor_with(**settings):
    world = Surroundings(base_config({"lidar": LIDAR | settings}))
    world.note_state(0.0, np.zeros(5))
    return world, world.sensors[0]


def show(world, t, message, pose=(0.0, 0.0, 0.0)):
    world.note_state(t, np.array([*pose, 0.0, 0.0]))
    world.sensors[0].on_message(t, t, message)
    return world.sensors[0].near(np.zeros(2), 10.0)[:, :2]


def scan_of(floor=ROOM, laser=EXACT, pose=(0.0, 0.0, 0.0), **fields):
    return Fields(**vars(laser.scan(floor, 0.0, np.array(pose), RNG)) | fields)


@pytest.mark.parametrize("mount", [(-0.1, 0.0, math.pi), (0.05, 0.08, math.pi / 2)])
@pytest.mark.parametrize("from_tf", [False, True])
def test_a_scan_lies_where_the_robot_was_at_its_stamp(mount, from_tf):
    world, sensor = sensor_with(sensor_pose=None if from_tf else mount)
    world.frames.base = "base"
    world.frames.take(messages.transform("base", "laser", *messages.pose(*mount)))
    for t in np.arange(0.05, 1.01, 0.05):  # The heading wraps on the way.
        world.note_state(t, np.array([t, 0.2 * t, math.remainder(5 * t, math.tau), 0, 0]))
    laser, then = Laser(noise=0.0, pose=mount), (0.625, 0.125, 3.125)
    sensor.on_message(1.0, 0.625, scan_of(ROOM, laser, then, header=messages.header("/laser")))
    assert len(sensor.newest) == 360
    assert ROOM.distance(sensor.newest).max() < 0.003


def test_a_laser_that_hangs_upside_down_is_mirrored():
    world, _ = sensor_with(sensor_pose=[0, 0, 0.2, math.pi, 0, 0])
    scan = scan_of()
    scan.ranges = scan.ranges[::-1]
    assert ROOM.distance(show(world, 0.1, scan)).max() < 0.003


def test_each_ray_of_a_turning_robot_is_placed_at_its_own_time():
    world, sensor = sensor_with()
    for t in np.arange(0.05, 0.5, 0.05):
        world.note_state(t, np.array([0, 0, 2 * t, 0, 0]))
    scan = scan_of(time_increment=0.2 / 359)
    bearings = scan.angle_min + np.arange(360) * (scan.angle_increment + 0.4 / 359) + 0.4
    scan.ranges = ROOM.ranges(0.0, np.zeros(2), bearings)
    sensor.on_message(0.45, 0.2, scan)
    assert ROOM.distance(sensor.newest).max() < 0.003


@pytest.mark.parametrize("nothing", [0.0, math.inf, math.nan, 65.0, -1.0, 0.12])
def test_rays_that_show_nothing_or_the_body_give_no_obstacle(nothing):
    world, _ = sensor_with()
    scan = scan_of()
    scan.ranges[::3] = nothing
    points = show(world, 0.1, scan)
    assert len(points) == 240
    assert ROOM.distance(points).max() < 0.003


def test_a_return_too_close_to_measure_lies_against_the_body():
    world, _ = sensor_with()
    scan = scan_of(range_min=0.4)
    scan.ranges[180] = -math.inf
    assert np.hypot(*show(world, 0.1, scan).T).min() == pytest.approx(0.2, abs=0.006)


def test_the_noise_is_found_from_the_scans():
    world, sensor = sensor_with()
    for t in np.arange(0.2, 2.0, 0.2):
        show(world, t, scan_of(laser=Laser(noise=0.03)))
    assert sensor.noise == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize(("turn", "remembered"), [(0.0, 1.5), (math.pi, math.inf)])
def test_a_return_is_forgotten_only_after_it_was_looked_for(turn, remembered):
    world, _ = sensor_with()
    laser = Laser(180, math.pi, noise=0.0)
    show(world, 0.2, scan_of(Floor(posts=np.array([[1.0, 0.0, 0.02]])), laser))
    for t in np.arange(0.4, 4.0, 0.2):
        points = show(world, t, scan_of(Floor(), laser), (0.0, 0.0, turn))
        assert abs(t - 0.2 - remembered) < 0.25 or bool(len(points)) == (t - 0.2 < remembered)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"ranges": []}, "0 rays"),
        ({"ranges": np.ones(100_001)}, "100,001 rays"),
        ({"ranges": [math.nan] * 360}, "no ray is valid"),
        ({"ranges": [0.0] * 360}, "all ranges are zero"),
        ({"ranges": None}, "expected kind"),
        ({"ranges": ["near"]}, "expected kind"),
        ({"angle_increment": 0.0}, "increment is zero"),
        ({"angle_increment": 1.0}, "degrees"),
        ({"angle_min": math.nan}, "not finite"),
        ({"range_max": 0.0}, "range limits"),
        ({"header": messages.header("laser")}, "set sensor_pose"),
    ],
)
def test_a_bad_scan_is_named_once_the_last_good_one_is_too_old(fields, cause):
    world, sensor = sensor_with()
    show(world, 0.1, scan_of())
    assert len(show(world, 0.3, scan_of(**fields))) == 360
    sensor.prepare(0.35)
    with pytest.raises(InputError, match=f"lidar is unreadable: .*{cause}"):
        sensor.prepare(1.2)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
def test_a_cloud_gives_the_nearest_points_in_its_band_of_heights(kind):
    world, _ = sensor_with(type="cloud", heights=[0.1, 1.0], sensor_pose=[0.1, 0, 0.3, 0, 0, 0])
    y = np.linspace(-1, 1, 500)
    rows = {0.5: -0.29, 0.7: 0.9, 1.5: 0.0, 2.0: 0.1, math.nan: 0.0}  # Floor, beam, wall, behind.
    points = np.vstack([np.column_stack([x + 0 * y, y, z + 0 * y]) for x, z in rows.items()])
    found = show(world, 0.1, messages.cloud(points, kind))
    assert len(found) > 100
    assert found[:, 0] == pytest.approx(1.6, abs=0.01)


def test_a_low_box_is_remembered_once_it_is_below_the_camera():
    world, _ = sensor_with(type="cloud", sensor_pose=[0, 0, 0.5, 0, 0, 0])
    y = np.linspace(-0.3, 0.3, 200)
    show(world, 0.1, messages.cloud(np.column_stack([1.2 + 0 * y, y, -0.4 + 0 * y])))
    floor = messages.cloud(np.column_stack([1.3 + 0 * y, 3 * y, -0.5 + 0 * y]))
    for t in np.arange(0.3, 4.0, 0.2):
        points = show(world, t, floor, (0.7, 0.0, 0.0))
    assert points[:, 0].min() == pytest.approx(1.2, abs=0.01)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"width": 2_000_001}, "the limit is"),
        ({"width": 11}, "shorter"),
        ({"data": b""}, "shorter"),
        ({"fields": []}, "no fl"),
    ],
)
def test_a_bad_cloud_is_refused_by_its_cause(fields, cause):
    world, sensor = sensor_with(type="cloud")
    show(world, 0.1, Fields(**vars(messages.cloud(np.ones((10, 3)))) | fields))
    assert cause in sensor.feed.fault


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radius": None}, "needs the robot's"),
        ({"radius": None, "footprint": [0, 0, 1, 0, 0.2, 0.2, 0, 1]}, "not a convex"),
        ({"sensor_pose": [0, 0]}, "sensor_pose"),
        ({"heights": [0, 1]}, "does not apply"),
        ({"topic": "my scan"}, "no topic name"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        sensor_with(**settings)


def test_a_sensor_needs_the_stopping_check():
    with pytest.raises(ConfigError, match=r"safety\.stopping"):
        base_config(safety={"stopping": False})
