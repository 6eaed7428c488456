"""The few machine operations that Numba does not expose."""

from typing import Any

from llvmlite import ir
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
    kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fma", [_DOUBLE], kind), operands)


@intrinsic
def fma(_: Any, factor: Any, other: Any, addend: Any) -> Any:
    """factor × other + addend, rounded once, and so the same on every machine."""
    return types.float64(*[types.float64] * 3), lambda c, builder, s, a: _fused(builder, *a)


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, unrolled. The tuple of coefficients starts with the constant term."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[1], i) for i in range(len(coefficients))]
        total = terms.pop()
        while terms:
            total = _fused(builder, total, arguments[0], terms.pop())
        return total

    return types.float64(types.float64, coefficients), generate
