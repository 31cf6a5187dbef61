"""Objects with the fields of ROS messages, for code that reads them by field."""

import math
from types import SimpleNamespace as Fields

import numpy as np


def header(frame=""):
    return Fields(frame_id=frame)


def pose(x=0.0, y=0.0, yaw=0.0, z=0.0):
    orientation = Fields(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Fields(x=x, y=y, z=z), orientation


def transform(parent, child, position, orientation):
    link = Fields(translation=position, rotation=orientation)
    return Fields(transforms=[Fields(header=header(parent), child_frame_id=child, transform=link)])


def polygon(corners, frame=""):
    points = [Fields(x=x, y=y) for x, y in corners]
    return Fields(header=header(frame), polygon=Fields(points=points))


def tracks(*rows, frame=""):
    x, y, vx, vy, radius = np.reshape(rows, (-1, 5)).T
    return Fields(header=header(frame), x=x, y=y, vx=vx, vy=vy, radius=radius)


def grid(cells, resolution, origin=(0.0, 0.0, 0.0), frame=""):
    position, orientation = pose(*origin)
    height, width = np.shape(cells)
    place = Fields(position=position, orientation=orientation)
    info = Fields(width=width, height=height, resolution=resolution, origin=place)
    return Fields(header=header(frame), info=info, data=np.ravel(cells).astype(np.int8))


def cloud(points, kind="<f4", frame=""):
    size = np.dtype(kind).itemsize
    padded = np.column_stack([np.zeros(len(points)), points]).astype(kind)
    fields = [
        Fields(name=name, offset=size * i, datatype={4: 7, 8: 8}[size])
        for i, name in enumerate(["intensity", "x", "y", "z"])
    ]
    return Fields(
        header=header(frame),
        height=1,
        width=len(points),
        fields=fields,
        is_bigendian=kind[0] == ">",
        point_step=4 * size,
        row_step=4 * size * len(points),
        data=padded.tobytes(),
    )
