"""How old a source's message is taken to be, and where a tracker on the robot puts things."""

from types import SimpleNamespace as Fields

import messages
import numpy as np
import pytest
from driving import LIDAR, base_config

from safe_cbf_ros.adapters.surroundings import SourceReader, source_topics
from safe_cbf_ros.guard.guard import Guard


def tracker():
    guard = Guard(base_config({"people": LIDAR | {"type": "tracks"}}))
    (topic,) = source_topics(guard.config)
    return guard, SourceReader(guard, topic), guard.safety.surroundings.sources["people"]


def stamped(stamp, frame=""):
    message = messages.tracks([1.0, 0.0, 0.5, 0.0, 0.2], frame=frame)
    message.header.stamp = Fields(sec=int(stamp), nanosec=round(stamp % 1 * 1e9))
    return message


@pytest.mark.parametrize(("stamp", "age"), [(499.6, 0.4), (500.05, 0.0), (0.0, 0.0), (70.0, 0.0)])
def test_a_stamp_is_read_on_the_states_clock_if_it_is_near_it(stamp, age):
    _, reader, source = tracker()
    reader.deliver(10.0, stamped(stamp), state_time=500.0)
    assert source.feed.time == pytest.approx(10.0 - age)
    assert reader.on_own_clock == (stamp == 70.0)


def test_a_source_that_falls_behind_is_stale_and_not_on_another_clock():
    _, reader, source = tracker()
    reader.deliver(10.0, stamped(499.9), state_time=500.0)
    reader.deliver(13.0, stamped(500.0), state_time=503.0)
    assert "older than" in source.feed.fault


def test_tracks_in_the_robots_frame_lie_where_it_was_at_their_stamp():
    guard, reader, source = tracker()
    guard.set_frames("odom", "base_link")
    for t in np.arange(9.5, 10.01, 0.05):
        guard.on_state(t, [0.0, t - 9.5, np.pi / 2, 1.0, 0.0])
    reader.deliver(10.0, stamped(9.8, "base_link"), state_time=10.0)
    assert source.near(np.zeros(2), 5.0)[0, :6] == pytest.approx([0, 1.3, 0.2, 0, 0, 0.5], abs=1e-6)
