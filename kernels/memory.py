"""Moving vectors to and from arrays whose last axis is the members.

Nothing here checks bounds: callers pass C-ordered arrays a whole number of vectors wide.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from gilgai.kernels.vector import BITS, LANES, VECTOR, LaneType, llvm_vector, splat

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Rows: TypeAlias = Any

CACHE_LINE = 64  # bytes


def padded(members: int) -> int:
    """The least whole number of vectors that holds the members, in lanes."""
    return -(-members // LANES) * LANES


def lane_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no load straddles two."""
    return _on_a_line(np.zeros, shape)


def lane_empty(*shape: int) -> Floats:
    """As `lane_zeros`, for an array that is about to be filled."""
    return _on_a_line(np.empty, shape)


def _on_a_line(allocate: Callable[[int], Floats], shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    spare = allocate(size + CACHE_LINE // 8)
    first = -spare.ctypes.data % CACHE_LINE // 8
    return spare[first : first + size].reshape(shape)


class _RowsType(types.Type):
    def __init__(self, row: LaneType) -> None:
        self.row = row
        super().__init__(f"rows({row})")


@register_model(_RowsType)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, kind: _RowsType) -> None:
        members = [("first", types.CPointer(kind.row.scalar)), ("stride", types.intp)]
        super().__init__(manager, kind, members)


def _is_table(array: Any, dimensions: int = 2) -> bool:
    return isinstance(array, types.Array) and array.ndim == dimensions and array.layout == "C"


def _as_vector(builder: Any, pointer: Any, element: Any) -> Any:
    return builder.bitcast(pointer, llvm_vector(element).as_pointer())


@intrinsic
def rows(_typing: Any, array: Any, lane: Any) -> Any:
    """View `array[:, lane : lane + LANES]`, so that `view[i]` reads or writes one vector."""
    if not _is_table(array):
        return None
    kind = _RowsType({types.float64: VECTOR, types.uint64: BITS}[array.dtype])

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        table = context.make_array(array)(context, builder, values[0])
        view = cgutils.create_struct_proxy(kind)(context, builder)
        view.first = builder.gep(table.data, [values[1]])
        view.stride = builder.extract_value(table.shape, 1)
        return view._getvalue()

    return kind(array, types.intp), emit


@intrinsic
def packed_rows(_typing: Any, array: Any) -> Any:
    """`rows` of an array that is one vector wide. The compiler then knows where each row lies."""
    if not (_is_table(array) and array.dtype == types.float64):
        return None
    kind = _RowsType(VECTOR)

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        view = cgutils.create_struct_proxy(kind)(context, builder)
        view.first = context.make_array(array)(context, builder, values[0]).data
        view.stride = cgutils.intp_t(LANES)
        return view._getvalue()

    return kind(array), emit


@intrinsic
def rows_from(_typing: Any, view: Any, row: Any) -> Any:
    """The part of a view that starts at a row."""

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        part = cgutils.create_struct_proxy(view)(context, builder, value=values[0])
        part.first = builder.gep(part.first, [builder.mul(values[1], part.stride)])
        return part._getvalue()

    return view(view, types.intp), emit


@intrinsic(prefer_literal=True)
def scratch_rows(_typing: Any, count: Any) -> Any:
    """A constant number of rows on the stack. They start as garbage, and end with the kernel."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = _RowsType(VECTOR)

    def emit(context: Any, builder: Any, _call: Any, _values: Any) -> Any:
        with builder.goto_entry_block():
            first = builder.alloca(ir.DoubleType(), count.literal_value * LANES)
        first.align = CACHE_LINE
        view = cgutils.create_struct_proxy(kind)(context, builder)
        view.first, view.stride = first, cgutils.intp_t(LANES)
        return view._getvalue()

    return kind(count), emit


@infer_global(operator.getitem)
class _ReadRow(AbstractTemplate):
    def generic(self, arguments: Any, _keywords: Any) -> Any:
        view, index = arguments
        if isinstance(view, _RowsType) and isinstance(index, types.Integer):
            return signature(view.row, view, types.intp)
        return None


@infer_global(operator.setitem)
class _WriteRow(AbstractTemplate):
    def generic(self, arguments: Any, _keywords: Any) -> Any:
        view, index, value = arguments
        if isinstance(view, _RowsType) and isinstance(index, types.Integer):
            if view.row.accepts(value):
                return signature(types.none, view, types.intp, view.row)
            raise TypeError(f"{view} cannot hold {value}")
        return None


def _row_address(context: Any, builder: Any, kind: _RowsType, view: Any, index: Any) -> Any:
    fields = cgutils.create_struct_proxy(kind)(context, builder, value=view)
    pointer = builder.gep(fields.first, [builder.mul(index, fields.stride)])
    return _as_vector(builder, pointer, context.get_value_type(kind.row.scalar))


@lower_builtin(operator.getitem, _RowsType, types.Integer)
def _read_row(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(_row_address(context, builder, call.args[0], *values), align=8)


@lower_builtin(operator.setitem, _RowsType, types.Integer, LaneType)
def _write_row(context: Any, builder: Any, call: Any, values: Any) -> Any:
    value = values[2]
    if call.args[0].row == VECTOR:
        # Or LLVM makes `row = where(mask, new, row)` a masked store, which is slow on AMD's AVX2.
        kind, name = ir.FunctionType(value.type, [value.type]), f"llvm.arithmetic.fence.v{LANES}f64"
        value = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])
    builder.store(value, _row_address(context, builder, call.args[0], *values[:2]), align=8)
    return context.get_dummy_value()


@intrinsic
def series_at(_typing: Any, series: Any, step: Any, lane: Any) -> Any:
    """One step of a (steps, members) series, or of a (steps, 1) series that members share."""
    if not (_is_table(series) and series.dtype == types.float64):
        return None

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        table = context.make_array(series)(context, builder, values[0])
        width = builder.extract_value(table.shape, 1)
        row = builder.gep(table.data, [builder.mul(values[1], width)])
        result = cgutils.alloca_once(builder, llvm_vector(ir.DoubleType()))
        with builder.if_else(builder.icmp_signed("==", width, width.type(1))) as (
            shared,
            by_member,
        ):
            with shared:
                builder.store(splat(builder, builder.load(row)), result)
            with by_member:
                pointer = _as_vector(builder, builder.gep(row, [values[2]]), ir.DoubleType())
                builder.store(builder.load(pointer, align=8), result)
        return builder.load(result)

    return VECTOR(series, types.intp, types.intp), emit


@intrinsic
def gather(_typing: Any, table: Any, position: Any) -> Any:
    """`table[position]` in each lane, from a flat table; positions are truncated to integers."""
    if not (_is_table(table, 1) and table.dtype == types.float64):
        return None

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        indices = builder.fptosi(values[1], llvm_vector(cgutils.int32_t))
        result = ir.Constant(llvm_vector(ir.DoubleType()), ir.Undefined)
        for lane in map(cgutils.int32_t, range(LANES)):
            value = builder.load(builder.gep(data, [builder.extract_element(indices, lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return VECTOR(table, VECTOR), emit
