"""Vector types for numba, so that equations written once run on many members at a time.

Inside a kernel a `Vector` is one float64 for each of `LANES` members. It takes the usual
arithmetic, mixed freely with plain numbers; comparisons give a `Mask`; `Bits` are unsigned
64-bit integers. Each operation is one LLVM vector instruction, so a kernel cannot silently fall
back to scalar code, and no lane can see another except through `any_lane`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, models, register_model

# Two AVX-512 registers or four of AVX2: enough independent work to hide a division's latency.
LANES = 16

# These exist only inside compiled code, where numba checks them.
Vector: TypeAlias = Any
Mask: TypeAlias = Any
Bits: TypeAlias = Any

Emitter: TypeAlias = Callable[..., Any]


class LaneType(types.Type):
    """The numba type of `LANES` values of one scalar type."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"lanes({scalar})")

    def accepts(self, other: Any) -> bool:
        plain = {
            types.float64: (types.Float, types.Integer),
            types.uint64: types.Integer,
            types.boolean: types.Boolean,
        }[self.scalar]
        return bool(other == self or isinstance(other, plain))

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if self.accepts(other) else None

    def unify(self, _context: Any, other: Any) -> Any:
        return self if self.accepts(other) else None


VECTOR, MASK, BITS = LaneType(types.float64), LaneType(types.boolean), LaneType(types.uint64)


def llvm_vector(element: Any) -> Any:
    return ir.VectorType(element, LANES)


@register_model(LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lane_type: LaneType) -> None:
        element = manager.lookup(lane_type.scalar).get_value_type()
        super().__init__(manager, lane_type, llvm_vector(element))


def splat(builder: Any, value: Any) -> Any:
    """Emit a vector that holds one LLVM scalar in every lane."""
    empty = ir.Constant(llvm_vector(value.type), ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.Constant(llvm_vector(cgutils.int32_t), None))


@lower_cast(types.Number, LaneType)
@lower_cast(types.Boolean, LaneType)
def _widen(context: Any, builder: Any, source: Any, target: LaneType, value: Any) -> Any:
    return splat(builder, context.cast(builder, value, source, target.scalar))


def _llvm_function(name: str) -> Emitter:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, values)

    return emit


def _define(symbols: list[Any], emitters: dict[LaneType, Emitter], result: Any = None) -> None:
    """Give Python operators a meaning for lane types, widening any plain operand."""

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            for kind in emitters:
                if kind in arguments and all(map(kind.accepts, arguments)):
                    return signature(result or kind, *[kind] * len(arguments))
            return None

    def lower(_context: Any, builder: Any, call: Any, values: Any) -> Any:
        return emitters[call.args[0]](builder, *values)

    for symbol in symbols:
        infer_global(symbol)(type("LaneOperator", (Template,), {}))
        lower_builtin(symbol, LaneType)(lower)
        lower_builtin(symbol, LaneType, LaneType)(lower)


def _fused(name: str) -> Emitter:
    # Multiply-adds may fuse. No other fast-math flag is set, so NaN and infinity behave.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Emitter:
    if symbol == "!=":
        return lambda builder, a, b: builder.fcmp_unordered(symbol, a, b)
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_build = ir.IRBuilder
_define([operator.add, operator.iadd], {VECTOR: _fused("fadd"), BITS: _build.add})
_define([operator.sub, operator.isub], {VECTOR: _fused("fsub"), BITS: _build.sub})
_define([operator.mul, operator.imul], {VECTOR: _fused("fmul"), BITS: _build.mul})
_define([operator.truediv, operator.itruediv], {VECTOR: _build.fdiv})
_define([operator.neg], {VECTOR: _build.fneg})
_define([abs], {VECTOR: _llvm_function("fabs")})
_define([operator.and_, operator.iand], {MASK: _build.and_, BITS: _build.and_})
_define([operator.or_, operator.ior], {MASK: _build.or_, BITS: _build.or_})
_define([operator.xor, operator.ixor], {MASK: _build.xor, BITS: _build.xor})
_define([operator.invert], {MASK: _build.not_})
_define([operator.lshift], {BITS: _build.shl})
_define([operator.rshift], {BITS: _build.lshr})
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define([getattr(operator, _name)], {VECTOR: _comparison(_symbol)}, MASK)


def _instruction(call: Any, emit: Emitter) -> Any:
    return call, lambda _context, builder, _call, values: emit(builder, *values)


@intrinsic
def broadcast(_typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return _instruction(VECTOR(VECTOR), lambda _builder, widened: widened)


@intrinsic
def where(_typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the condition holds. Both sides are always computed."""
    kind = next((side for side in (chosen, otherwise) if isinstance(side, LaneType)), VECTOR)
    return _instruction(kind(MASK, kind, kind), _build.select)


def _limited(symbol: str) -> Emitter:
    def emit(builder: Any, value: Any, limit: Any) -> Any:
        # If LLVM sees that the limit is zero, it takes two instructions where one would do.
        limit = _llvm_function("arithmetic.fence")(builder, limit)
        return builder.select(builder.fcmp_ordered(symbol, limit, value), limit, value)

    return emit


@intrinsic
def minimum(_typing: Any, value: Any, limit: Any) -> Any:
    """The lesser in each lane. NaN in `value` is kept, so that failures are not hidden."""
    return _instruction(VECTOR(VECTOR, VECTOR), _limited("<"))


@intrinsic
def maximum(_typing: Any, value: Any, limit: Any) -> Any:
    """The greater in each lane. NaN in `value` is kept."""
    return _instruction(VECTOR(VECTOR, VECTOR), _limited(">"))


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    return _instruction(VECTOR(VECTOR), _llvm_function("sqrt"))


@intrinsic
def floor(_typing: Any, value: Any) -> Any:
    return _instruction(VECTOR(VECTOR), _llvm_function("floor"))


@intrinsic
def any_lane(_typing: Any, mask: Any) -> Any:
    """Whether a mask holds anywhere. Use it only to skip work that would change no lane."""
    packed = ir.IntType(LANES)
    return _instruction(
        types.boolean(MASK), lambda b, m: b.icmp_unsigned("!=", b.bitcast(m, packed), packed(0))
    )


@intrinsic
def to_bits(_typing: Any, value: Any) -> Any:
    """The bit pattern of each float."""
    return _instruction(BITS(VECTOR), lambda b, x: b.bitcast(x, llvm_vector(ir.IntType(64))))


@intrinsic
def from_bits(_typing: Any, bits: Any) -> Any:
    """The float with each bit pattern."""
    return _instruction(VECTOR(BITS), lambda b, x: b.bitcast(x, llvm_vector(ir.DoubleType())))


@intrinsic
def in_lane(_typing: Any, values: Any, lane: Any) -> Any:
    """One lane's value, for moving it to or from an array."""
    return _instruction(values.scalar(values, types.intp), _build.extract_element)


@intrinsic
def with_lane(_typing: Any, values: Any, lane: Any, value: Any) -> Any:
    """A vector with one lane replaced."""
    call = VECTOR(VECTOR, types.intp, types.float64)
    return _instruction(call, lambda b, vector, index, x: b.insert_element(vector, x, index))
