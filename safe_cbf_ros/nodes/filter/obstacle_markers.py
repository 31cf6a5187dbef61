"""RViz markers of what the filter keeps clear of, and of the obstacle that binds."""

import numpy as np
from visualization_msgs.msg import Marker

from ...guard.guard import Guard
from ...world.clearance import PAD
from ...world.footprint import guarded_of
from ...world.frames import moved, planar
from .marker_shapes import GREY, ORANGE, RED, WHITE, line_marker, new_marker, point_at

_SHOWN = 3.0  # Metres around the robot.
_MOST_POINTS = 300  # Each takes the filter's thread some microseconds.
_MOST_DISCS = 20


def obstacle_markers(guard: Guard) -> list[Marker]:
    """For each source: its obstacles nearby, the guarded footprint, and a ball on what binds."""
    world, decision, markers = guard.safety.surroundings, guard.advice, []
    pose = world.pose_of(guard.state.value)
    for name, source in world.sources.items():
        table = source.near(pose[:2], _SHOWN)
        gaps = np.hypot(*(table[:, :2] - pose[:2]).T) - table[:, PAD]
        table, gaps = table[gaps < _SHOWN], gaps[gaps < _SHOWN]
        colour = RED if guard.safety.is_enabled(name) else GREY
        if source.settings.type == "tracks":
            for row in table[np.argsort(gaps)[:_MOST_DISCS]]:
                disc = new_marker(f"unsafe/{name}", Marker.CYLINDER, colour, 2 * row[PAD] + 0.01)
                disc.pose.position = point_at(row)
                markers.append(disc)
        elif len(table):
            dots = new_marker(f"unsafe/{name}", Marker.POINTS, colour, 0.03)
            dots.points = [point_at(row) for row in table[:: 1 + len(table) // _MOST_POINTS]]
            markers.append(dots)
        outline = moved(planar(*pose), guarded_of(source.settings).outline())
        markers.append(line_marker(f"footprint/{name}", outline, WHITE))
        if decision is not None and name in decision.reason and len(table):
            path = decision.stopping_path
            places = world.pose_of(guard.state.value[None] if path is None else path)[:, None, :2]
            gaps = np.linalg.norm(table[:, :2] - places, axis=2).min(axis=0) - table[:, PAD]
            ball = new_marker("binds", Marker.SPHERE, ORANGE, 0.15)
            ball.pose.position = point_at(table[np.argmin(gaps)])
            markers.append(ball)
    return markers
