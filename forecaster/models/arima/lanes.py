"""A row of 32 numbers as one numba value, so that a recursion runs over 32 series in SIMD registers.

LLVM will not vectorise a recursion whose lags are known only at run time. With explicit vectors it need not, and it
splits them to whatever registers the processor has. The numbers are of single or double precision, as their array is.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 32
CACHE_LINE = 64  # bytes


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def blank_rows(rows: int, dtype: Any) -> np.ndarray:
    """Zeros [rows, LANES] that start on a cache line."""
    flat = np.zeros(rows * LANES + CACHE_LINE, dtype)
    skip = -flat.ctypes.data % CACHE_LINE // flat.itemsize
    return flat[skip : skip + rows * LANES].reshape(rows, LANES)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Of a row, with its type."""
    vector = context.get_value_type(_Lanes(signature.args[0].dtype))
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, context.get_constant(types.intp, LANES))])
    return builder.bitcast(first, vector.as_pointer()), vector


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row `row` of a C-contiguous array [rows, LANES]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, vector = _address(context, builder, signature, args)
        return builder.load(address, align=4, typ=vector)

    return _Lanes(array.dtype)(array, row), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args)[0], align=4)

    return types.void(array, row, value), emit


@intrinsic
def tiny(typing: Any, array: Any) -> Any:
    """A start for sums that is as good as zero, and keeps a decaying recursion out of the slow subnormal range."""
    lanes = _Lanes(array.dtype)
    value = 1e-15 if array.dtype == types.float32 else 1e-100

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(lanes), [value] * LANES)

    return lanes(array), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        name = f"llvm.fmuladd.v{LANES}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return a(a, b, c), emit


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(*args)

    return a(a, b), emit


@intrinsic
def if_seen(typing: Any, sales: Any, seen: Any, unseen: Any) -> Any:
    """Lane by lane: `unseen` where `sales` is NaN, otherwise `seen`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("ord", args[0], args[0]), args[1], args[2])

    return seen(sales, seen, unseen), emit
