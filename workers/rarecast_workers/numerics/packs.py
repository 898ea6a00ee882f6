"""Straight-line helpers of kernels, on single numbers or on packs that fill a vector register.

A `traced` function is not compiled. It is run once on stand-ins, which write each operation into
the kernel that calls it. That takes no time beside numba's inlining, and it can say what LLVM does
not find: a loop that reads a table stays scalar, or uses gathers, which many processors run slowly.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# As many doubles as fill an AVX2 register.
PACK = 4

_FLOAT, _WORD = ir.DoubleType(), ir.IntType(64)
_ITEM_BYTES = 8


def traced(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Lets kernels call a function that has no branch, and returns the numba type `result`.

    It gets a `Value` for each 64-bit number, and a `Pointer` for each pointer or contiguous array.
    """

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        def generic(template: Any, kinds: Any, keywords: Any) -> Any:
            is_strided = any(isinstance(k, types.Array) and not k.is_c_contig for k in kinds)
            return None if is_strided else result(*map(types.unliteral, kinds))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def stand_in(kind: Any, code: Any) -> Value | Pointer:
                if isinstance(kind, types.Array):
                    return Pointer(builder, context.make_array(kind)(context, builder, code).data)
                return (Pointer if isinstance(kind, types.CPointer) else Value)(builder, code)

            value = function(*map(stand_in, signature.args, args))
            return context.get_dummy_value() if value is None else value.code

        typing = type(function.__name__, (AbstractTemplate,), {"key": function, "generic": generic})
        infer_global(function, types.Function(typing))
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _operator(of_floats: str | None, of_words: str | None = None, *how: str) -> Any:
    """A method that writes one instruction, by the builder's method of either name."""

    def method(self: "Value", other: Any) -> "Value":
        name = of_floats if self.item == _FLOAT else of_words
        assert name
        return Value(self.builder, getattr(self.builder, name)(*how, *self.matched(other)))

    return method


class Value:
    """A float, an unsigned word or a flag, or a pack of them. Beside a pack, one is repeated."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder = builder
        self.code = code
        is_pack = isinstance(code.type, ir.VectorType)
        self.width: int = code.type.count if is_pack else 1
        self.item = code.type.element if is_pack else code.type

    __add__ = __radd__ = _operator("fadd", "add")
    __sub__ = _operator("fsub", "sub")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __and__ = _operator(None, "and_")
    __or__ = _operator(None, "or_")
    __xor__ = _operator(None, "xor")
    __lshift__ = _operator(None, "shl")
    __rshift__ = _operator(None, "lshr")
    __lt__ = _operator("fcmp_ordered", "icmp_unsigned", "<")
    __gt__ = _operator("fcmp_ordered", "icmp_unsigned", ">")
    equals = _operator("fcmp_ordered", None, "==")

    def __bool__(self) -> bool:
        raise TypeError("a traced function cannot branch; use `choose`")

    def __abs__(self) -> "Value":
        return (self.as_bits() & (2**63 - 1)).as_float()

    def __getitem__(self, place: int) -> "Value":
        return Value(self.builder, self.builder.extract_element(self.code, _WORD(place)))

    def constant(self, number: float) -> "Value":
        """A number, of the same kind and width."""
        return Value(self.builder, Value(self.builder, self.item(number))._repeated(self.width))

    def as_bits(self) -> "Value":
        return self._cast("bitcast", _WORD)

    def as_float(self) -> "Value":
        """The float that has these bits."""
        return self._cast("bitcast", _FLOAT)

    def whole_part(self) -> tuple["Value", "Value"]:
        """That of a float from 0 to 2^31, as a word and as a float."""
        whole = self._cast("fptosi", ir.IntType(32))
        return whole._cast("zext", _WORD), whole._cast("sitofp", _FLOAT)

    def all(self) -> "Value":
        """Whether each flag of a pack is set."""
        flags = self.builder.bitcast(self.code, ir.IntType(self.width))
        return Value(self.builder, self.builder.icmp_signed("==", flags, flags.type(-1)))

    def as_word(self) -> "Value":
        """A pack of flags, as the lowest bits of a word."""
        flags = self.builder.bitcast(self.code, ir.IntType(self.width))
        return Value(self.builder, self.builder.zext(flags, _WORD))

    def choose(self, if_set: Any, otherwise: "Value") -> "Value":
        """One or the other, by this flag."""
        unset_code, set_code = otherwise.matched(if_set)
        return Value(self.builder, self.builder.select(self.code, set_code, unset_code))

    def at_most(self, limit: Any) -> "Value":
        """The lesser of the two, or this if either is NaN."""
        return (self > limit).choose(limit, self)

    def at_least(self, limit: Any) -> "Value":
        """The greater of the two, or this if either is NaN."""
        return (self < limit).choose(limit, self)

    def matched(self, other: Any) -> tuple[Any, Any]:
        """The code of this and of a value or a constant, as two of one type."""
        if not isinstance(other, Value):
            other = self.constant(other)
        width = max(self.width, other.width)
        return self._repeated(width), other._repeated(width)

    def _repeated(self, width: int) -> Any:
        if self.width == width:
            return self.code
        empty = ir.VectorType(self.item, width)(None)
        first = self.builder.insert_element(empty, self.code, _WORD(0))
        return _shuffled(self.builder, first, first, [0] * width)

    def _cast(self, how: str, item: Any) -> "Value":
        kind = ir.VectorType(item, self.width) if self.width > 1 else item
        return Value(self.builder, getattr(self.builder, how)(self.code, kind))


class Pointer:
    """The place of some 64-bit numbers. An index is never checked, nor counted from the end."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder = builder
        self.code = code

    def __add__(self, index: Any) -> "Pointer":
        offset = index.code if isinstance(index, Value) else _WORD(index)
        return Pointer(self.builder, self.builder.gep(self.code, [offset]))

    def __getitem__(self, index: Any) -> Value:
        return Value(self.builder, self.builder.load((self + index).code))

    def __setitem__(self, index: Any, value: Value) -> None:
        """Stores a number, or a pack from there on."""
        place = self.builder.bitcast((self + index).code, value.code.type.as_pointer())
        self.builder.store(value.code, place, align=_ITEM_BYTES)

    def pack(self, width: int = PACK) -> Value:
        """The numbers from here on. A wider pack takes several registers, which work in turn."""
        kind = ir.VectorType(self.code.type.pointee, width)
        place = self.builder.bitcast(self.code, kind.as_pointer())
        return Value(self.builder, self.builder.load(place, align=_ITEM_BYTES))


def looped(count: Value, turn: Callable[..., Sequence[Value]], *state: Value) -> list[Value]:
    """The state after `count` turns, each of which is `state = turn(its number, *state)`."""
    builder = count.builder
    places = [cgutils.alloca_once_value(builder, each.code) for each in state]

    def latest() -> list[Value]:
        return [Value(builder, builder.load(place)) for place in places]

    with cgutils.for_range(builder, count.code) as loop:
        for each, place in zip(turn(Value(builder, loop.index), *latest()), places, strict=True):
            builder.store(each.code, place)
    return latest()


def two_columns(rows: Sequence[Pointer], first: int) -> tuple[Value, Value]:
    """Packs of column `first` and of the next, from `PACK` rows of a table, by one load a row."""
    builder = rows[0].builder
    pairs = [(row + first).pack(2).code for row in rows]
    even, odd = (_shuffled(builder, pairs[k], pairs[k + 2], [0, 1, 2, 3]) for k in range(2))
    left, right = (_shuffled(builder, even, odd, [k, k + 4, k + 2, k + 6]) for k in range(2))
    return Value(builder, left), Value(builder, right)


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(places))
