"""Scans, clouds, maps, zones, tracks and signals on their topics, and the warehouse."""

import array

from node_rig import BASE, Rig, new_namespace, odometry, twist

import numpy as np
import pytest
from geometry_msgs.msg import Point32, PolygonStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.msg import TrackedObstacles
from safe_cbf_ros.nodes.demo.experiment import run_experiment
from safe_cbf_ros.nodes.topics import LATCHED, from_any_publisher, to_stamp

OFF = {"radius": 0.2, "enabled": False}
MOUNTED = OFF | {"sensor_pose": [0.0, 0.0, 0.0], "timeout": 2.0}
BARRIERS = {
    "lidar": MOUNTED | {"type": "scan"},
    "camera": MOUNTED | {"type": "cloud", "unseen": "free"},
    "walls": OFF | {"type": "map"},
    "spill": OFF | {"type": "zone"},
    "people": OFF | {"type": "tracks", "timeout": 2.0},
    "gate": {"h": "opening - x", "signals.opening": 0.01, "enabled": False, "timeout": 2.0},
}


def scan(gap):
    ranges = array.array("f", [0.2 + gap] * 360)
    return LaserScan(angle_min=-3.14, angle_increment=0.01745, range_max=30.0, ranges=ranges)


def cloud(gap):
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")]
    data = array.array("B", np.array([0.2 + gap, 0.0, 0.5], "<f4").tobytes())
    return PointCloud2(height=1, width=1, fields=fields, point_step=12, row_step=12, data=data)


def grid(gap):
    message = OccupancyGrid(data=array.array("b", bytes(100)))
    info = message.info
    info.width, info.height, info.resolution = 10, 10, 1.0
    info.origin.position.x, info.origin.position.y = gap - 9.8, -5.0
    return message


def zone(gap):
    message = PolygonStamped()
    corners = [(0.2 + gap, -1.0), (0.2 + gap, 1.0), (9.0, 0.0)]
    message.polygon.points = [Point32(x=x, y=y) for x, y in corners]
    return message


def tracks(gap):
    return TrackedObstacles(x=[0.5 + gap], y=[0.0], vx=[0.0], vy=[0.0], radius=[0.3])


SOURCES = {
    "lidar": ("scan", scan),
    "camera": ("points", cloud),
    "walls": ("map", grid),
    "spill": ("zone", zone),
    "people": ("tracks", tracks),
    "gate": ("opening", lambda gap: Float64(data=gap)),
}


@pytest.fixture(scope="module")
def base(domain):
    overrides = {f"barriers.{n}.{k}": v for n, keys in BARRIERS.items() for k, v in keys.items()}
    with Rig(BASE, overrides) as rig:
        rig.start()
        rig.markers = []
        rig.create_subscription(MarkerArray, "markers", rig.markers.append, 1)
        yield rig


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_is_awaited_by_name_then_obeyed_and_can_be_switched_off(base, name):
    topic, make = SOURCES[name]
    once, gap = name in ("walls", "spill"), [4.0]
    publisher = base.create_publisher(
        type(make(1.0)), topic, LATCHED if once else from_any_publisher(1)
    )

    def state():
        message = make(gap[0])
        if hasattr(message, "header"):
            message.header.stamp = to_stamp(base.now())
        publisher.publish(message)
        return odometry()

    base.state, base.nominal = odometry(), twist(0.8)
    assert base.set_parameter(f"barriers.{name}.enabled", True).successful
    base.report("fallback", f"nothing from {'the signal opening' if name == 'gate' else name} yet")
    base.state = state
    base.report("pass")
    gap[0] = 0.06
    assert base.report("modified", name).command[0] < 0.8
    if name != "gate":
        markers = base.next_of(base.markers, lambda m: "binds" in [x.ns for x in m.markers]).markers
        assert f"unsafe/{name}" in [marker.ns for marker in markers]
    base.state = odometry()
    if name == "lidar":
        base.report("fallback", "lidar is silent")
    assert base.set_parameter(f"barriers.{name}.enabled", False).successful
    base.report("pass")


def test_the_lasers_pose_comes_from_tf():
    tf = pytest.importorskip("tf2_msgs.msg")
    with Rig(BASE, {"barriers.lidar.type": "scan", "barriers.lidar.radius": 0.2}) as rig:
        rig.start()
        scans, message = rig.create_publisher(LaserScan, "scan", 1), scan(4.0)
        message.header.frame_id, message.ranges[0] = "laser", 0.36  # Behind the laser.
        rig.state, rig.nominal = lambda: scans.publish(message) or odometry(), twist(0.8)
        rig.report("fallback", "no transform from laser to base_link")
        mount = TransformStamped(child_frame_id="laser")
        mount.header.frame_id, mount.transform.translation.x = "base_link", -0.1
        mount.transform.rotation.z, mount.transform.rotation.w = 1.0, 0.0
        transforms = rig.create_publisher(tf.TFMessage, "/tf_static", LATCHED)
        transforms.publish(tf.TFMessage(transforms=[mount]))
        rig.report(reason="lidar/front")


def test_in_the_warehouse_a_base_driven_at_a_shelf_stops_short_of_it():
    overrides = {"simulation.duration": 7.0, "simulation.goals": [3.0, 1.6], "model.fit": False}
    config = shipped_config("warehouse")
    run, _ = run_experiment("warehouse", config, 0, overrides, namespace=new_namespace())
    assert 0.03 < run.barriers["shelves"].min() < 0.8
    assert run.barriers["people"].min() >= 0.0
    assert len(run.sight.scans) == 70
