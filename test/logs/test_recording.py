import struct

import pytest
from rosbags.highlevel import AnyReader

from safe_cbf_ros.errors import InputError
from safe_cbf_ros.logs.recording import BagWriter


def test_an_interrupted_recording_is_a_whole_bag_with_its_own_types(tmp_path):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "bag") as bag:
        bag.add_topic("/hold", "ours/msg/Hold", "builtin_interfaces/Time stamp\nfloat64 seconds")
        bag.write("/hold", 7, b"\0\1\0\0" + struct.pack("<iId", 1, 2, 0.25))
        raise KeyboardInterrupt
    with AnyReader([tmp_path / "bag"]) as reader:
        ((connection, t_ns, data),) = reader.messages()
        msg = reader.deserialize(data, connection.msgtype)
    assert (t_ns, msg.stamp.nanosec, msg.seconds) == (7, 2, 0.25)


def test_an_existing_folder_is_not_overwritten(tmp_path):
    with pytest.raises(InputError, match="exists already"):
        BagWriter(tmp_path)
