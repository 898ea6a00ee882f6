"""What each operation means, in plain NumPy.

Constants are folded with these. The workers' faster kernels are tested against them.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]


def _spreading_nan(function: Operation) -> Operation:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _round(value: Any, scale: Any) -> Any:
    return np.where(np.abs(value * scale) < 2**52, np.rint(value * scale) / scale, value)


COMPARISONS: dict[str, Operation] = {
    name: _spreading_nan(getattr(np, name))
    for name in ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
}

LOGIC: dict[str, Operation] = {
    "and": lambda a, b: _where(a, _where(b, 1.0, 0.0), 0.0),
    "or": lambda a, b: _where(a, 1.0, _where(b, 1.0, 0.0)),
    "not": lambda a: _where(a, 0.0, 1.0),
}

FUNCTIONS: dict[str, Operation] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "normal_cdf": np.vectorize(lambda x: math.erfc(-x / math.sqrt(2)) / 2, otypes=[float]),
}

ELEMENTWISE: dict[str, Operation] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "power": _spreading_nan(np.power),
    "where": _where,
    "round": _round,
    **COMPARISONS,
    **LOGIC,
    **FUNCTIONS,
}

REDUCTIONS: dict[str, Operation] = {
    "sum": np.sum,
    "mean": np.mean,
    "prod": np.prod,
    "min": np.min,
    "max": np.max,
}

CONSTANTS = {"pi": math.pi, "inf": math.inf}
