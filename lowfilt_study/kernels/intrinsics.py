"""The few machine operations that Numba does not expose."""

from functools import reduce
from typing import Any

from llvmlite import ir
from llvmlite.binding import llvm_version_info
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLE = ir.DoubleType()
_WORD = ir.IntType(64)
_TABLE = types.CPointer(types.float64)

# Every kernel is called as kernel(count, constants, scalars, state, inputs, outputs).
KERNEL_SIGNATURE = types.void(types.int64, _TABLE, _TABLE, _TABLE, _TABLE, _TABLE)


@intrinsic
def call_kernel(
    _: Any, address: Any, count: Any, constants: Any, scalars: Any, state: Any, inputs: Any,
    outputs: Any,
) -> Any:  # fmt: skip
    """Call a kernel by address, so that callers compile once for all models.

    Each table is a contiguous array or an address.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table = _DOUBLE.as_pointer()
        tables = [
            builder.bitcast(context.make_array(kind)(context, builder, value).data, table)
            if isinstance(kind, types.Array)
            else builder.inttoptr(value, table)
            for kind, value in zip(signature.args[2:], arguments[2:], strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [_WORD, *[table] * 5]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], function), [arguments[1], *tables])

    tables = (constants, scalars, state, inputs, outputs)
    return types.void(types.int64, types.int64, *tables), generate


@intrinsic
def tables_are_distinct(_: Any) -> Any:
    """Promise that the calling kernel's tables do not overlap, which lets its loop vectorise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for argument in builder.function.args[-5:]:
            argument.add_attribute("noalias")

    return types.void(), generate


@intrinsic
def copy_bytes(_: Any, target: Any, source: Any, size: Any) -> Any:
    """memcpy between two addresses: for short rows, twice as quick as a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, start = (builder.inttoptr(each, cgutils.voidptr_t) for each in arguments[:2])
        cgutils.raw_memcpy(builder, to, start, arguments[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda c, builder, s, a: builder.bitcast(a[0], _WORD)


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda c, builder, s, a: builder.bitcast(a[0], _DOUBLE)


@intrinsic
def shift_right(_: Any, bits: Any, places: Any) -> Any:
    """Shift in zeros, whatever the sign."""
    return types.int64(types.int64, types.int64), lambda c, builder, s, a: builder.lshr(*a)


@intrinsic
def wrapping_add(_: Any, first: Any, second: Any) -> Any:
    return types.int64(types.int64, types.int64), lambda c, builder, s, a: builder.add(*a)


@intrinsic
def select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice without a branch."""
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda c, builder, s, a: builder.select(*a)


def _fused(builder: Any, *operands: Any) -> Any:
    number = operands[0].type
    kind = ir.FunctionType(number, [number] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fma", [number], kind), operands)


@intrinsic
def fma(_: Any, factor: Any, other: Any, addend: Any) -> Any:
    """factor × other + addend, rounded once, and so the same on every machine."""
    return types.float64(*[types.float64] * 3), lambda c, builder, s, a: _fused(builder, *a)


@intrinsic
def times_power_of_two(_: Any, value: Any, power: Any) -> Any:
    """value × 2^power, for a value near 1. The power is the low 32 bits, and within ±2000."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, power = arguments
        half_word = ir.IntType(32)
        power = builder.trunc(power, half_word)
        if "+avx512f" in context.codegen().magic_tuple()[2] and llvm_version_info >= (22,):
            # One instruction here, but a library call anywhere else.
            kind = ir.FunctionType(_DOUBLE, [_DOUBLE, half_word])
            ldexp = cgutils.get_or_insert_function(builder.module, kind, "llvm.ldexp.f64.i32")
            return builder.call(ldexp, [value, power])
        # Two factors, since one alone could overflow or be subnormal.
        half = builder.ashr(power, half_word(1))
        for part in (half, builder.sub(power, half)):
            biased = builder.zext(builder.add(part, half_word(1023)), _WORD)
            value = builder.fmul(value, builder.bitcast(builder.shl(biased, _WORD(52)), _DOUBLE))
        return value

    return types.float64(types.float64, types.int64), generate


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """The tuple of coefficients starts with the constant term.

    The odd and the even terms run side by side through Horner's rule, which halves the wait.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[1], i) for i in range(len(coefficients))]
        square = builder.fmul(arguments[0], arguments[0])
        odd, even = (
            reduce(lambda total, term: _fused(builder, total, square, term), reversed(half))
            for half in (terms[1::2], terms[2::2])
        )
        return _fused(builder, _fused(builder, even, arguments[0], odd), arguments[0], terms[0])

    return x(x, coefficients), generate


@intrinsic(prefer_literal=True)
def scratch(_: Any, size: Any, kind: Any) -> Any:
    """Room on the stack for a fixed number of values of this type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_value_type(kind.instance_type)
        room = cgutils.alloca_once(builder, element, size.literal_value)
        room.align = 64
        return room

    return types.CPointer(kind.instance_type)(size, kind), generate


@intrinsic
def reinterpret(_: Any, value: Any, kind: Any) -> Any:
    """The same bits as another type of the same size."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(kind.instance_type))

    return kind.instance_type(value, kind), generate
