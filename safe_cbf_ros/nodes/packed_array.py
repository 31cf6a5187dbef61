"""A Float64MultiArray as the bytes that DDS carries.

rclpy takes longer to make one of these messages than the filter takes to decide on it. With no
dimensions in its layout, one is only a short head and the numbers.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message
from std_msgs.msg import Float64MultiArray

# Little-endian CDR, no dimensions, and no data offset. Then come the length and four of padding.
_PLAIN = b"\x00\x01\x00\x00" + bytes(8)
_HEAD = len(_PLAIN) + 8


class PlainArray(NamedTuple):
    """What a reader needs of the message."""

    data: tuple[float, ...]


def pack(values: Sequence[float]) -> bytes:
    return _PLAIN + struct.pack(f"<I4x{len(values)}d", len(values), *values)


def unpack(raw: bytes) -> Any:
    """Return something with the message's `data`. Any other form is left to rclpy."""
    count, spare = divmod(len(raw) - _HEAD, 8)
    if count > 0 and not spare and raw.startswith(_PLAIN + count.to_bytes(4, "little")):
        return PlainArray(struct.unpack_from(f"<{count}d", raw, _HEAD))
    return deserialize_message(raw, Float64MultiArray)
