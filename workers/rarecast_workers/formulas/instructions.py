"""The instructions of `machine`: for each operation, one loop over a tile.

Each is compiled apart, when a job first needs it. Products are rounded as NumPy rounds them, and
NaN spreads as `rarecast_spec.formula.operations` says.
"""

import math
from typing import Any

import numpy as np

from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats, inlined
from rarecast_workers.numerics.tiles import Instruction, Tile


def copy(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i]


def add(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i] + t.b[i]


def subtract(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i] - t.b[i]


def multiply(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i] * t.b[i]


def multiply_add(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i] * t.b[i] + t.c[i]


def subtract_product(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.c[i] - t.a[i] * t.b[i]


def divide(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i] / t.b[i]


def negative(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = -t.a[i]


def absolute(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = abs(t.a[i])


def sqrt(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = np.sqrt(t.a[i])


def floor(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = np.floor(t.a[i])


def ceil(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = np.ceil(t.a[i])


def rounded(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = np.rint(t.a[i])


def isnan(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = 0.0 if t.a[i] == t.a[i] else 1.0


def fill(t: Tile) -> None:
    x = t.a[0]
    for i in range(t.size):
        t.out[i] = x


def whole_power(t: Tile) -> None:
    """The exponent is a small constant, 2 or more."""
    exponent = np.int64(t.b[0])
    for i in range(t.size):
        t.out[i] = t.a[i] * t.a[i] * (t.a[i] if exponent & 1 else 1.0)
    for _ in range(1, exponent >> 1):
        for i in range(t.size):
            t.out[i] *= t.a[i] * t.a[i]


def exact(t: Tile) -> None:
    for i in range(t.size):
        x, scale = t.a[i], t.b[i]
        t.out[i] = np.rint(x * scale) / scale if abs(x * scale) < 2.0**52 else x


def minimum(t: Tile) -> None:
    for i in range(t.size):
        x, y = t.a[i], t.b[i]
        t.out[i] = x if (x < y) | (x != x) else y


def maximum(t: Tile) -> None:
    for i in range(t.size):
        x, y = t.a[i], t.b[i]
        t.out[i] = x if (x > y) | (x != x) else y


def compare(t: Tile) -> None:
    """Its table, `c`, has the outcomes for an `a` below `b`, equal to it and above it."""
    below, equal, above = t.c[0], t.c[1], t.c[2]
    for i in range(t.size):
        x, y = t.a[i], t.b[i]
        t.out[i] = below if x < y else above if x > y else equal if x == y else math.nan


@inlined
def _connect(t: Tile, undecided: float) -> None:
    """A first operand that decides it hides the second's NaN."""
    for i in range(t.size):
        x = 0.0 if t.a[i] == 0 else 1.0 if t.a[i] == t.a[i] else math.nan
        y = 0.0 if t.b[i] == 0 else 1.0 if t.b[i] == t.b[i] else math.nan
        t.out[i] = y if x == undecided else x


def both(t: Tile) -> None:
    _connect(t, 1.0)


def either(t: Tile) -> None:
    _connect(t, 0.0)


def opposite(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = 1.0 if t.a[i] == 0 else 0.0 if t.a[i] == t.a[i] else math.nan


def within(t: Tile) -> None:
    for i in range(t.size):
        t.out[i] = t.a[i] if (t.b[i] <= t.a[i]) & (t.a[i] <= t.c[i]) else math.nan


def where(t: Tile) -> None:
    for i in range(t.size):
        condition, x, y = t.a[i], t.b[i], t.c[i]
        t.out[i] = y if condition == 0 else x if condition == condition else math.nan


def look_up(t: Tile) -> None:
    """The table, `b`, is the number of items and then the items."""
    at, table, items = t.a, t.b, t.b[0]
    for i in range(t.size):
        is_an_index = (at[i] >= 0) & (at[i] < items) & (at[i] == np.floor(at[i]))
        item = table[np.int64(at[i] + 1 if is_an_index else 0.0)]
        t.out[i] = item if is_an_index else math.nan


def interpolate(t: Tile) -> None:
    """The table, `b`, is the number of knots, then their places, then their values."""
    table, knots = t.b, np.int64(t.b[0])
    for i in range(t.size):
        x = table[1] if t.a[i] < table[1] else t.a[i]
        # A bisection of fixed length, which has no branch to mispredict.
        left, pieces = 1, knots - 1
        while pieces > 1:
            half = pieces >> 1
            left += half * (table[left + half] <= x)
            pieces -= half
        x0, x1 = table[left], table[left + 1]
        y0, y1 = table[left + knots], table[left + knots + 1]
        t.out[i] = y1 if x >= x1 else (y1 - y0) / (x1 - x0) * (x - x0) + y0


@inlined
def _divide_whole(t: Tile, is_remainder: bool) -> None:
    scale = t.c[1]
    for i in range(t.size):
        x, y = t.a[i], t.b[i]
        if scale > 1:
            x, y = np.rint(x * scale), np.rint(y * scale)
        # Of whole numbers this is exact, and far faster than `divmod`.
        times = np.floor(x / y)
        rest = x - times * y
        are_whole = (x == np.floor(x)) & (y == np.floor(y)) & (abs(x) + abs(y) < 2.0**52)
        if y != 0 and not are_whole:
            times, rest = divmod(x, y)
        t.out[i] = rest / scale if is_remainder else times


def floor_divide(t: Tile) -> None:
    _divide_whole(t, False)


def remainder(t: Tile) -> None:
    _divide_whole(t, True)


# The next three take the tile as part of an array of (rows, lanes), where `b` gives the lanes.


def repeat_rows(t: Tile) -> None:
    """Fills the tile from a number for each row."""
    lanes = np.int64(t.b[0])
    for row in range(t.start // lanes, (t.start + t.size - 1) // lanes + 1):
        x = t.a[row]
        first, last = _part_in_row(t, row, lanes)
        for place in range(first, last):
            t.out[place - t.start] = x


def repeat_lanes(t: Tile) -> None:
    """Fills the tile from a number for each lane."""
    lanes = np.int64(t.b[0])
    for row in range(t.start // lanes, (t.start + t.size - 1) // lanes + 1):
        first, last = _part_in_row(t, row, lanes)
        for place in range(first, last):
            t.out[place - t.start] = t.a[place - row * lanes]


def add_rows(t: Tile) -> None:
    """Adds the tile to a total for each lane, which is complete only after the last tile."""
    lanes = np.int64(t.b[0])
    for row in range(t.start // lanes, (t.start + t.size - 1) // lanes + 1):
        first, last = _part_in_row(t, row, lanes)
        for place in range(first, last):
            lane = place - row * lanes
            t.out[lane] = (t.out[lane] if row else 0.0) + t.a[place - t.start]


@inlined
def _part_in_row(t: Tile, row: int, lanes: Any) -> tuple[int, int]:
    """The first place of the whole array that is in both the tile and the row, and the end."""
    return max(t.start, row * lanes), min(t.start + t.size, (row + 1) * lanes)


_OUTCOMES = {
    "less": np.array([1.0, 0.0, 0.0]),
    "less_equal": np.array([1.0, 1.0, 0.0]),
    "greater": np.array([0.0, 0.0, 1.0]),
    "greater_equal": np.array([0.0, 1.0, 1.0]),
    "equal": np.array([0.0, 1.0, 0.0]),
    "not_equal": np.array([1.0, 0.0, 1.0]),
}
"""The table with which `compare` is each comparison."""

FOR_OPERATION: dict[str, Instruction] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "negative": negative,
    "abs": absolute,
    "sqrt": sqrt,
    "floor": floor,
    "ceil": ceil,
    "round": rounded,
    "isnan": isnan,
    "whole_power": whole_power,
    "exact": exact,
    "minimum": minimum,
    "maximum": maximum,
    **dict.fromkeys(_OUTCOMES, compare),
    "and": both,
    "or": either,
    "not": opposite,
    "within": within,
    "where": where,
    "lookup": look_up,
    "interp": interpolate,
    "floor_divide": floor_divide,
    "remainder": remainder,
    "exp": vector_math.exp_of_tile,
    "log": vector_math.log_of_tile,
}
"""An elementwise operation that is listed here is run by its instruction."""


def tables_for(op: str, own: Floats | None) -> list[Floats]:
    """What follows an operation's arguments as operands: its own table, or else a comparison's."""
    table = _OUTCOMES.get(op, own)
    return [] if table is None else [table]
