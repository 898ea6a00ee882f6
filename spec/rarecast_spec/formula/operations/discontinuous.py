"""Functions that jump: `round`, `//`, `%` and `isnan`.

The table of `//` and of `%` is a scale: the power of 10 that makes both arguments whole numbers,
or 1 if there is none. So 0.3 // 0.1 is 3, as floor(0.3 * 10) is.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.decimals import whole, widest
from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations import intervals, rules
from rarecast_spec.formula.operations.functions import function_of_one
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Margins, MarginsOf, Operation, broadcast

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph

# Each takes the C library's fmod, which is not vectorised.
_PASSES_OF_A_DIVISION = 40


def _in_units(x: Any, scale: Any) -> Any:
    return np.rint(x * scale) if scale > 1 else x


def _floor_divide(a: Any, b: Any, scale: Any) -> Any:
    return np.floor_divide(_in_units(a, scale), _in_units(b, scale))


def _remainder(a: Any, b: Any, scale: Any) -> Any:
    return np.remainder(_in_units(a, scale), _in_units(b, scale)) / scale


def _range_of_floor_divide(node: Node, a: Range, b: Range) -> Range:
    """A rounded quotient may be just past a whole number that the true one is short of."""
    low, high = intervals.quotient(a, b)
    return np.ceil(low) - 1, np.ceil(high)


def _slope_of_remainder(graph: Graph, node: Node, of_a: Node, of_b: Node) -> Node:
    times = graph.apply("floor_divide", *node.args, tables=node.tables)
    return rules.chain_rule(lambda f, *_: (1, f("negative", times)))(graph, node, of_a, of_b)


def _margins_of_isnan(graph: Graph, node: Node, margins_of: MarginsOf) -> Margins:
    """No number is nearer to NaN than another, so the rest of the logic must set the score."""
    return rules.margins_from(graph, graph.apply("where", node, math.inf, -math.inf))


ROUND = function_of_one(
    "round",
    np.rint,
    decimals=whole,
    rounds_arguments=True,
    derivative=rules.flat,
    bounds=rules.rising(np.rint),
    inverse=None,
    support=rules.zero_at_zero,
    growth=None,
)

ISNAN = Operation(
    name="isnan",
    parameters=("x",),
    shape=broadcast,
    evaluate=lambda x: np.isnan(x).astype(float),
    cost=rules.one_pass,
    is_event=rules.always,
    decimals=whole,
    rounds_arguments=False,
    derivative=rules.flat,
    bounds=lambda node, x: (0.0, 1.0),
    linear=None,
    inverse=None,
    inequality=None,
    score=_margins_of_isnan,
    support=None,
    growth=None,
)

DIVISIONS = (
    Operation(
        name="floor_divide",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=_floor_divide,
        cost=lambda node, numbers: _PASSES_OF_A_DIVISION * numbers,
        is_event=None,
        decimals=whole,
        rounds_arguments=False,
        derivative=rules.flat,
        bounds=_range_of_floor_divide,
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
    # It has the sign of b, as in Python.
    Operation(
        name="remainder",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=_remainder,
        cost=lambda node, numbers: _PASSES_OF_A_DIVISION * numbers,
        is_event=None,
        decimals=widest,
        rounds_arguments=False,
        derivative=_slope_of_remainder,
        bounds=lambda node, a, b: (np.minimum(b[0], 0), np.maximum(b[1], 0)),
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=rules.zero_at_zero,
        growth=None,
    ),
)
