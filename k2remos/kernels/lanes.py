"""Lanes: a SIMD vector of sixteen float32 values, which kernels treat as one number.

A loop over 24 mel channels is too short for LLVM's loop vectoriser, which spends as long on overlap
checks and remainders as on the work. With this type the vectors are explicit, and a kernel still
reads as scalar mathematics:

    for at in range(0, channels, WIDTH):
        store(out, at, load(mean, pdf, at) - load(observed, frame, at))

Arithmetic and comparisons may mix lanes and plain numbers. The last axis of an array that is read
this way must be contiguous and a multiple of `WIDTH` long; see `pad`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from k2remos.kernels.jit import step
from k2remos.runtime.arrays import Array

WIDTH = 16
Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


def padded(length: int) -> int:
    """Round a length up to a multiple of `WIDTH`."""
    return -(-length // WIDTH) * WIDTH


def aligned(shape: tuple[int, ...]) -> Array:
    """An uninitialised float32 array that starts on a cache line, so no load spans two lines."""
    size = math.prod(shape)
    spare = np.empty(size + WIDTH, np.float32)
    start = -spare.ctypes.data // 4 % WIDTH
    return spare[start : start + size].reshape(shape)


def pad(values: Array, fill: float = 0.0) -> Array:
    """An aligned float32 copy whose last axis is padded with `fill` to a multiple of `WIDTH`."""
    length = values.shape[-1]
    result = aligned((*values.shape[:-1], padded(length)))
    result[..., :length], result[..., length:] = values, fill
    return result


def across_lanes(values: Array) -> Array:
    """Put one item of the first axis into each lane: (items, ...) becomes (groups, ..., WIDTH).

    The unused lanes of the last group hold ones.
    """
    middle = range(1, values.ndim)
    groups = pad(values.transpose(*middle, 0), 1).reshape(*values.shape[1:], -1, WIDTH)
    return pad(groups.transpose(len(middle), *range(len(middle)), -1))


class _Vector(types.Type):
    pass


_LANES, _MASK = _Vector("Lanes"), _Vector("Mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else _FLAGS)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with each plain number copied into every lane."""
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _INTS(None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `emit(builder, *vectors)`, which generates LLVM code, into a numba lowering function."""
    return lambda context, builder, signature, values: emit(
        builder, *_operands(context, builder, signature, values)
    )


def _operator(function: Callable[..., Any], result: _Vector, emit: Callable[..., Any]) -> None:
    """Teach numba a binary operator for two vectors, or for a vector and a plain number."""

    def infer(a: Any, b: Any) -> _Vector | None:
        return result if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    type_callable(function)(lambda context: infer)
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(_lowering(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _operator(getattr(operator, _name), _LANES, _arithmetic(_instruction))
    _operator(getattr(operator, "i" + _name), _LANES, _arithmetic(_instruction))
_operator(operator.lt, _MASK, _comparison("<"))
_operator(operator.gt, _MASK, _comparison(">"))
_operator(operator.and_, _MASK, lambda builder, a, b: builder.and_(a, b))
type_callable(operator.neg)(lambda context: lambda a: _LANES if a == _LANES else None)
lower_builtin(operator.neg, _Vector)(_lowering(lambda builder, a: builder.fneg(a)))


def _address(context: Any, builder: Any, kind: Any, value: Any, index: list[Any]) -> Any:
    """A vector pointer to `array[index]`. If numba checks bounds, the last lane is checked."""
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(WIDTH - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _access(array: Any, arguments: tuple[Any, ...], writes: bool) -> Any:
    """The signature and code generator of `load` or `store`.

    Returns None unless the array is C-contiguous float32, and has one index for each axis.
    """
    if (array.dtype, array.layout, array.ndim + writes) != (types.float32, "C", len(arguments)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[1])
        index = [
            context.cast(builder, given[axis], arguments[axis], types.intp)
            for axis in range(array.ndim)
        ]
        address = _address(context, builder, array, values[0], index)
        if not writes:
            return builder.load(address, align=4, typ=_FLOATS)
        builder.store(given[-1], address, align=4)
        return context.get_dummy_value()

    result = types.none if writes else _LANES
    return result(array, types.StarArgTuple.from_types(arguments)), generate


@intrinsic
def load(typing: Any, array: Any, *index: Any) -> Any:
    """`load(array, row, at)` is `array[row, at : at + WIDTH]`."""
    return _access(array, index, writes=False)


@intrinsic
def load_int8(typing: Any, array: Any, row: Any) -> Any:
    """Load `array[row]` as floats, from an int8 array of the shape (rows, WIDTH).

    Such an array takes a quarter of the memory of a float32 one.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), WIDTH)
        address = _address(context, builder, array, values[0], [values[1], values[1].type(0)])
        numbers = builder.load(builder.bitcast(address, kind.as_pointer()), align=1, typ=kind)
        return builder.sitofp(numbers, _FLOATS)

    if (array.dtype, array.layout, array.ndim) != (types.int8, "C", 2):
        return None
    return _LANES(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, *index_and_value: Any) -> Any:
    """`store(array, row, at, value)` is `array[row, at : at + WIDTH] = value`."""
    return _access(array, index_and_value, writes=True) if index_and_value[-1] == _LANES else None


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """A vector with `number` in every lane."""
    return _LANES(number), _lowering(lambda builder, vector: vector)


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    return _LANES(mask, a, b), _lowering(lambda builder, *vectors: builder.select(*vectors))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments, **options)


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum across the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        start = ir.FloatType()(-0.0)
        return _call(builder, "vector.reduce.fadd", start.type, start, vector, fastmath=["reassoc"])

    return types.float32(lanes), _lowering(emit)


@intrinsic
def sqrt(typing: Any, lanes: Any) -> Any:
    return _LANES(lanes), _lowering(lambda builder, x: _call(builder, "sqrt", _FLOATS, x))


@intrinsic
def rint(typing: Any, lanes: Any) -> Any:
    return _LANES(lanes), _lowering(lambda builder, x: _call(builder, "rint", _FLOATS, x))


@intrinsic
def from_bits(typing: Any, lanes: Any) -> Any:
    """Convert whole-numbered floats to int32, and reinterpret those bits as float32."""

    def emit(builder: Any, vector: Any) -> Any:
        return builder.bitcast(builder.fptosi(vector, _INTS), _FLOATS)

    return _LANES(lanes), _lowering(emit)


@intrinsic
def exponent(typing: Any, lanes: Any) -> Any:
    """floor(log2(x)), for positive x that is not denormal."""

    def emit(builder: Any, vector: Any) -> Any:
        field = builder.lshr(builder.bitcast(vector, _INTS), _INTS([23] * WIDTH))
        return builder.sitofp(builder.sub(field, _INTS([127] * WIDTH)), _FLOATS)

    return _LANES(lanes), _lowering(emit)


@step
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@step
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)
