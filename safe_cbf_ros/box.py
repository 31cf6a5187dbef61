"""A value that stays on the compiled side of a call.

Numba converts each array of an argument at every call, which for a model and its barriers takes
longer than to evaluate them. A box is one pointer.
"""

from typing import Any

from numba.core import cgutils, types
from numba.experimental import structref
from numba.extending import intrinsic

from .compiled import compiled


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


@intrinsic
def borrowed(_typing: Any, content: Any) -> Any:
    """A box's content, with no reference counts on its arrays. None may outlive the box's own.

    Each call counts every array that it is passed up and down, atomically, which is slow.
    """

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _uncounted(context, builder, content, values[0])

    return content(content), generate


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    for index, part in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        item = _uncounted(context, builder, part, builder.extract_value(value, index))
        value = builder.insert_value(value, item, index)
    return value
