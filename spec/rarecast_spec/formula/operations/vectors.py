"""Reductions and subscripts, of vectors of fixed size and of those over a process's jumps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.decimals import whole, widest
from rarecast_spec.formula.node import Node, rows_of
from rarecast_spec.formula.operations import rules
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import (
    Margins,
    MarginsOf,
    Operation,
    Weights,
    reduction,
)
from rarecast_spec.formula.shapes import SCALAR, PerJump, Shape, Vector

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph


def of_vector(
    name: str,
    *,
    shape: Callable[..., Shape] | None,
    evaluate: Callable[..., Any] | None,
    cost: Callable[[Node, float], float],
    is_event: Callable[..., bool] | None,
    decimals: Callable[..., int | None] | None,
    derivative: Callable[..., Node] | None,
    bounds: Callable[..., Range] | None,
    linear: Callable[[Node, Any], Weights] | None,
    score: Callable[[Graph, Node, MarginsOf], Margins] | None,
    support: Callable[..., Node | None] | None,
) -> Operation:
    """An operation on one vector of fixed size."""
    return Operation(
        name=name,
        parameters=("X",),
        shape=shape,
        evaluate=evaluate,
        cost=cost,
        is_event=is_event,
        decimals=decimals,
        rounds_arguments=False,
        derivative=derivative,
        bounds=bounds,
        linear=linear,
        inverse=None,
        inequality=None,
        score=score,
        support=support,
        growth=None,
    )


def of_jumps(
    name: str,
    *,
    shape: Callable[..., Shape] | None,
    decimals: Callable[..., int | None] | None,
    derivative: Callable[..., Node] | None,
) -> Operation:
    """An operation on a vector over jumps.

    Its length is random and may be 0, so the rules that count or bound rows do not apply.
    """
    return of_vector(
        name,
        shape=shape,
        evaluate=None,
        cost=rules.one_pass,
        is_event=None,
        decimals=decimals,
        derivative=derivative,
        bounds=None,
        linear=None,
        score=None,
        support=None,
    )


def over_items(graph: Graph, how: str, vector: Node) -> Node:
    """A reduction or a scan, of a vector of fixed or of random length."""
    return graph.apply(f"jumps_{how}" if isinstance(vector.shape, PerJump) else how, vector)


def for_each_item(graph: Graph, slope: Node, vector: Node) -> Node:
    """A vector's slope, repeated for each item and for each sample."""
    if slope.is_constant or slope.shape != vector.shape:
        return graph.apply("where", vector, slope, slope)
    return slope


def applied_to_slope(graph: Graph, node: Node, slope: Node) -> Node:
    """The derivative of a linear operation."""
    slopes = for_each_item(graph, slope, node.args[0])
    return graph.node(node.op, [slopes], node.shape, node.attributes)


def slope_of_extreme(graph: Graph, node: Node, slope: Node) -> Node:
    """The slope of the extreme item, or the mean slope of those that tie."""
    is_extreme = graph.apply("equal", node.args[0], node)
    total = over_items(graph, "sum", graph.apply("where", is_extreme, slope, 0))
    return graph.apply("divide", total, over_items(graph, "sum", is_extreme))


def _slope_of_product(graph: Graph, node: Node, slope: Node) -> Node:
    """The sum of each item's slope times the product of the others, with no division by 0."""
    (vector,) = node.args
    is_zero = graph.apply("not", vector)
    nonzero = graph.apply("where", is_zero, 1, vector)
    others = graph.apply("divide", over_items(graph, "prod", nonzero), nonzero)
    other_zeros = graph.apply("subtract", over_items(graph, "sum", is_zero), is_zero)
    terms = graph.apply("where", other_zeros, 0, graph.apply("multiply", slope, others))
    return over_items(graph, "sum", terms)


def range_of_items(node: Node, items: Range) -> Range:
    return items


def _range_of_sum(node: Node, items: Range) -> Range:
    rows = rows_of(node.args[0])
    return items[0] * rows, items[1] * rows


def _linear_sum(node: Node, weight: Any) -> Weights:
    (vector,) = node.args
    return [(vector, np.full(rows_of(vector), weight[0]))]


def _linear_mean(node: Node, weight: Any) -> Weights:
    return _linear_sum(node, weight / rows_of(node.args[0]))


def _linear_rows(node: Node, weight: Any) -> Weights:
    (vector,) = node.args
    weights = np.zeros(rows_of(vector))
    weights[node.position : node.position + weight.size] = weight
    return [(vector, weights)]


def any_item(graph: Graph, node: Node, items: Node | None) -> Node | None:
    """The support of a result that is 0 wherever all the items are."""
    if items and isinstance(items.shape, Vector):
        return graph.node("max", [items], SCALAR, is_event=True)
    return None


_ALL_ITEMS = rules.joined_by("min", "max")
_ANY_ITEM = rules.joined_by("max", "min")


def _quantifier(name: str, inside: str, outside: str) -> Operation:
    """`any` or `all` of flags over jumps. Of a fixed number of flags, they are `max` and `min`."""
    plain = of_jumps(name, shape=reduction, decimals=whole, derivative=rules.flat)
    return replace(plain, is_event=rules.always, score=rules.joined_by(inside, outside))


VECTORS = (
    of_vector(
        "sum",
        shape=reduction,
        evaluate=partial(np.sum, axis=0),
        cost=rules.one_pass,
        is_event=None,
        decimals=widest,
        derivative=applied_to_slope,
        bounds=_range_of_sum,
        linear=_linear_sum,
        score=None,
        support=any_item,
    ),
    of_vector(
        "mean",
        shape=reduction,
        evaluate=partial(np.mean, axis=0),
        cost=rules.one_pass,
        is_event=None,
        decimals=None,
        derivative=applied_to_slope,
        bounds=range_of_items,
        linear=_linear_mean,
        score=None,
        support=any_item,
    ),
    of_vector(
        "prod",
        shape=reduction,
        evaluate=partial(np.prod, axis=0),
        cost=rules.one_pass,
        is_event=rules.if_all_are_events,
        decimals=None,
        derivative=_slope_of_product,
        bounds=None,
        linear=None,
        score=_ALL_ITEMS,
        support=None,
    ),
    of_vector(
        "min",
        shape=reduction,
        evaluate=partial(np.min, axis=0),
        cost=rules.one_pass,
        is_event=rules.if_all_are_events,
        decimals=widest,
        derivative=slope_of_extreme,
        bounds=range_of_items,
        linear=None,
        score=_ALL_ITEMS,
        support=None,
    ),
    of_vector(
        "max",
        shape=reduction,
        evaluate=partial(np.max, axis=0),
        cost=rules.one_pass,
        is_event=rules.if_all_are_events,
        decimals=widest,
        derivative=slope_of_extreme,
        bounds=range_of_items,
        linear=None,
        score=_ANY_ITEM,
        support=None,
    ),
    # X[i] and X[i:j], and one component of a path in several dimensions.
    of_vector(
        "rows",
        shape=None,
        evaluate=None,
        cost=rules.free,
        is_event=rules.if_all_are_events,
        decimals=widest,
        derivative=applied_to_slope,
        bounds=range_of_items,
        linear=_linear_rows,
        score=rules.moved_alike,
        support=None,
    ),
    of_jumps("jumps_sum", shape=reduction, decimals=widest, derivative=applied_to_slope),
    of_jumps("jumps_mean", shape=reduction, decimals=None, derivative=applied_to_slope),
    of_jumps("jumps_prod", shape=reduction, decimals=None, derivative=_slope_of_product),
    of_jumps("jumps_min", shape=reduction, decimals=widest, derivative=slope_of_extreme),
    of_jumps("jumps_max", shape=reduction, decimals=widest, derivative=slope_of_extreme),
    of_jumps("jumps_count", shape=reduction, decimals=whole, derivative=rules.flat),
    _quantifier("jumps_any", "jumps_max", "jumps_min"),
    _quantifier("jumps_all", "jumps_min", "jumps_max"),
    of_jumps("jumps_index", shape=None, decimals=widest, derivative=applied_to_slope),
    of_jumps("jumps_slice", shape=None, decimals=widest, derivative=applied_to_slope),
)
