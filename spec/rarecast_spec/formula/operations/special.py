"""More functions of one number: other logarithms, angles, and the special functions.

In a slope, `f` applies an operation, and y is the function's value at x.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations import intervals, rules
from rarecast_spec.formula.operations.functions import function_of_one, slope
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Operation, broadcast
from rarecast_spec.formula.operations.rules import chain_rule, rising

_NORMAL_DENSITY_AT_ZERO = 0.3989422804014327
# Where lgamma is least, right of 0.
_TROUGH_OF_LGAMMA = 1.4616321449683623
# math.lgamma raises from about here on.
_OVERFLOW_OF_LGAMMA = 2.5e305
# From here on, the terms of digamma's asymptotic series below are enough for 15 digits.
_FAR_FOR_DIGAMMA = 16


def _of_each(function: Callable[[float], float], x: Any) -> Any:
    """NumPy lacks these functions. Python's own, mapped so, take a tenth of a second a million."""
    array = np.asarray(x, dtype=float)
    values = np.fromiter(map(function, array.ravel().tolist()), float, array.size)
    return values.reshape(array.shape)


def _erf(x: Any) -> Any:
    return _of_each(math.erf, x)


def _normal_cdf(x: Any) -> Any:
    return _of_each(math.erfc, np.negative(x) / math.sqrt(2)) / 2


def _normal_quantile(p: Any) -> Any:
    is_inside = (p > 0) & (p < 1)
    at_an_end = np.where(p == 0, -math.inf, np.where(p == 1, math.inf, math.nan))
    inside = _of_each(NormalDist().inv_cdf, np.where(is_inside, p, 0.5))
    return np.where(is_inside, inside, at_an_end)


def _lgamma(x: Any) -> Any:
    is_infinite = ((x <= 0) & (x == np.floor(x))) | (x > _OVERFLOW_OF_LGAMMA)
    finite = _of_each(math.lgamma, np.where(is_infinite, 1, x))
    return np.where(is_infinite, np.where(x == -math.inf, x, math.inf), finite)


def _digamma(x: Any) -> Any:
    """By reflection, the recurrence and the asymptotic series. It is NaN at a pole."""
    right = np.where(x > 0, x, 1 - x)
    far = right + _FAR_FOR_DIGAMMA
    series = np.polyval([1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12, 0], far**-2.0)
    value = np.log(far) - 0.5 / far - series - sum(1 / (right + k) for k in range(_FAR_FOR_DIGAMMA))
    reflected = np.where(x == np.floor(x), math.nan, value - math.pi / np.tan(math.pi * (x % 1)))
    return np.where(x > 0, value, reflected)


def _range_of_lgamma(node: Node, x: Range) -> Range:
    """Right of 0 it is convex. Left of it, it has poles."""
    low = _lgamma(np.clip(_TROUGH_OF_LGAMMA, *x))
    high = np.maximum(_lgamma(x[0]), _lgamma(x[1]))
    return np.where(x[0] >= 0, low, -math.inf), np.where(x[0] >= 0, high, math.inf)


def _on_the_unit_interval(x: Range) -> Range:
    return np.clip(x[0], -1, 1), np.clip(x[1], -1, 1)


def _normal_density(f: Callable[..., Node], x: Node, y: Node) -> Node:
    return f("multiply", _NORMAL_DENSITY_AT_ZERO, f("exp", f("multiply", -0.5, f("power", x, 2))))


def _slopes_of_an_angle(f: Callable[..., Node], y: Node, x: Node, angle: Node) -> tuple[Node, ...]:
    square = f("add", f("power", x, 2), f("power", y, 2))
    return f("divide", x, square), f("divide", f("negative", y), square)


def _smooth(
    name: str,
    evaluate: Callable[[Any], Any],
    *,
    derivative: Callable[..., Node] | None,
    bounds: Callable[..., Range] | None,
    inverse: Callable[[Any], Any] | None,
    support: Callable[..., Node | None] | None,
) -> Operation:
    """A function that keeps no decimals. Its `inverse` may give anything where there is none."""

    def checked_inverse(y: float) -> float:
        assert inverse
        with np.errstate(all="ignore"):
            x = float(inverse(np.float64(y)))
            return x if math.isfinite(x) and math.isclose(evaluate(x), y) else math.nan

    return function_of_one(
        name,
        evaluate,
        decimals=None,
        rounds_arguments=False,
        derivative=derivative,
        bounds=bounds,
        inverse=checked_inverse if inverse else None,
        support=support,
        growth=None,
    )


SPECIAL = (
    _smooth(
        "log10",
        np.log10,
        derivative=slope(lambda f, x, y: f("divide", 1 / math.log(10), x)),
        bounds=rising(np.log10),
        inverse=lambda y: 10**y,
        support=None,
    ),
    _smooth(
        "log2",
        np.log2,
        derivative=slope(lambda f, x, y: f("divide", 1 / math.log(2), x)),
        bounds=rising(np.log2),
        inverse=np.exp2,
        support=None,
    ),
    _smooth(
        "asin",
        np.arcsin,
        derivative=slope(lambda f, x, y: f("divide", 1, f("cos", y))),
        bounds=lambda node, x: tuple(map(np.arcsin, _on_the_unit_interval(x))),
        inverse=np.sin,
        support=rules.zero_at_zero,
    ),
    _smooth(
        "acos",
        np.arccos,
        derivative=slope(lambda f, x, y: f("divide", -1, f("sin", y))),
        bounds=lambda node, x: tuple(map(np.arccos, _on_the_unit_interval(x)[::-1])),
        inverse=None,
        support=None,
    ),
    _smooth(
        "atan",
        np.arctan,
        derivative=slope(lambda f, x, y: f("divide", 1, f("add", 1, f("power", x, 2)))),
        bounds=rising(np.arctan),
        inverse=np.tan,
        support=rules.zero_at_zero,
    ),
    Operation(
        name="atan2",
        parameters=("y", "x"),
        shape=broadcast,
        evaluate=np.arctan2,
        cost=rules.one_pass,
        is_event=None,
        decimals=None,
        rounds_arguments=False,
        derivative=chain_rule(_slopes_of_an_angle),
        bounds=lambda node, y, x: (-math.pi, math.pi),
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=None,
        growth=None,
    ),
    _smooth(
        "sinh",
        np.sinh,
        derivative=slope(lambda f, x, y: f("cosh", x)),
        bounds=rising(np.sinh),
        inverse=np.arcsinh,
        support=rules.zero_at_zero,
    ),
    _smooth(
        "cosh",
        np.cosh,
        derivative=slope(lambda f, x, y: f("sinh", x)),
        bounds=lambda node, x: tuple(map(np.cosh, intervals.magnitude(x))),
        inverse=None,
        support=None,
    ),
    _smooth(
        "erf",
        _erf,
        derivative=slope(
            lambda f, x, y: f("divide", 2 / math.sqrt(math.pi), f("exp", f("power", x, 2)))
        ),
        bounds=rising(_erf),
        # From the nearer end, which keeps the digits of a y that is close to 1.
        inverse=lambda y: np.copysign(_normal_quantile((1 - abs(y)) / 2), y) / math.sqrt(2),
        support=rules.zero_at_zero,
    ),
    _smooth(
        "lgamma",
        _lgamma,
        derivative=slope(lambda f, x, y: f("digamma", x)),
        bounds=_range_of_lgamma,
        inverse=None,
        support=None,
    ),
    _smooth(
        "normal_cdf",
        _normal_cdf,
        derivative=slope(_normal_density),
        bounds=rising(_normal_cdf),
        inverse=None,
        support=None,
    ),
    _smooth(
        "normal_quantile",
        _normal_quantile,
        derivative=slope(lambda f, x, y: f("divide", 1, _normal_density(f, y, x))),
        bounds=rising(_normal_quantile),
        inverse=_normal_cdf,
        support=None,
    ),
)

DIGAMMA = _smooth("digamma", _digamma, derivative=None, bounds=None, inverse=None, support=None)
"""The slope of `lgamma`. No formula can name it."""
