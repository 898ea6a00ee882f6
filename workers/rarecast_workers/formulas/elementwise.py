"""Elementwise operations. NumPy does most; kernels do those in which NumPy would lose a NaN."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from rarecast_spec.formula.operations import ELEMENTWISE
from rarecast_workers import vector_math
from rarecast_workers.compiled import Floats, kernel


@kernel
def _compare(below: float, equal: float, above: float, a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        x, y = a[i], b[i]
        out[i] = below if x < y else above if x > y else equal if x == y else math.nan


@kernel
def _where(condition: Floats, a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        c, x, y = condition[i], a[i], b[i]
        out[i] = y if c == 0 else x if c == c else math.nan


@kernel
def _logic(decisive: float, a: Floats, b: Floats, out: Floats) -> None:
    """`and` (0 is decisive) or `or` (1 is). A decisive first operand hides the second's NaN."""
    for i in range(out.size):
        x = 0.0 if a[i] == 0 else 1.0 if a[i] == a[i] else math.nan
        y = 0.0 if b[i] == 0 else 1.0 if b[i] == b[i] else math.nan
        out[i] = y if x == 1 - decisive else x


@kernel
def _not(a: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = 1.0 if a[i] == 0 else 0.0 if a[i] == a[i] else math.nan


@kernel
def _round(a: Floats, scale: Floats, out: Floats) -> None:
    for i in range(out.size):
        scaled = a[i] * scale[i]
        out[i] = np.rint(scaled) / scale[i] if abs(scaled) < 2.0**52 else a[i]


@kernel
def _spread_nan(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = out[i] if (a[i] == a[i]) & (b[i] == b[i]) else math.nan


def _power(a: Floats, b: Floats, out: Floats) -> None:
    """In IEEE arithmetic NaN^0 and 1^NaN are 1."""
    _spread_nan(a, b, np.power(a, b, out=out))


@kernel
def whole_power(exponent: int, a: Floats, out: Floats) -> None:
    """A small positive power as products, several times faster than `pow`."""
    for i in range(out.size):
        out[i] = a[i] * a[i]
    for _ in range(exponent - 2):
        for i in range(out.size):
            out[i] *= a[i]


KERNELS: dict[str, Callable[..., None]] = {
    "less": partial(_compare, 1.0, 0.0, 0.0),
    "less_equal": partial(_compare, 1.0, 1.0, 0.0),
    "greater": partial(_compare, 0.0, 0.0, 1.0),
    "greater_equal": partial(_compare, 0.0, 1.0, 1.0),
    "equal": partial(_compare, 0.0, 1.0, 0.0),
    "not_equal": partial(_compare, 1.0, 0.0, 1.0),
    "and": partial(_logic, 0.0),
    "or": partial(_logic, 1.0),
    "not": _not,
    "where": _where,
    "round": _round,
    "power": _power,
    "exp": vector_math.exp,
    "log": vector_math.log,
}
"""These take flat arrays of one size, with `out` last."""

UFUNCS: dict[str, np.ufunc] = {
    **{name: op for name, op in ELEMENTWISE.items() if isinstance(op, np.ufunc)},
    "normal_cdf": special.ndtr,
    "max_skipping_nan": np.fmax,
}
"""These broadcast."""
