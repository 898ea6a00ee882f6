"""Reductions of a vector, of shape (rows, lanes), to one row. Each spreads NaN."""

from collections.abc import Callable

import numpy as np

from rarecast_workers.compiled import Floats, kernel


@kernel
def _sum(values: Floats, out: Floats) -> None:
    out[:] = 0
    for row in range(values.shape[0]):
        for lane in range(out.size):
            out[lane] += values[row, lane]


def _mean(values: Floats, out: Floats) -> None:
    _sum(values, out)
    np.divide(out, len(values), out=out)


def _by(ufunc: np.ufunc) -> Callable[[Floats, Floats], object]:
    return lambda values, out: ufunc.reduce(values, axis=0, out=out)


REDUCTIONS: dict[str, Callable[[Floats, Floats], object]] = {
    "sum": _sum,
    "mean": _mean,
    "prod": _by(np.multiply),
    "min": _by(np.minimum),
    "max": _by(np.maximum),
}
