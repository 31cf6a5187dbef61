"""RViz markers: the unsafe set, the state, both commands, and the stopping path."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from ...guard.guard import Guard
from ...plant.symbolic.shapes import corners_of
from ..parameters import option
from ..shell import Every
from .arm_markers import ArmMarkers
from .inputs import FilterInputs
from .marker_shapes import (
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    WHITE,
    color_of,
    label_marker,
    line_marker,
    new_marker,
    point_at,
)
from .obstacle_markers import obstacle_markers

ROW = 0.4  # metres between gauges


class Markers:
    """Draws five times a second, and only for a subscriber.

    A mobile base is drawn from above. Any other plant gets a gauge for each state that a barrier
    limits by itself: a dial for an angle, a bar for the rest.
    """

    def __init__(self, node: Node, guard: Guard, inputs: FilterInputs) -> None:
        self._guard, self._inputs, self._config = guard, inputs, guard.config
        self._frame = option(node, "marker_frame")
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self._due = Every(0.2).due
        self._enabled = {name: barrier.enabled for name, barrier in self._config.barriers.items()}
        self._from_above = inputs.states.kind == "odometry"
        self._arm = ArmMarkers(self._config) if self._config.arm else None
        self._gauges: dict[int, float] = {}  # by state: the value at the gauge's end
        self._unsafe = self._map() if self._from_above else self._unsafe_on_gauges()

    def set_enabled(self, barrier: str, enabled: bool) -> None:
        self._enabled[barrier] = enabled

    def poll(self, now: float) -> None:
        if not (self._due() and self._publisher.get_subscription_count()):
            return
        guard, state = self._guard, self._inputs.state_message
        if self._arm is not None:
            x = None if state is None else guard.state.value
            path = None if guard.advice is None else guard.advice.stopping_path
            self._send(self._arm.draw(x, path, self._enabled), self._arm.frame)
            return
        for barrier, marker in self._unsafe:
            marker.color = color_of(RED if self._enabled[barrier] else GREY)
        markers = [marker for _, marker in self._unsafe]
        # In shadow mode the filtered command is the one that enforcing would send.
        commands = [] if guard.advice is None else [("filtered", GREEN, guard.advice.u)]
        if not guard.nominal.problem(now):
            commands.append(("nominal", ORANGE, guard.nominal.value))
        if state is not None:
            markers += (
                self._robot(state, commands) if self._from_above else self._pointers(commands)
            )
            if guard.advice is not None and guard.advice.stopping_path is not None:
                markers += self._stopping(guard.advice.stopping_path)
            markers += obstacle_markers(guard)
        frame = state.header.frame_id if self._from_above and state is not None else ""
        self._send(markers, frame or self._frame)

    def _send(self, markers: list[Marker], frame: str) -> None:
        for index, marker in enumerate(markers):
            marker.id, marker.header.frame_id = index, frame
        self._publisher.publish(MarkerArray(markers=markers))

    def _map(self) -> list[tuple[str, Marker]]:
        shapes = []
        for name, barrier in self._config.barriers.items():
            if barrier.vertices and barrier.type != "zone":
                corners = corners_of(barrier)
                shapes.append((name, line_marker(f"unsafe/{name}", [*corners, corners[0]], RED)))
            elif barrier.center and barrier.radius:
                disc = new_marker(f"unsafe/{name}", Marker.CYLINDER, RED, 2 * barrier.radius)
                disc.pose.position, disc.scale.z = point_at(barrier.center), 0.1
                shapes.append((name, disc))
        return shapes

    def _robot(self, odometry: Any, commands: list[Any]) -> list[Marker]:
        """The base, and where each command would take it in a second."""
        body = new_marker("state", Marker.ARROW, WHITE, 0.05)
        body.scale.x, markers = 0.2, [body]
        if len(self._config.system.controls) == 2:
            for name, color, (speed, turn) in commands:
                heading = turn * np.linspace(0.05, 0.95, 10)
                steps = 0.1 * speed * np.column_stack([np.cos(heading), np.sin(heading)])
                markers.append(line_marker(name, [(0.0, 0.0), *steps.cumsum(axis=0)], color))
        for marker in markers:
            marker.pose = odometry.pose.pose
        return markers

    def _stopping(self, path: np.ndarray) -> list[Marker]:
        """Where the backup would take the plant after this command, with a ball where it rests."""
        if not np.isfinite(path).all():
            return []
        markers = []
        tracks = self._in_space(path) if self._from_above else self._along_gauges(path)
        for points in tracks:
            line = line_marker("stopping", [], PURPLE)
            rest = new_marker("rest", Marker.SPHERE, PURPLE, 0.1)
            line.points = points
            line.pose.position.z = lift = 0.05 * (not self._from_above)  # over the gauge's pointer
            rest.pose.position = Point(x=points[-1].x, y=points[-1].y, z=points[-1].z + lift)
            markers += [line, rest]
        return markers

    def _in_space(self, path: np.ndarray) -> list[list[Point]]:
        """A coordinate that is no state stays as the odometry has it."""
        fields = list(self._inputs.states.fields.values())
        now = self._inputs.state_message.pose.pose.position
        columns = {axis: fields.index(axis) for axis in "xyz" if axis in fields}
        place = {axis: getattr(now, axis) for axis in "xyz"}
        moved = ({axis: float(x[i]) for axis, i in columns.items()} for x in path)
        return [[Point(**place | axes) for axes in moved]] if columns else []

    def _along_gauges(self, path: np.ndarray) -> list[list[Point]]:
        """Knots can lie far apart, so a dial gets points between them."""
        knots = np.arange(len(path))
        finer = np.linspace(0, knots[-1], 4 * len(path))
        return [
            [point_at(self._on_gauge(i, value)) for value in np.interp(finer, knots, path[:, i])]
            for i in self._gauges
        ]

    def _unsafe_on_gauges(self) -> list[tuple[str, Marker]]:
        plant, shapes = self._config.plant, []
        for constraint in self._config.constraints:
            used = constraint.chain[0].free_symbols
            if len(used) != 1 or constraint.plugin is not None:
                continue
            index = plant.states.index(next(iter(used)))
            barrier = self._config.barriers[constraint.barrier]
            limits = [abs(limit) for limit in (barrier.min or ()) + (barrier.max or ())]
            end = math.pi if plant.angles[index] else 1.5 * max(limits, default=0.0) or 5.0
            end = self._gauges.setdefault(index, end)
            states = np.zeros((73, len(plant.states)))
            states[:, index] = np.linspace(-end, end, len(states))
            dots = new_marker(f"unsafe/{constraint.barrier}", Marker.SPHERE_LIST, RED, 0.08)
            unsafe = states[~(constraint.values(plant, states) >= 0), index]
            dots.points = [point_at(self._on_gauge(index, value)) for value in unsafe]
            if dots.points:
                shapes.append((constraint.barrier, dots))
        return shapes

    def _on_gauge(self, index: int, value: float) -> tuple[float, float]:
        x, y = self._gauge_origin(index)
        if self._config.plant.angles[index]:
            return x + math.sin(value), y - math.cos(value)
        return x + min(max(value / self._gauges[index], -1.0), 1.0), y

    def _gauge_origin(self, index: int) -> tuple[float, float]:
        """Gauges stand one above the other, over the bars of the commands."""
        heights = {i: 2 + ROW if self._config.plant.angles[i] else ROW for i in self._gauges}
        below = list(heights)[: list(heights).index(index)]
        return 0.0, sum(heights[i] for i in below) + heights[index] / 2

    def _pointers(self, commands: list[Any]) -> list[Marker]:
        system, markers = self._config.system, []
        for index in self._gauges:
            origin = self._gauge_origin(index)
            tip = self._on_gauge(index, self._guard.state.value[index])
            markers += [
                line_marker("state", [origin, tip], WHITE),
                label_marker(system.states[index], origin[1]),
            ]
        for index, control in enumerate(system.controls):
            y = -ROW * (index + 1)
            limit = max(abs(system.control_min[index]), abs(system.control_max[index]))
            markers.append(label_marker(control, y))
            for row, (name, color, u) in enumerate(commands):
                length, at = min(max(u[index] / limit, -1.5), 1.5), y + 0.08 * row
                markers.append(line_marker(name, [(0.0, at), (length, at)], color))
        return markers
