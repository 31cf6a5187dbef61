"""Small logs, made on the spot."""

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from safe_cbf_ros.config import config_from_dict
from safe_cbf_ros.logs.opening import open_log

JOINTS, ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
SYSTEM = {
    "system.states": ["position", "velocity"],
    "system.controls": ["torque"],
    "system.control_min": [-5.0],
    "system.control_max": [5.0],
}


@pytest.fixture
def make_config():
    return lambda settings=(): config_from_dict(SYSTEM | dict(settings))


@pytest.fixture
def read(tmp_path, make_config):
    def read(content, settings=()):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_log(path, make_config(settings)) as log:
            return [(kind, t, list(value)) for kind, t, value in log.records()], log.warnings

    return read


@pytest.fixture(scope="session")
def write_bag():
    """Row i has the state (i, -i) at 100 + i / 100 s, and the command i / 8 just after it."""

    def write(path, storage="mcap", rows=range(50), compression=None, prefix="", stamp_lag=0.0):
        ros1 = storage == "ros1"
        store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
        types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
        if ros1:
            writer = rosbag1.Writer(path)
            writer.chunk_threshold = 2000
            if compression:
                writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        else:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        with writer:
            states = writer.add_connection(f"{prefix}/joint_states", JOINTS, typestore=store)
            commands = writer.add_connection(f"{prefix}/command", ARRAY, typestore=store)
            digest = {"md5sum": "0" * 32} if ros1 else {"rihs01": "RIHS01_" + "0" * 64}
            foreign = writer.add_connection("/odd", "acme/msg/Odd", msgdef="?? nonsense", **digest)
            for i in rows:
                t_ns = 100 * 10**9 + i * 10**7
                stamp = divmod(t_ns - round(stamp_lag * 1e9), 10**9)
                header = types["std_msgs/msg/Header"](
                    *([i] if ros1 else []), types["builtin_interfaces/msg/Time"](*stamp), ""
                )
                position = np.array([float(i)])
                state = types[JOINTS](header, ["joint"], position, -position, np.array([]))
                layout = types["std_msgs/msg/MultiArrayLayout"]([], 0)
                writer.write(states, t_ns, serialize(state, JOINTS))
                writer.write(foreign, t_ns + 1, b"\xff\xfe")
                writer.write(
                    commands, t_ns + 1000, serialize(types[ARRAY](layout, position / 8), ARRAY)
                )
        return path

    return write
