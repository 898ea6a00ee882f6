"""Rules that several operations share, by the field of `Operation` that they fill."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Growth, Margins, MarginsOf

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph

# evaluate


def spreading_nan(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A function of two numbers, made to give NaN whenever either is NaN."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


# cost


def one_pass(node: Node, numbers: float) -> float:
    return numbers


def free(node: Node, numbers: float) -> float:
    return 0


# is_event


def always(*args: Node) -> bool:
    return True


def if_all_are_events(*args: Node) -> bool:
    return all(arg.is_event for arg in args)


# derivative


def flat(graph: Graph, node: Node, *slopes: Node) -> Node:
    """The slope of a step function, between its steps."""
    return graph.constant(0)


def chain_rule(partials: Callable[..., Sequence[Node | float]]) -> Callable[..., Node]:
    """The rule of y = op(*args), from `partials(graph.apply, *args, y)`: dy/d(each argument)."""

    def rule(graph: Graph, node: Node, *slopes: Node) -> Node:
        total = zero = graph.constant(0)
        for outer, inner in zip(partials(graph.apply, *node.args, node), slopes, strict=True):
            if inner is not zero:
                # Where the inside is flat, an infinite outer slope must not make NaN.
                term = graph.apply("where", inner, graph.apply("multiply", outer, inner), 0)
                total = term if total is zero else graph.apply("add", total, term)
        return total

    return rule


# bounds


def rising(function: Callable[..., Any]) -> Callable[..., Range]:
    """The rule of a function that never falls as any of its arguments rises."""

    def rule(node: Node, *ranges: Range) -> Range:
        lows, highs = zip(*ranges, strict=True)
        return function(*lows), function(*highs)

    return rule


# score


def margins_from(graph: Graph, margin: Node) -> Margins:
    """The margins of an event that holds where `margin` is above 0."""
    inside = lowest_if_nan(graph, margin)
    return Margins(inside, lowest_if_nan(graph, graph.apply("negative", margin)))


def lowest_if_nan(graph: Graph, margin: Node) -> Node:
    """An operand that `and` or `or` skips may be NaN, which must not spoil the other's score."""
    return graph.node("max_skipping_nan", [margin, graph.constant(-math.inf)], margin.shape)


def joined_by(inside: str, outside: str) -> Callable[[Graph, Node, MarginsOf], Margins]:
    """The rule that joins the arguments' margins by one operation, and their complements' by one.

    All of some events are as far off as the farthest, and any of them as near as the nearest.
    """

    def rule(graph: Graph, node: Node, margins_of: MarginsOf) -> Margins:
        insides, outsides = zip(*map(margins_of, node.args), strict=True)
        return Margins(graph.apply(inside, *insides), graph.apply(outside, *outsides))

    return rule


def moved_alike(graph: Graph, node: Node, margins_of: MarginsOf) -> Margins:
    """The rule of an operation that only selects items."""
    return Margins(*(graph.like(node, [each]) for each in margins_of(node.args[0])))


BOTH = joined_by("minimum", "maximum")
EITHER = joined_by("maximum", "minimum")

# support


def zero_at_zero(graph: Graph, node: Node, first: Node | None, *others: Node | None) -> Node | None:
    """The support of a result that is 0 wherever its first argument is."""
    return first


def intersection(graph: Graph, node: Node, a: Node | None, b: Node | None) -> Node | None:
    """The support of a result that is 0 wherever either argument is."""
    return graph.apply("and", a, b) if a and b else a or b


def union(graph: Graph, node: Node, a: Node | None, b: Node | None) -> Node | None:
    """The support of a result that is 0 wherever both arguments are."""
    return graph.apply("or", a, b) if a and b else None


# growth


def slow_if(is_slow: Callable[[Node, float], bool]) -> Growth:
    return Growth(turns=False, is_slow=is_slow)


AT_MOST_LINEAR = slow_if(lambda node, most_power: True)
TURNS_WHERE_EQUAL = AT_MOST_LINEAR._replace(turns=True)
