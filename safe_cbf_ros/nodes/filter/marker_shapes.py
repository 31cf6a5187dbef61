"""The colours and the plain shapes that all markers are made of."""

from collections.abc import Iterable, Sequence
from typing import Any

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

RED, GREY, ORANGE = (0.85, 0.15, 0.15), (0.6, 0.6, 0.6), (1.0, 0.6, 0.0)
GREEN, WHITE = (0.1, 0.75, 0.3), (1.0, 1.0, 1.0)
PURPLE = (0.7, 0.4, 1.0)


def color_of(rgb: Sequence[float]) -> ColorRGBA:
    return ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)


def point_at(xy: Any) -> Point:
    return Point(x=float(xy[0]), y=float(xy[1]))


def new_marker(namespace: str, shape: int, rgb: Sequence[float], size: float) -> Marker:
    marker = Marker(ns=namespace, type=shape, color=color_of(rgb))
    marker.scale, marker.lifetime.sec = Vector3(x=size, y=size, z=size), 1
    return marker


def line_marker(namespace: str, points: Iterable[Any], rgb: Sequence[float]) -> Marker:
    line = new_marker(namespace, Marker.LINE_STRIP, rgb, 0.04)
    line.scale.y = line.scale.z = 0.0
    line.points = [point_at(point) for point in points]
    return line


def label_marker(text: str, y: float) -> Marker:
    label = new_marker("labels", Marker.TEXT_VIEW_FACING, WHITE, 0.15)
    label.scale.x = label.scale.y = 0.0
    label.text, label.pose.position = text, point_at((-1.8, y))
    return label
