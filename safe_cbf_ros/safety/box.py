"""A value that stays on the compiled side of a call.

Numba converts each array of an argument at every call, which for a model and its barriers takes
longer than to evaluate them. A box is one pointer.
"""

from typing import Any

from numba.core import types
from numba.experimental import structref

from ..compiled import compiled


@structref.register
class _BoxType(types.StructRef):
    pass


class Box(structref.StructRefProxy):
    """Compiled code reads and sets its `content`. Python can only pass it on."""

    content: Any


structref.define_proxy(Box, _BoxType, ["content"])


@compiled
def boxed(content: Any) -> Box:
    """As Box(content), which Numba would compile anew in every process."""
    return Box(content)
