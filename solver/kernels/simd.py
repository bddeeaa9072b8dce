"""Explicit 256-bit vectors for numba.

Factor rows are a few dozen numbers long, too short for LLVM's loop vectoriser to pay off. Kernels
instead work on rows padded to whole vectors, with the operations below. LLVM lowers them to whatever
the processor has. Offsets count elements from the start of a C-contiguous array and are not checked.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from solver.kernels.cache import KernelCache
from solver.types import Array

VECTOR_BYTES, CACHE_LINE = 32, 64
LEAST_ALIGNED = 8192
"""A matrix with fewer numbers stays in the nearest cache, and aligning it costs more than it saves."""
F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a serial kernel that frees the GIL. `threads` runs it on parts of the rows."""
    kernel = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})(function)
    kernel._cache = KernelCache(function)  # What `cache=True` does with numba's own class.
    return cast(F, kernel)


def padded_width(width: int, dtype: Any) -> int:
    step = VECTOR_BYTES // int(np.dtype(dtype).itemsize)
    return -(-width // step) * step


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """A matrix that starts on a cache line. In NumPy's own, every second vector may straddle two."""
    if (size := math.prod(shape)) < LEAST_ALIGNED:
        return np.zeros(shape, dtype)
    room = np.zeros(size * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % CACHE_LINE)


def padded(dense: Array, dtype: Any = None, *, align: bool = False) -> Array:
    """Return `dense` C-contiguous, with zero columns up to whole vectors.

    It is copied only if it must be or, with `align`, if it does not start on a cache line.
    """
    dtype = dtype or dense.dtype
    width = padded_width(dense.shape[1], dtype)
    astride = align and dense.size >= LEAST_ALIGNED and dense.ctypes.data % CACHE_LINE
    if width == dense.shape[1] and dense.dtype == dtype and dense.flags.c_contiguous and not astride:
        return dense
    wide = aligned_zeros((len(dense), width), dtype)
    wide[:, : dense.shape[1]] = dense
    return wide


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.count = VECTOR_BYTES * 8 // element.bitwidth
        self.llvm = ir.VectorType(ir.FloatType() if element.bitwidth == 32 else ir.DoubleType(), self.count)
        super().__init__(name=f"Vector({element})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


register_model(_Vector)(_VectorModel)


def _operation(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(typer))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _spread(builder: Any, vector: _Vector, scalar: Any) -> Any:
    blank = ir.Constant(vector.llvm, ir.Undefined)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(ir.IntType(32), vector.count), None)
    )


def _call(builder: Any, name: str, vector: _Vector, result: Any, args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in args])
    full_name = f"llvm.{name}.v{vector.count}f{vector.element.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), args, **flags)


@_operation
def lanes(_: Any, array: Any) -> Any:
    """How many of the array's elements make a vector."""
    count = _Vector(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@_operation
def load(_: Any, array: Any, offset: Any) -> Any:
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, args), vector.llvm.as_pointer())
        return builder.load(pointer, align=1)

    return vector(array, offset), emit


@_operation
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, args), value.llvm.as_pointer())
        builder.store(args[2], pointer, align=1)

    return types.void(array, offset, value), emit


@_operation
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring the element's cache line in, without waiting for it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        to_read, to_keep, of_data = flag(0), flag(3), flag(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, to_read, to_keep, of_data])

    return types.void(array, offset), emit


@_operation
def splat(_: Any, array: Any, scalar: Any) -> Any:
    """A vector of the array's type, with `scalar` in every lane."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, vector, context.cast(builder, args[1], scalar, array.dtype))

    return vector(array, scalar), emit


@_operation
def splat_at(_: Any, array: Any, offset: Any) -> Any:
    """A vector with the element at `offset` in every lane."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, vector, builder.load(_address(context, builder, signature, args)))

    return vector(array, offset), emit


@_operation
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, lane by lane."""
    return a(a, b, c), lambda context, builder, signature, args: _call(builder, "fmuladd", a, a.llvm, args)


@_operation
def lane_sum(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = value.llvm.element
        return _call(
            builder, "vector.reduce.fadd", value, scalar, [scalar(-0.0), args[0]], fastmath=("reassoc",)
        )

    return value.element(value), emit
