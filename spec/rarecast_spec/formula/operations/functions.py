"""The functions that a formula calls by name, item by item.

In a slope, `f` applies an operation, and y is the function's value at x.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from rarecast_spec.formula.decimals import whole, widest
from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations import intervals, rules
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Growth, Operation, broadcast
from rarecast_spec.formula.operations.rules import chain_rule, rising

# exp overflows just short of 710.
_LARGEST_EXPONENT = 700
_NORMAL_DENSITY_AT_ZERO = 0.3989422804014327

_STANDARD_NORMAL = NormalDist()
_normal_cdf = np.vectorize(lambda x: math.erfc(-x / math.sqrt(2)) / 2, otypes=[float])


@np.vectorize(otypes=[float])
def _normal_quantile(p: float) -> float:
    if 0 < p < 1:
        return _STANDARD_NORMAL.inv_cdf(p)
    return math.copysign(math.inf, p - 0.5) if p in (0, 1) else math.nan


def _function(
    name: str,
    evaluate: Callable[[Any], Any],
    *,
    decimals: Callable[..., int | None] | None,
    rounds_arguments: bool,
    derivative: Callable[..., Node] | None,
    bounds: Callable[..., Range] | None,
    inverse: Callable[[float], float] | None,
    support: Callable[..., Node | None] | None,
    growth: Growth | None,
) -> Operation:
    """A function of one number that is neither linear nor an event. Any other is written whole."""
    return Operation(
        name=name,
        parameters=("x",),
        shape=broadcast,
        evaluate=evaluate,
        cost=rules.one_pass,
        is_event=None,
        decimals=decimals,
        rounds_arguments=rounds_arguments,
        derivative=derivative,
        bounds=bounds,
        linear=None,
        inverse=inverse,
        inequality=None,
        score=None,
        support=support,
        growth=growth,
    )


def _slope(of: Callable[[Callable[..., Node], Node, Node], Node]) -> Callable[..., Node]:
    return chain_rule(lambda f, x, y: (of(f, x, y),))


def _normal_density(f: Callable[..., Node], x: Node, y: Node) -> Node:
    return f("multiply", _NORMAL_DENSITY_AT_ZERO, f("exp", f("multiply", -0.5, f("power", x, 2))))


FUNCTIONS = (
    _function(
        "abs",
        np.abs,
        decimals=widest,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("where", f("less", x, 0), -1, 1)),
        bounds=lambda node, x: intervals.magnitude(x),
        inverse=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    _function(
        "sqrt",
        np.sqrt,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("divide", 0.5, y)),
        bounds=rising(np.sqrt),
        inverse=lambda y: y * y if y >= 0 else math.nan,
        support=rules.zero_at_zero,
        growth=rules.AT_MOST_LINEAR,
    ),
    _function(
        "exp",
        np.exp,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: y),
        bounds=rising(np.exp),
        inverse=lambda y: math.log(y) if y > 0 else math.nan,
        support=None,
        growth=None,
    ),
    _function(
        "log",
        np.log,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("divide", 1, x)),
        bounds=rising(np.log),
        inverse=lambda y: math.exp(y) if y < _LARGEST_EXPONENT else math.nan,
        support=None,
        growth=None,
    ),
    _function(
        "log1p",
        np.log1p,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("divide", 1, f("add", x, 1))),
        bounds=rising(np.log1p),
        inverse=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    _function(
        "expm1",
        np.expm1,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("add", y, 1)),
        bounds=rising(np.expm1),
        inverse=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    _function(
        "sin",
        np.sin,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("cos", x)),
        bounds=lambda node, x: intervals.sine(x),
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "cos",
        np.cos,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("negative", f("sin", x))),
        bounds=lambda node, x: intervals.sine((x[0] + math.pi / 2, x[1] + math.pi / 2)),
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "tan",
        np.tan,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("add", 1, f("power", y, 2))),
        bounds=None,
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "tanh",
        np.tanh,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("subtract", 1, f("power", y, 2))),
        bounds=rising(np.tanh),
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "floor",
        np.floor,
        decimals=whole,
        rounds_arguments=True,
        derivative=rules.flat,
        bounds=rising(np.floor),
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "ceil",
        np.ceil,
        decimals=whole,
        rounds_arguments=True,
        derivative=rules.flat,
        bounds=rising(np.ceil),
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "normal_cdf",
        _normal_cdf,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(_normal_density),
        bounds=rising(_normal_cdf),
        inverse=None,
        support=None,
        growth=None,
    ),
    _function(
        "normal_quantile",
        _normal_quantile,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope(lambda f, x, y: f("divide", 1, _normal_density(f, y, x))),
        bounds=rising(_normal_quantile),
        inverse=lambda y: float(_normal_cdf(y)),
        support=None,
        growth=None,
    ),
)
