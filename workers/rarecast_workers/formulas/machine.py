"""One kernel that runs a list of elementwise instructions.

A row of NumPy calls pays for a trip through Python, and one through the cache, for each of them.
Here all instructions run on one small tile before the next. Each spreads NaN, as
`rarecast_spec.formula.operations` says.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic

from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats, Ints, address_of, aligned, exact_kernel

# A tile of an operand is 2 KiB, so that a dozen or so of them stay in the first-level cache.
TILE = 256
_BYTES = np.dtype(np.float64).itemsize
# As many as `where` has. An instruction that takes fewer is padded.
OPERANDS = 3

Op = IntEnum(
    "Op",
    "COPY FILL ADD SUBTRACT MULTIPLY DIVIDE NEGATIVE ABS SQRT FLOOR CEIL WHOLE_POWER EXACT MINIMUM "
    "MAXIMUM LESS LESS_EQUAL GREATER GREATER_EQUAL EQUAL NOT_EQUAL AND OR NOT WITHIN WHERE "
    "ROUND ISNAN LOOKUP INTERP FLOOR_DIVIDE REMAINDER EXP LOG REPEAT_ROWS REPEAT_LANES SUM",
)
OPCODES = {op.name.lower(): int(op) for op in Op if op < Op.REPEAT_ROWS}
"""An elementwise operation that has an instruction of its own name is run by it."""

# These are compiled with other options, in another file, and so are called by their addresses.
_CALLED: dict[int, Callable[..., None]] = {Op.EXP: vector_math.exp_at, Op.LOG: vector_math.log_at}

Item = TypeVar("Item")


def padded(operands: Sequence[Item], filler: Item) -> list[Item]:
    return [*operands, *[filler] * (OPERANDS - len(operands))]


def packed(tables: Sequence[Any]) -> Floats:
    """An operation's tables as its last operand: the size of the first, then each in turn."""
    return np.hstack([np.size(tables[0]), *tables])


class Operand(NamedTuple):
    """Numbers in `buffer`, from its start plus so many bytes for each place and each time step."""

    buffer: Floats
    bytes_a_place: int = _BYTES
    bytes_a_step: int = 0

    @classmethod
    def of(cls, buffer: Floats) -> "Operand":
        assert buffer.flags.c_contiguous and buffer.dtype == np.float64
        return cls(buffer)

    @classmethod
    def whole(cls, buffer: Floats) -> "Operand":
        """An operand that is the same at every place: a tile, or a table."""
        return cls.of(buffer)._replace(bytes_a_place=0)

    @classmethod
    def constant(cls, value: float) -> "Operand":
        return cls(_tile_of(float(value).hex()), 0)

    @classmethod
    def by_step(cls, rows: Floats) -> "Operand":
        """An operand that has a row for each time step; or, for FILL alone, a number."""
        return cls(rows, _BYTES if rows.ndim > 1 else 0, rows.strides[0])


@lru_cache(maxsize=1024)
def _tile_of(digits: str) -> Floats:
    """A tile full of one number, which comes as text so that 0.0 and -0.0 are different keys."""
    tile = aligned(TILE)
    tile.fill(float.fromhex(digits))
    return tile


class Instructions:
    """A step that works on `size` numbers in a row of each operand. `out` overlaps no other."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.is_open = True
        """Whether more may join it. A SUM is complete only after the last tile, so none can."""
        # The code holds bare addresses, so these keep their buffers alive.
        self._listed: list[tuple[int, list[Operand]]] = []
        self._tiles: dict[int, Floats] = defaultdict(lambda: aligned(TILE))
        self._last_to_write: dict[int, int] = {}
        self._passing: set[int] = set()
        self._code: Ints | None = None

    def add(self, op: int, operands: Sequence[Operand], out: Operand) -> None:
        self._last_to_write[id(out.buffer)] = len(self._listed)
        self._listed.append((op, [out, *padded(operands, out)]))
        self.is_open = op != Op.SUM
        self._code = None

    def writes(self, buffer: Floats) -> bool:
        return id(buffer) in self._last_to_write

    def forget(self, buffer: Floats) -> None:
        """Says that nothing later reads what it last wrote there, which can then stay in a tile."""
        if self.writes(buffer):
            self._passing.add(self._last_to_write.pop(id(buffer)))
            self._code = None

    def __call__(self, first_step: int = 0, steps: int = 1) -> None:
        if self._code is None:
            self._code = self._assembled()
        _run(self._code, self.size, first_step, steps)

    def _assembled(self) -> Ints:
        """A row for each operand of each instruction: the opcode, an address and its strides."""
        # NumPy is slow to give an address, and most buffers are named several times.
        buffers = {id(each.buffer): each.buffer for _, row in self._listed for each in row}
        addresses = {key: buffer.ctypes.data for key, buffer in buffers.items()}
        in_a_tile: dict[int, tuple[int, int, int]] = {}
        rows = []
        for number, (op, operands) in enumerate(self._listed):
            written = addresses[id(operands[0].buffer)]
            if number not in self._passing:
                in_a_tile.pop(written, None)
            elif written not in in_a_tile:
                in_a_tile[written] = self._tiles[written].ctypes.data, 0, 0
            for buffer, *strides in operands:
                address = addresses[id(buffer)]
                rows.append((op, *in_a_tile.get(address, (address, *strides))))
            if op in _CALLED:
                rows[-1] = (op, address_of(_CALLED[op]), 0, 0)
        return np.array(rows, dtype=np.int64).reshape(len(self._listed), 1 + OPERANDS, -1)


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(context: Any, address: Any) -> Any:
    """An address, as a pointer to floats."""
    kind = numba.types.CPointer(numba.types.float64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(kind))

    return kind(address), emit


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, address: Any, count: Any, values: Any, out: Any) -> Any:
    """Calls the function that `address_of` compiled there."""
    kind = numba.types.ExternalFunctionPointer(numba.types.void(count, values, out), None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], context.get_function_pointer_type(kind)), args[1:])
        return context.get_dummy_value()

    return numba.types.void(address, count, values, out), emit


@exact_kernel
def _run(code: Ints, size: int, first_step: int, steps: int) -> None:
    """Runs all the instructions on each tile, for each time step.

    `code[n, k]` is (opcode, address, bytes a place, bytes a step) for operand k of instruction n.
    Operand 0 is the result.
    """
    for start in range(0, size, TILE):
        count = min(TILE, size - start)
        for step in range(first_step, first_step + steps):
            for n in range(len(code)):
                out = _pointer(code[n, 0, 1] + start * code[n, 0, 2] + step * code[n, 0, 3])
                a = _pointer(code[n, 1, 1] + start * code[n, 1, 2] + step * code[n, 1, 3])
                b = _pointer(code[n, 2, 1] + start * code[n, 2, 2] + step * code[n, 2, 3])
                c = _pointer(code[n, 3, 1] + start * code[n, 3, 2] + step * code[n, 3, 3])
                op = code[n, 0, 0]
                if op < Op.EXP:
                    apply(op, count, out, a, b, c)
                elif op <= Op.LOG:
                    _call(code[n, 3, 1], count, a, out)
                else:
                    _by_rows(op, start, count, int(b[0]), out, a)


@exact_kernel
def _by_rows(op: int, start: int, count: int, lanes: int, out: Floats, a: Floats) -> None:
    """The instructions that take the tile from `start` as part of an array of (rows, lanes).

    REPEAT_ROWS fills it from a number for each row, and REPEAT_LANES from one for each lane. SUM
    adds it to a number for each lane. Unsigned indices let the loops vectorise.
    """
    row, lane = divmod(start, lanes)
    done = 0
    while done < count:
        length = min(lanes - lane, count - done)
        in_tile, in_row = np.uint64(done), np.uint64(lane)
        if op == Op.REPEAT_ROWS:
            x = a[row]
            for i in range(np.uint64(length)):
                out[in_tile + i] = x
        elif op == Op.REPEAT_LANES:
            for i in range(np.uint64(length)):
                out[in_tile + i] = a[in_row + i]
        else:
            for i in range(np.uint64(length)):
                out[in_row + i] = (out[in_row + i] if row else 0.0) + a[in_tile + i]
        row, lane, done = row + 1, 0, done + length


@exact_kernel
def apply(op: int, count: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    """One instruction, on arrays or on pointers. Each has its own loop, so that it vectorises."""
    if op == Op.MULTIPLY:
        for i in range(count):
            out[i] = a[i] * b[i]
    elif op == Op.ADD:
        for i in range(count):
            out[i] = a[i] + b[i]
    elif op == Op.SUBTRACT:
        for i in range(count):
            out[i] = a[i] - b[i]
    elif op == Op.DIVIDE:
        for i in range(count):
            out[i] = a[i] / b[i]
    elif op == Op.COPY:
        for i in range(count):
            out[i] = a[i]
    elif op == Op.FILL:
        x = a[0]
        for i in range(count):
            out[i] = x
    elif op == Op.NEGATIVE:
        for i in range(count):
            out[i] = -a[i]
    elif op == Op.ABS:
        for i in range(count):
            out[i] = abs(a[i])
    elif op == Op.SQRT:
        for i in range(count):
            out[i] = np.sqrt(a[i])
    elif op == Op.FLOOR:
        for i in range(count):
            out[i] = np.floor(a[i])
    elif op == Op.CEIL:
        for i in range(count):
            out[i] = np.ceil(a[i])
    elif op == Op.WHOLE_POWER:
        # The exponent is a small constant, 2 or more.
        pairs, is_odd = divmod(int(b[0]), 2)
        for i in range(count):
            out[i] = a[i] * a[i] * (a[i] if is_odd else 1.0)
        for _ in range(pairs - 1):
            for i in range(count):
                out[i] *= a[i] * a[i]
    elif op == Op.EXACT:
        for i in range(count):
            x, scale = a[i], b[i]
            out[i] = np.rint(x * scale) / scale if abs(x * scale) < 2.0**52 else x
    elif op == Op.MINIMUM:
        for i in range(count):
            x, y = a[i], b[i]
            out[i] = x if (x < y) | (x != x) else y
    elif op == Op.MAXIMUM:
        for i in range(count):
            x, y = a[i], b[i]
            out[i] = x if (x > y) | (x != x) else y
    elif op <= Op.NOT_EQUAL:
        below = 1.0 if op == Op.LESS or op == Op.LESS_EQUAL or op == Op.NOT_EQUAL else 0.0
        equal = 1.0 if op == Op.LESS_EQUAL or op == Op.GREATER_EQUAL or op == Op.EQUAL else 0.0
        above = 1.0 if op == Op.GREATER or op == Op.GREATER_EQUAL or op == Op.NOT_EQUAL else 0.0
        for i in range(count):
            x, y = a[i], b[i]
            out[i] = below if x < y else above if x > y else equal if x == y else math.nan
    elif op <= Op.OR:
        # A first operand that decides it hides the second's NaN.
        undecided = 1.0 if op == Op.AND else 0.0
        for i in range(count):
            x = 0.0 if a[i] == 0 else 1.0 if a[i] == a[i] else math.nan
            y = 0.0 if b[i] == 0 else 1.0 if b[i] == b[i] else math.nan
            out[i] = y if x == undecided else x
    elif op == Op.NOT:
        for i in range(count):
            out[i] = 1.0 if a[i] == 0 else 0.0 if a[i] == a[i] else math.nan
    elif op == Op.WITHIN:
        for i in range(count):
            out[i] = a[i] if (b[i] <= a[i]) & (a[i] <= c[i]) else math.nan
    elif op == Op.WHERE:
        for i in range(count):
            condition, x, y = a[i], b[i], c[i]
            out[i] = y if condition == 0 else x if condition == condition else math.nan
    elif op == Op.ROUND:
        for i in range(count):
            out[i] = np.rint(a[i])
    elif op == Op.ISNAN:
        for i in range(count):
            out[i] = 0.0 if a[i] == a[i] else 1.0
    elif op == Op.LOOKUP:
        _look_up(count, out, a, b)
    elif op == Op.INTERP:
        _interpolate(count, out, a, b)
    else:
        _divide(op == Op.REMAINDER, count, out, a, b, c[1])


@exact_kernel
def _look_up(count: int, out: Floats, at: Floats, table: Floats) -> None:
    size = table[0]
    for i in range(count):
        is_an_index = (at[i] >= 0) & (at[i] < size) & (at[i] == np.floor(at[i]))
        item = table[np.uint64(np.int64(at[i] + 1 if is_an_index else 0.0))]
        out[i] = item if is_an_index else math.nan


@exact_kernel
def _interpolate(count: int, out: Floats, at: Floats, table: Floats) -> None:
    """The table is the number of knots, then their places, then their values."""
    knots = int(table[0])
    for i in range(count):
        x = table[1] if at[i] < table[1] else at[i]
        # A bisection of fixed length, which has no branch to mispredict.
        left, pieces = 1, knots - 1
        while pieces > 1:
            half = pieces >> 1
            left += half * (table[np.uint64(left + half)] <= x)
            pieces -= half
        x0, x1 = table[np.uint64(left)], table[np.uint64(left + 1)]
        y0, y1 = table[np.uint64(left + knots)], table[np.uint64(left + knots + 1)]
        out[i] = y1 if x >= x1 else (y1 - y0) / (x1 - x0) * (x - x0) + y0


@exact_kernel
def _divide(
    is_remainder: bool, count: int, out: Floats, a: Floats, b: Floats, scale: float
) -> None:
    for i in range(count):
        x, y = (np.rint(a[i] * scale), np.rint(b[i] * scale)) if scale > 1 else (a[i], b[i])
        # Of whole numbers this is exact, and far faster than `divmod`.
        times = np.floor(x / y)
        rest = x - times * y
        are_whole = (x == np.floor(x)) & (y == np.floor(y)) & (abs(x) + abs(y) < 2.0**52)
        if y != 0 and not are_whole:
            times, rest = divmod(x, y)
        out[i] = rest / scale if is_remainder else times
