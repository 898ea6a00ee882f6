"""Kernels from a vector, of shape (rows, lanes), to another. Each works across the lanes."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from rarecast_workers.formulas.network import bottleneck
from rarecast_workers.numerics.compiled import Floats, Ints, inlined, kernel

ADD, MULTIPLY, MAXIMUM, MINIMUM = range(4)
RUNNING = {"cumsum": ADD, "cumprod": MULTIPLY, "cummax": MAXIMUM, "cummin": MINIMUM}

# Past this many rows, or short of this many lanes, NumPy sorts each lane faster than a network.
_MOST_ROWS_OF_A_NETWORK = 256
_FEWEST_LANES_OF_A_NETWORK = 16


@inlined
def _greater(x: float, y: float) -> float:
    return x if (x > y) | (x != x) else y


@inlined
def _lesser(x: float, y: float) -> float:
    return x if (x < y) | (x != x) else y


@kernel
def _running(how: int, values: Floats, out: Floats) -> None:
    lanes = out.shape[1]
    for lane in range(lanes):
        out[0, lane] = values[0, lane]
    for row in range(1, len(out)):
        before, item, now = out[row - 1], values[row], out[row]
        if how == ADD:
            for lane in range(lanes):
                now[lane] = before[lane] + item[lane]
        elif how == MULTIPLY:
            for lane in range(lanes):
                now[lane] = before[lane] * item[lane]
        elif how == MAXIMUM:
            for lane in range(lanes):
                now[lane] = _greater(before[lane], item[lane])
        else:
            for lane in range(lanes):
                now[lane] = _lesser(before[lane], item[lane])


@lru_cache(maxsize=64)
def _exchanges(rows: int) -> Ints:
    """The pairs of rows that Batcher's merge exchange compares, which sorts any input."""
    pairs = []
    top = bit = 1 << (rows - 1).bit_length() >> 1
    while bit:
        distance, wanted, half = bit, 0, top
        while distance:
            pairs += [(i, i + distance) for i in range(rows - distance) if i & bit == wanted]
            distance, wanted, half = half - bit, bit, half >> 1
        bit >>= 1
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


@kernel
def _exchange(pairs: Ints, out: Floats) -> None:
    """Every result depends on every item, so a NaN reaches them all."""
    for n in range(len(pairs)):
        low, high = out[pairs[n, 0]], out[pairs[n, 1]]
        for lane in range(low.size):
            x, y = low[lane], high[lane]
            low[lane], high[lane] = _lesser(x, y), _greater(x, y)


def _sort(values: Floats, out: Floats) -> None:
    rows, lanes = out.shape
    np.copyto(out, values)
    if rows <= _MOST_ROWS_OF_A_NETWORK and lanes >= _FEWEST_LANES_OF_A_NETWORK:
        _exchange(_exchanges(rows), out)
    else:
        out.sort(axis=0)
        out[:, np.isnan(out[-1])] = np.nan


def _take(rows: Floats) -> Callable[[Floats, Floats], object]:
    whole = rows.astype(np.int64)
    # The indices are valid, and with any mode but the default NumPy writes straight to `out`.
    return lambda values, out: values.take(whole, 0, out, "clip")


KERNELS: dict[str, Callable[..., Callable[[Floats, Floats], Any]]] = {
    **{name: partial(partial, _running, how) for name, how in RUNNING.items()},
    "sort": lambda: _sort,
    "take": _take,
    "bottleneck": bottleneck,
    "matmul": lambda matrix: partial(np.matmul, matrix),
}
"""Each makes a function of (values, out) from the operation's tables."""
