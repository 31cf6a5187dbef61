"""Eight numbers that compiled code loads, adds and multiplies as one.

The compiler vectorises only long loops, and the rows of a Jacobian have 2 to 14 entries. With
these, a loop over `range(0, length, WIDTH)` is vectorised at any length.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_VECTOR, _INT32 = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_ZEROS, _ALIGNMENT = ir.Constant(_VECTOR, None), ir.Constant(_INT32, 8)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The entries from `index`, a tuple, on along the last axis. Beyond its end they are zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, mask = _locate(context, builder, signature, values)
        name = f"llvm.masked.load.v{WIDTH}f64.p0"
        return _call(builder, name, _VECTOR, pointer, _ALIGNMENT, mask, _ZEROS)

    return (_LANES(array, index), generate) if _is_dense(array, index) else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`. Nothing is written beyond the end of the last axis."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, mask = _locate(context, builder, signature, values)
        name = f"llvm.masked.store.v{WIDTH}f64.p0"
        _call(builder, name, ir.VoidType(), values[2], pointer, _ALIGNMENT, mask)
        return context.get_dummy_value()

    fits = _is_dense(array, index) and array.mutable
    return (types.none(array, index, _LANES), generate) if fits else None


@intrinsic
def spread(_typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _repeated(builder, values[0])


@intrinsic
def absolute(_typing: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, values[0])

    return _LANES(_LANES), generate


def _is_dense(array: Any, index: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64 and len(index) == array.ndim)


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The first entry's address, and which lanes lie within the last axis."""
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    index = [
        context.cast(builder, value, index_kind, types.intp)
        for value, index_kind in zip(cgutils.unpack_tuple(builder, values[1]), index_kinds)
    ]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])
    lanes = ir.VectorType(left.type, WIDTH)(list(range(WIDTH)))
    mask = builder.icmp_signed("<", lanes, _repeated(builder, left))
    return builder.bitcast(pointer, _VECTOR.as_pointer()), mask


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(instruction: str, *operators: Any) -> None:
    def typing(_context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)

    for function in operators:
        type_callable(function)(typing)
        lower_builtin(function, _LANES, _LANES)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fmul", operator.mul)
