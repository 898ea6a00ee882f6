"""Single machine operations for kernels.

Each is written straight into its caller. numba's own ways to say them, such as `view`, are
functions that it compiles apart, for some hundredths of a second each.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from rarecast_workers.numerics.compiled import CACHE_LINE_BYTES

_FLOATS = types.CPointer(types.float64)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """From the arguments' types, `definition` gives a signature and what emits the code."""
    return cast(Callable[..., Any], extending.intrinsic(definition))


def _bit_cast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(context: Any, number: Any) -> Any:
    """A float's bits, as a signed integer."""
    return types.int64(types.float64), _bit_cast


@intrinsic
def from_bits(context: Any, bits: Any) -> Any:
    """The float that has a 64-bit integer's bits."""
    return types.float64(bits), _bit_cast


@intrinsic
def floats_at(context: Any, address: Any) -> Any:
    """An address, as a pointer to floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_FLOATS))

    return _FLOATS(address), emit


@intrinsic
def start_of(context: Any, array: Any) -> Any:
    """A pointer to a contiguous array of floats. Any other array is refused."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return (_FLOATS(array), emit) if array.is_c_contig and array.dtype == types.float64 else None


@intrinsic
def is_same(context: Any, one: Any, other: Any) -> Any:
    """Whether two pointers are equal."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_unsigned("==", *args)

    return types.boolean(_FLOATS, _FLOATS), emit


@intrinsic
def zeros_on_the_stack(context: Any, count: Any) -> Any:
    """A pointer to a few floats, which last until the kernel returns. Their count is a constant."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = ir.Constant(ir.ArrayType(ir.DoubleType(), count.literal_value), None)
        floats = cgutils.alloca_once_value(builder, zeros)
        floats.align = CACHE_LINE_BYTES
        return builder.bitcast(floats, context.get_value_type(_FLOATS))

    return (_FLOATS(count), emit) if isinstance(count, types.IntegerLiteral) else None


@intrinsic
def call_at(context: Any, address: Any, argument: Any) -> Any:
    """Calls a function that `address_of` compiled for the argument's type. It must not raise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.call_conv.get_function_type(types.void, [argument])
        function = builder.inttoptr(args[0], kind.as_pointer())
        context.call_conv.call_function(builder, function, types.void, [argument], args[1:])
        return context.get_dummy_value()

    return types.void(address, argument), emit
