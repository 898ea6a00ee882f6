"""Reductions of a vector, of shape (rows, lanes), to one row. Each spreads NaN."""

from collections.abc import Callable

import numpy as np

from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.numerics.compiled import Floats, kernel


@kernel
def _sum(values: Floats, divisor: float, out: Floats) -> None:
    rows = values.shape[0]
    for lane in range(out.size):
        out[lane] = 0
    # Four rows at a time spare three in four of the trips through `out`.
    for four in range(rows // 4):
        row = 4 * four
        for lane in range(out.size):
            total = out[lane] + values[row, lane] + values[row + 1, lane]
            out[lane] = total + values[row + 2, lane] + values[row + 3, lane]
    for row in range(rows // 4 * 4, rows):
        for lane in range(out.size):
            out[lane] += values[row, lane]
    for lane in range(0 if divisor == 1 else out.size):
        out[lane] /= divisor


@kernel
def _highest(values: Floats, sign: float, out: Floats) -> None:
    """The maximum, or the minimum for a sign of -1. NumPy's pays for a call on each row."""
    for lane in range(out.size):
        out[lane] = -np.inf
    for row in range(values.shape[0]):
        for lane in range(out.size):
            x, y = out[lane], sign * values[row, lane]
            out[lane] = x if (x > y) | (x != x) else y
    for lane in range(out.size):
        out[lane] *= sign


KERNELS: dict[str, Callable[[Floats, Floats], object]] = {
    "sum": lambda values, out: _sum(values, 1.0, out),
    "mean": lambda values, out: _sum(values, float(len(values)), out),
    "prod": lambda values, out: np.multiply.reduce(values, axis=0, out=out),
    "min": lambda values, out: _highest(values, -1.0, out),
    "max": lambda values, out: _highest(values, 1.0, out),
}


def reduction_for(op: str) -> Callable[[Floats, Floats], object]:
    """The operation's kernel, or else its record's NumPy function."""
    plain = OPERATIONS[op].evaluate
    assert plain
    return KERNELS.get(op, lambda values, out: np.copyto(out, plain(values)))
