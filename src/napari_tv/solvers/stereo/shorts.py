"""Sixteen int16 lanes as one value inside kernels, as `lanes` has for floats.

They support +, −, *, &, | and ^, and wrap round on overflow.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

SHORTS = 16
UNIT = 512  # whole numbers to a cost of 1

_VECTOR, _WIDE = (ir.VectorType(ir.IntType(bits), SHORTS) for bits in (16, 32))


class _Shorts(types.Type):
    def __init__(self) -> None:
        super().__init__(name="napari_tv_shorts")


register_model(_Shorts)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_SHORTS = _Shorts()


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if a == b == _SHORTS else None)
    lower_builtin(operation, _Shorts, _Shorts)(
        lambda _context, builder, _signature, args: getattr(builder, instruction)(*args)
    )


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if config.BOUNDSCHECK:
        for index in (args[1], builder.add(args[1], args[1].type(SHORTS - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{SHORTS}i16")
    return builder.call(function, args)


def _of_one(emit: Callable[..., Any], result: Any = _SHORTS) -> Any:
    return result(_SHORTS), lambda _context, builder, _signature, args: emit(builder, *args)


def _of_two(emit: Callable[..., Any]) -> Any:
    return _SHORTS(_SHORTS, _SHORTS), lambda _context, builder, _, args: emit(builder, *args)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Sixteen values from the flat `index` of a contiguous int16 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=2)

    return (_SHORTS(array, types.intp), emit) if array.dtype == types.int16 else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=2)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), emit) if array.dtype == types.int16 else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _WIDE([0] * SHORTS))

    return _SHORTS(types.int16), emit


@intrinsic
def lesser(_: Any, a: Any, b: Any) -> Any:
    return _of_two(lambda builder, a, b: _call(builder, "smin", _VECTOR, a, b))


@intrinsic
def greater(_: Any, a: Any, b: Any) -> Any:
    return _of_two(lambda builder, a, b: _call(builder, "smax", _VECTOR, a, b))


@intrinsic
def below(_: Any, a: Any, b: Any) -> Any:
    """All bits set, which is −1, where a < b; elsewhere 0."""
    return _of_two(lambda builder, a, b: builder.sext(builder.icmp_signed("<", a, b), _VECTOR))


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _of_one(lambda builder, a: _call(builder, "abs", _VECTOR, a, ir.IntType(1)(0)))


@intrinsic
def halved(_: Any, a: Any) -> Any:
    """Rounded down."""
    return _of_one(lambda builder, a: builder.ashr(a, _VECTOR([1] * SHORTS)))


@intrinsic
def count_bits(_: Any, a: Any) -> Any:
    """In each lane, or in one whole number."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _call(builder, "ctpop", _VECTOR, *args) if a == _SHORTS else builder.ctpop(*args)

    return a(a), emit


@intrinsic
def smallest(_: Any, a: Any) -> Any:
    """The smallest lane."""
    return _of_one(
        lambda builder, a: _call(builder, "vector.reduce.smin", ir.IntType(16), a), types.int16
    )


@intrinsic(prefer_literal=True)
def nearby(_: Any, before: Any, here: Any, after: Any, reach: Any) -> Any:
    """For each lane of `here`, the lesser of the two that lie a constant `reach` to its sides."""
    if not isinstance(reach, types.IntegerLiteral):
        return None

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        starts = SHORTS - reach.literal_value, reach.literal_value
        sides = [
            builder.shuffle_vector(args[n], args[n + 1], _WIDE([*range(start, start + SHORTS)]))
            for n, start in enumerate(starts)
        ]
        return _call(builder, "smin", _VECTOR, *sides)

    return _SHORTS(before, here, after, reach), emit
