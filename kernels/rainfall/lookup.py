"""Reading two neighbouring table entries in each lane, at the cost of one."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from gilgai.kernels.vector import LANES, VECTOR, llvm_vector


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


@intrinsic
def gather_pair(_typing: Any, table: Any, position: Any) -> Any:
    """`table[position]` and `table[position + 1]` in each lane, from a flat table, unchecked."""
    if table != types.Array(types.float64, 1, "C"):
        return None
    result = types.UniTuple(VECTOR, 2)

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        indices = builder.fptosi(values[1], llvm_vector(cgutils.int32_t))
        pair = ir.VectorType(ir.DoubleType(), 2).as_pointer()

        def joined(lanes: range) -> Any:
            if len(lanes) > 1:
                half = len(lanes) // 2
                halves = joined(lanes[:half]), joined(lanes[half:])
                return _shuffle(builder, *halves, range(2 * len(lanes)))
            index = builder.extract_element(indices, cgutils.int32_t(lanes[0]))
            return builder.load(builder.bitcast(builder.gep(data, [index]), pair), align=8)

        # With even and odd lanes apart, the final shuffle stays within 128-bit halves.
        even, odd = joined(range(0, LANES, 2)), joined(range(1, LANES, 2))
        order = [lane - lane % 2 + lane % 2 * LANES for lane in range(LANES)]
        entries = [_shuffle(builder, even, odd, [i + entry for i in order]) for entry in (0, 1)]
        return context.make_tuple(builder, result, entries)

    return result(table, VECTOR), emit
