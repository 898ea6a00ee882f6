"""The elementary functions that a formula calls by name, item by item.

In a slope, `f` applies an operation, and y is the function's value at x.
"""

import math
from collections.abc import Callable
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


def function_of_one(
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


def slope(of: Callable[[Callable[..., Node], Node, Node], Node]) -> Callable[..., Node]:
    """The `derivative` rule, from dy/dx as a function of (f, x, y)."""
    return chain_rule(lambda f, x, y: (of(f, x, y),))


ELEMENTARY = (
    function_of_one(
        "abs",
        np.abs,
        decimals=widest,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("where", f("less", x, 0), -1, 1)),
        bounds=lambda node, x: intervals.magnitude(x),
        inverse=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    function_of_one(
        "sqrt",
        np.sqrt,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("divide", 0.5, y)),
        bounds=rising(np.sqrt),
        inverse=lambda y: y * y if y >= 0 else math.nan,
        support=rules.zero_at_zero,
        growth=rules.AT_MOST_LINEAR,
    ),
    function_of_one(
        "exp",
        np.exp,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: y),
        bounds=rising(np.exp),
        inverse=lambda y: math.log(y) if y > 0 else math.nan,
        support=None,
        growth=None,
    ),
    function_of_one(
        "log",
        np.log,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("divide", 1, x)),
        bounds=rising(np.log),
        inverse=lambda y: math.exp(y) if y < _LARGEST_EXPONENT else math.nan,
        support=None,
        growth=None,
    ),
    function_of_one(
        "log1p",
        np.log1p,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("divide", 1, f("add", x, 1))),
        bounds=rising(np.log1p),
        inverse=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    function_of_one(
        "expm1",
        np.expm1,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("add", y, 1)),
        bounds=rising(np.expm1),
        inverse=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    function_of_one(
        "sin",
        np.sin,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("cos", x)),
        bounds=lambda node, x: intervals.sine(x),
        inverse=None,
        support=None,
        growth=None,
    ),
    function_of_one(
        "cos",
        np.cos,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("negative", f("sin", x))),
        bounds=lambda node, x: intervals.sine((x[0] + math.pi / 2, x[1] + math.pi / 2)),
        inverse=None,
        support=None,
        growth=None,
    ),
    function_of_one(
        "tan",
        np.tan,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("add", 1, f("power", y, 2))),
        bounds=None,
        inverse=None,
        support=None,
        growth=None,
    ),
    function_of_one(
        "tanh",
        np.tanh,
        decimals=None,
        rounds_arguments=False,
        derivative=slope(lambda f, x, y: f("subtract", 1, f("power", y, 2))),
        bounds=rising(np.tanh),
        inverse=None,
        support=None,
        growth=None,
    ),
    function_of_one(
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
    function_of_one(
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
)
