"""The arithmetic operators, the least and the greatest of two numbers, and rounding.

In a derivative, `f` applies an operation and `y` is the node itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.decimals import of_product, widest
from rarecast_spec.formula.node import Node, is_number
from rarecast_spec.formula.operations import intervals, rules
from rarecast_spec.formula.operations.operation import Operation, Weights, broadcast
from rarecast_spec.formula.operations.rules import chain_rule, rising

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph


def round_to(value: Any, scale: Any) -> Any:
    """The nearest multiple of 1 / scale. From 2^52 on, every float is a whole number already."""
    return np.where(np.abs(value * scale) < 2**52, np.rint(value * scale) / scale, value)


def _linear_product(node: Node, weight: Any) -> Weights | None:
    a, b = node.args
    if b.is_constant:
        return [(a, weight * np.asarray(b.value))]
    return [(b, weight * np.asarray(a.value))] if a.is_constant else None


def _linear_quotient(node: Node, weight: Any) -> Weights | None:
    a, b = node.args
    return [(a, weight / np.asarray(b.value))] if b.is_constant else None


def _product_is_slow(node: Node, most_power: float) -> bool:
    return most_power >= 2 or any(arg.is_constant or arg.is_event for arg in node.args)


def _power_is_slow(node: Node, most_power: float) -> bool:
    exponent = node.args[1]
    return is_number(exponent) and 0 < exponent.value <= most_power


def _support_of_power(graph: Graph, node: Node, base: Node | None, _: Node | None) -> Node | None:
    exponent = node.args[1]
    return base if is_number(exponent) and exponent.value > 0 else None


def _support_of_clipped(beyond: str, sign: float) -> Callable[..., Node | None]:
    """The rule of max(x, c), for which the sign is 1, or of min(x, c)."""

    def rule(graph: Graph, node: Node, *supports: Node | None) -> Node | None:
        for bound, x, support in zip(node.args, node.args[::-1], supports[::-1], strict=True):
            if is_number(bound) and bound.value == 0:
                return graph.apply(beyond, x, 0)
            if is_number(bound) and sign * bound.value < 0:
                return support
        return None

    return rule


ARITHMETIC = (
    Operation(
        name="add",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.add,
        cost=rules.one_pass,
        is_event=None,
        decimals=widest,
        rounds_arguments=False,
        derivative=chain_rule(lambda f, a, b, y: (1, 1)),
        bounds=rising(np.add),
        linear=lambda node, weight: [(node.args[0], weight), (node.args[1], weight)],
        inverse=None,
        inequality=None,
        score=None,
        support=rules.union,
        growth=rules.AT_MOST_LINEAR,
    ),
    Operation(
        name="subtract",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.subtract,
        cost=rules.one_pass,
        is_event=lambda a, b: is_number(a) and a.value == 1 and b.is_event,
        decimals=widest,
        rounds_arguments=False,
        derivative=chain_rule(lambda f, a, b, y: (1, -1)),
        bounds=lambda node, a, b: (a[0] - b[1], a[1] - b[0]),
        linear=lambda node, weight: [(node.args[0], weight), (node.args[1], -weight)],
        inverse=None,
        inequality=None,
        score=lambda graph, node, margins_of: margins_of(node.args[1]).swapped(),
        support=rules.union,
        growth=rules.AT_MOST_LINEAR,
    ),
    Operation(
        name="negative",
        parameters=("x",),
        shape=broadcast,
        evaluate=np.negative,
        cost=rules.one_pass,
        is_event=None,
        decimals=widest,
        rounds_arguments=False,
        derivative=chain_rule(lambda f, x, y: (-1,)),
        bounds=lambda node, x: (-x[1], -x[0]),
        linear=lambda node, weight: [(node.args[0], -weight)],
        inverse=None,
        inequality=None,
        score=None,
        support=rules.zero_at_zero,
        growth=rules.AT_MOST_LINEAR,
    ),
    Operation(
        name="multiply",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.multiply,
        cost=rules.one_pass,
        is_event=rules.if_all_are_events,
        decimals=of_product,
        rounds_arguments=False,
        derivative=chain_rule(lambda f, a, b, y: (b, a)),
        bounds=lambda node, a, b: intervals.product(a, b),
        linear=_linear_product,
        inverse=None,
        inequality=None,
        score=rules.BOTH,
        support=rules.intersection,
        growth=rules.slow_if(_product_is_slow),
    ),
    Operation(
        name="divide",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.divide,
        cost=rules.one_pass,
        is_event=None,
        decimals=None,
        rounds_arguments=False,
        derivative=chain_rule(
            lambda f, a, b, y: (f("divide", 1, b), f("negative", f("divide", y, b)))
        ),
        bounds=lambda node, a, b: intervals.quotient(a, b),
        linear=_linear_quotient,
        inverse=None,
        inequality=None,
        score=None,
        support=rules.zero_at_zero,
        growth=rules.slow_if(lambda node, most_power: node.args[1].is_constant),
    ),
    Operation(
        name="power",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=rules.spreading_nan(np.power),
        cost=rules.one_pass,
        is_event=None,
        decimals=None,
        rounds_arguments=False,
        derivative=chain_rule(
            lambda f, a, b, y: (
                f("multiply", b, f("power", a, f("subtract", b, 1))),
                f("multiply", y, f("log", a)),
            )
        ),
        bounds=lambda node, a, b: intervals.power(a, b),
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=_support_of_power,
        growth=rules.slow_if(_power_is_slow),
    ),
    Operation(
        name="minimum",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.minimum,
        cost=rules.one_pass,
        is_event=rules.if_all_are_events,
        decimals=widest,
        rounds_arguments=False,
        derivative=chain_rule(lambda f, a, b, y: (f("less", a, b), f("greater_equal", a, b))),
        bounds=rising(np.minimum),
        linear=None,
        inverse=None,
        inequality=None,
        score=rules.BOTH,
        support=_support_of_clipped("less", -1),
        growth=rules.TURNS_WHERE_EQUAL,
    ),
    Operation(
        name="maximum",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.maximum,
        cost=rules.one_pass,
        is_event=rules.if_all_are_events,
        decimals=widest,
        rounds_arguments=False,
        derivative=chain_rule(lambda f, a, b, y: (f("greater", a, b), f("less_equal", a, b))),
        bounds=rising(np.maximum),
        linear=None,
        inverse=None,
        inequality=None,
        score=rules.EITHER,
        support=_support_of_clipped("greater", 1),
        growth=rules.TURNS_WHERE_EQUAL,
    ),
    # Only scores use it, and nothing analyses those.
    Operation(
        name="max_skipping_nan",
        parameters=("a", "b"),
        shape=broadcast,
        evaluate=np.fmax,
        cost=rules.one_pass,
        is_event=None,
        decimals=None,
        rounds_arguments=False,
        derivative=None,
        bounds=None,
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=None,
        growth=None,
    ),
    # Only `Graph.exact` makes it, to remove rounding error: in exact arithmetic it is just x.
    Operation(
        name="exact",
        parameters=("x", "scale"),
        shape=broadcast,
        evaluate=round_to,
        cost=rules.one_pass,
        is_event=None,
        decimals=widest,
        rounds_arguments=False,
        derivative=lambda graph, node, slope, _: slope,
        bounds=rising(round_to),
        linear=lambda node, weight: [(node.args[0], weight)],
        inverse=None,
        inequality=None,
        score=None,
        support=rules.zero_at_zero,
        growth=rules.AT_MOST_LINEAR,
    ),
)
