"""Real bags' scans, placed by their tf and their odometry."""

import numpy as np
import pytest
from driving import LIDAR, base_config
from scipy.spatial import KDTree

from safe_cbf_ros.errors import InputError
from safe_cbf_ros.guard.guard import Guard
from safe_cbf_ros.logs.opening import open_log
from safe_cbf_ros.logs.sensing.playback import Playback


def misfit(bag, **settings):
    """The median distance of a return from the scan of three scans before."""
    config = base_config({"lidar": LIDAR | settings}, **{"operation.check_states": False})
    guard, scans = Guard(config), []
    (sensor,) = guard.safety.surroundings.sensors
    with open_log(bag, config) as log:
        playback = Playback(log, guard)
        for entry in log.entries():
            playback.catch_up(entry, entry.received)
            if entry.kind == "state":
                guard.on_state(entry.received, entry.value, entry.age, entry.time)
            if len(sensor.newest) and not (scans and sensor.newest is scans[-1]):
                scans.append(sensor.newest)
    assert len(scans) > 100
    assert sensor.feed.rejected == 0
    return np.median(np.hstack([KDTree(a).query(b)[0] for a, b in zip(scans, scans[3:])]))


def test_the_turtlebots_scans_agree_although_its_clock_is_ahead(data_dir):
    assert misfit(data_dir / "bags/turtlebot3") < 0.05  # Its rays are 0.1 m apart at 4 m.


@pytest.mark.parametrize("bag", ["scans/obstacle-avoider", "scans/person_follower"])
def test_the_neatos_laser_faces_backwards_by_its_tf_and_its_stamps_are_late(bag, data_dir):
    bag = data_dir / bag
    assert misfit(bag, latency=0.35) < misfit(bag) < misfit(bag, sensor_pose=[0, 0, 0])


def test_a_bag_without_the_sensors_topic_is_refused(data_dir):
    config = base_config({"lidar": LIDAR | {"topic": "front_scan"}})
    bag = data_dir / "bags/turtlebot3"
    with open_log(bag, config) as log, pytest.raises(InputError) as refusal:
        Playback(log, Guard(config))
    assert "LaserScan on front_scan, which lidar needs" in str(refusal.value)
