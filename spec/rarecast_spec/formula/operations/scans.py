"""From a vector to one as long: running sums, products and extremes, and `sort`.

A NaN spreads to the later items of a running value, and to all items of a sorted vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.node import Node, rows_of
from rarecast_spec.formula.operations import rules
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Margins, MarginsOf, Operation
from rarecast_spec.formula.operations.vectors import (
    applied_to_slope,
    for_each_item,
    of_jumps,
    of_vector,
    over_items,
    range_of_items,
)
from rarecast_spec.formula.shapes import Shape, Vector

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph


def _same(vector: Node, *others: Node) -> Shape:
    return vector.shape


def _sorted(items: Any) -> Any:
    return np.where(np.isnan(items).any(axis=0), math.nan, np.sort(items, axis=0))


def _in_order_of(values: Any, keys: Any) -> Any:
    values, keys = np.broadcast_arrays(values, keys)
    return np.take_along_axis(values, np.argsort(keys, axis=0, kind="stable"), axis=0)


def _at_last(values: Any, flags: Any) -> Any:
    values, flags = np.broadcast_arrays(values, flags)
    rows = np.arange(len(flags)).reshape(-1, *(1,) * (flags.ndim - 1))
    return np.take_along_axis(values, np.maximum.accumulate(rows * (flags == 1), axis=0), axis=0)


def _cost_of_sorting(node: Node, numbers: float) -> float:
    """That of a sorting network: n (log2 n)^2 / 4 exchanges, of two passes each."""
    return numbers * (1 + math.log2(max(numbers, 1)) ** 2 / 2)


def _range_of_cumsum(node: Node, items: Range) -> Range:
    low, high = items
    return np.minimum(low, low * rows_of(node)), np.maximum(high, high * rows_of(node))


def _slope_of_cumprod(graph: Graph, node: Node, slope: Node) -> Node:
    """The running sum of slope over item, times the product, with no division by 0."""
    f = graph.apply
    is_zero = f("not", *node.args)
    nonzero = f("where", is_zero, 1, *node.args)
    zeros = over_items(graph, "cumsum", is_zero)
    with_none = over_items(graph, "cumsum", f("divide", slope, nonzero))
    with_one = over_items(graph, "cumsum", f("where", is_zero, slope, 0))
    factor = f("where", zeros, f("where", f("equal", zeros, 1), with_one, 0), with_none)
    return f("multiply", over_items(graph, "cumprod", nonzero), factor)


def _slope_of_record(graph: Graph, node: Node, slope: Node) -> Node:
    (vector,) = node.args
    is_record = graph.apply("equal", vector, node)
    return graph.apply("at_last", for_each_item(graph, slope, vector), is_record)


def _slope_of_sort(graph: Graph, node: Node, slope: Node) -> Node:
    (vector,) = node.args
    return graph.apply("in_order_of", for_each_item(graph, slope, vector), vector)


def _margins_of_sort(graph: Graph, node: Node, margins_of: MarginsOf) -> Margins:
    return rules.margins_from(graph, over_items(graph, "sort", margins_of(node.args[0]).inside))


def _running(
    name: str,
    step: np.ufunc,
    *,
    is_event: Callable[..., bool] | None,
    decimals: Callable[..., int | None] | None,
    derivative: Callable[..., Node],
    bounds: Callable[..., Range] | None,
    linear: Callable[[Node, Any], Any] | None,
    score: Callable[[Graph, Node, MarginsOf], Margins] | None,
    support: Callable[..., Node | None] | None,
) -> Operation:
    return of_vector(
        name,
        shape=_same,
        evaluate=partial(step.accumulate, axis=0),
        cost=rules.one_pass,
        is_event=is_event,
        decimals=decimals,
        derivative=derivative,
        bounds=bounds,
        linear=linear,
        score=score,
        support=support,
    )


def _any_so_far(graph: Graph, node: Node, items: Node | None) -> Node | None:
    return graph.apply("cummax", items) if items and isinstance(items.shape, Vector) else items


def _of_a_slope(name: str, evaluate: Callable[..., Any]) -> Operation:
    """Moves the items of a slope as another vector's were moved. No formula can name it."""
    operation = of_jumps(name, shape=_same, decimals=None, derivative=None)
    return replace(operation, parameters=("slopes", "X"), evaluate=evaluate)


def _over_jumps(operation: Operation, derivative: Callable[..., Node] | None) -> Operation:
    name = f"jumps_{operation.name}"
    plain = of_jumps(name, shape=_same, decimals=operation.decimals, derivative=derivative)
    return replace(plain, cost=operation.cost)


_CUMSUM = _running(
    "cumsum",
    np.add,
    is_event=None,
    decimals=widest,
    derivative=applied_to_slope,
    bounds=_range_of_cumsum,
    linear=lambda node, weight: [(node.args[0], np.cumsum(weight[::-1])[::-1])],
    score=None,
    support=_any_so_far,
)
_CUMPROD = _running(
    "cumprod",
    np.multiply,
    is_event=rules.if_all_are_events,
    decimals=None,
    derivative=_slope_of_cumprod,
    bounds=None,
    linear=None,
    score=rules.joined_by("cummin", "cummax"),
    support=rules.zero_at_zero,
)
_CUMMAX, _CUMMIN = (
    _running(
        name,
        step,
        is_event=rules.if_all_are_events,
        decimals=widest,
        derivative=_slope_of_record,
        bounds=range_of_items,
        linear=None,
        score=rules.joined_by(name, opposite),
        support=_any_so_far,
    )
    for name, step, opposite in (("cummax", np.maximum, "cummin"), ("cummin", np.minimum, "cummax"))
)
_SORT = of_vector(
    "sort",
    shape=lambda vector: Vector(rows_of(vector)),
    evaluate=_sorted,
    cost=_cost_of_sorting,
    is_event=rules.if_all_are_events,
    decimals=widest,
    derivative=_slope_of_sort,
    bounds=range_of_items,
    linear=None,
    score=_margins_of_sort,
    support=None,
)

SCANS = (
    _CUMSUM,
    _CUMPROD,
    _CUMMAX,
    _CUMMIN,
    _SORT,
    _over_jumps(_CUMSUM, applied_to_slope),
    _over_jumps(_CUMPROD, _slope_of_cumprod),
    _over_jumps(_CUMMAX, None),
    _over_jumps(_CUMMIN, None),
    _over_jumps(_SORT, None),
    _of_a_slope("in_order_of", _in_order_of),
    _of_a_slope("at_last", _at_last),
)
