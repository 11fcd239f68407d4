"""Several float32 lanes as one value inside kernels, for loops that do not vectorise by themselves.

Lanes support +, − and *. The arithmetic is strict IEEE, and LLVM splits the vectors on
processors whose registers are narrower. `load` and `splat` make eight lanes, which suit a pixel's
labels; their `wide_` forms make sixteen, for runs of pixels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES, WIDE_LANES = 8, 16


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"napari_tv_lanes_{count}")


def _vector(count: int, element: Any = None) -> Any:
    return ir.VectorType(element or ir.FloatType(), count)


register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind.count))
)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, _Lanes) and a == b else None)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda _context, builder, _signature, args: getattr(builder, instruction)(*args)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if config.BOUNDSCHECK:
        for index in (args[1], builder.add(args[1], args[1].type(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [args[1]]), vector.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _vector(len(order), ir.IntType(32))(order))


def _choose(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _loader(count: int) -> Any:
    def load(_: Any, array: Any, index: Any) -> Any:
        """`array[index : index + count]` of a flat, contiguous float32 or uint8 array."""

        def floats(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(
                _address(context, builder, signature, args, _vector(count)), align=4
            )

        def flags(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, _vector(count, ir.IntType(8)))
            return builder.uitofp(builder.load(address, align=1), _vector(count))

        emit = {types.float32: floats, types.uint8: flags}.get(array.dtype)
        return emit and (_Lanes(count)(array, types.intp), emit)

    return intrinsic(load)


def _splatter(count: int) -> Any:
    def splat(_: Any, value: Any) -> Any:
        """One number in every lane."""

        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            first = builder.insert_element(_vector(count)(ir.Undefined), args[0], ir.IntType(32)(0))
            return _shuffle(builder, first, [0] * count)

        return _Lanes(count)(types.float32), emit

    return intrinsic(splat)


load, wide_load = _loader(LANES), _loader(WIDE_LANES)
splat, wide_splat = _splatter(LANES), _splatter(WIDE_LANES)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), emit) if array.dtype == types.float32 else None


@intrinsic
def lesser(_: Any, a: Any, b: Any) -> Any:
    """Lane by lane, the smaller value."""
    return a(a, a), lambda _context, builder, _signature, args: _choose(builder, "<", *args)


@intrinsic
def greater(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda _context, builder, _signature, args: _choose(builder, ">", *args)


@intrinsic
def over_root(_: Any, a: Any, b: Any) -> Any:
    """a / √b."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[1].type, [args[1].type])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{a.count}f32")
        return builder.fdiv(args[0], builder.call(root, [args[1]]))

    return a(a, a), emit


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = _vector(a.count, ir.IntType(32))
        cleared = builder.and_(builder.bitcast(args[0], bits), bits([0x7FFFFFFF] * a.count))
        return builder.bitcast(cleared, args[0].type)

    return a(a), emit


@intrinsic
def smallest(_: Any, a: Any) -> Any:
    """The smallest lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector, step = args[0], a.count
        while step := step // 2:
            swapped = _shuffle(builder, vector, [lane ^ step for lane in range(a.count)])
            vector = _choose(builder, "<", vector, swapped)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(a), emit


def padded(count: int, lanes: int = LANES) -> int:
    """The next multiple of the lane count."""
    return -(-count // lanes) * lanes
