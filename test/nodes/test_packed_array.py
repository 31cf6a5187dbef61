"""The short way to and from a Float64MultiArray's bytes, against rclpy's own."""

from node_rig import force

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from safe_cbf_ros.nodes.packed_array import PlainArray, pack, unpack


@pytest.mark.parametrize("count", [1, 2, 7, 300])
def test_both_ways_agree_with_rclpy(count):
    values = np.random.default_rng(count).standard_cauchy(count).tolist()
    message = force(*values)
    assert deserialize_message(pack(values), Float64MultiArray) == message
    assert unpack(serialize_message(message)) == PlainArray(tuple(values))


@pytest.mark.parametrize("label", [None, "", "abc", "joints", "a longer label"])
@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("values", [[], [1.5], [np.inf, -2.0]])
def test_a_layout_does_not_shift_the_data(label, offset, values):
    message = force(*values)
    message.layout.data_offset = offset
    if label is not None:
        message.layout.dim = [MultiArrayDimension(label=label, size=len(values), stride=1)]
    assert list(unpack(serialize_message(message)).data) == values


def test_a_message_cut_short_is_never_read_as_a_shorter_one():
    whole = pack([1.0, 2.0])
    for length in range(len(whole)):
        with pytest.raises(RuntimeError, match="deserialize"):
            unpack(whole[:length])
