"""Vectors whose items are chosen or mixed linearly: a list, `X[[0, 2]]` and `A @ X`."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.decimals import of_product, widest
from rarecast_spec.formula.node import Node, rows_of
from rarecast_spec.formula.operations import intervals, rules
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Weights
from rarecast_spec.formula.operations.vectors import (
    any_item,
    applied_to_slope,
    of_vector,
    range_of_items,
)
from rarecast_spec.formula.shapes import SCALAR, Vector

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph

# BLAS keeps its sums in registers, so it does this many products in the time of one pass.
_PRODUCTS_A_PASS = 4


def _range_of_list(node: Node, *items: Range) -> Range:
    lows, highs = zip(*items, strict=True)
    return reduce(np.minimum, lows), reduce(np.maximum, highs)


def _support_of_list(graph: Graph, node: Node, *supports: Node | None) -> Node | None:
    return graph.apply("list", *(each or 1 for each in supports)) if any(supports) else None


def _linear_take(node: Node, weight: Any) -> Weights:
    (vector,), (rows,) = node.args, node.tables
    return [(vector, np.bincount(rows.value.astype(int), weight, rows_of(vector)))]


def _support_of_take(graph: Graph, node: Node, items: Node | None) -> Node | None:
    return graph.like(node, [items]) if items and items.shape != SCALAR else items


def _range_of_product(node: Node, items: Range) -> Range:
    """Each row is its positive weights times one item, plus its negative ones times another."""
    matrix = node.tables[0].value
    ups, downs = np.maximum(matrix, 0).sum(axis=1), np.minimum(matrix, 0).sum(axis=1)
    ends = np.asarray(items[0])[..., None], np.asarray(items[1])[..., None]
    up, down = (intervals.product((each, each), ends) for each in (ups, downs))
    return (up[0] + down[0]).min(axis=-1), (up[1] + down[1]).max(axis=-1)


_LIST = of_vector(
    "list",
    shape=lambda *items: Vector(len(items)),
    evaluate=lambda *items: np.stack(np.broadcast_arrays(*items)),
    cost=rules.one_pass,
    is_event=rules.if_all_are_events,
    decimals=widest,
    derivative=lambda graph, node, *slopes: graph.apply("list", *slopes),
    bounds=_range_of_list,
    linear=lambda node, weight: list(zip(node.args, weight[:, None], strict=True)),
    score=rules.joined_by("list", "list"),
    support=_support_of_list,
)

LINEAR_MAPS = (
    # [a, b, ...], of numbers that are not all constant.
    replace(_LIST, parameters=None),
    # Its table holds the row that each of its items is taken from.
    of_vector(
        "take",
        shape=lambda vector, rows: Vector(rows_of(rows)),
        evaluate=lambda items, rows: items[rows.astype(int)],
        cost=rules.one_pass,
        is_event=lambda vector, rows: vector.is_event,
        decimals=lambda vector, rows: vector,
        derivative=applied_to_slope,
        bounds=range_of_items,
        linear=_linear_take,
        score=rules.moved_alike,
        support=_support_of_take,
    ),
    # A @ X, where its table is A.
    of_vector(
        "matmul",
        shape=lambda vector, matrix: Vector(len(matrix.value)),
        evaluate=lambda items, matrix: np.tensordot(matrix, items, 1),
        cost=lambda node, numbers: numbers * (1 + rows_of(node.args[0]) / _PRODUCTS_A_PASS),
        is_event=None,
        decimals=of_product,
        derivative=applied_to_slope,
        bounds=_range_of_product,
        linear=lambda node, weight: [(node.args[0], weight @ node.tables[0].value)],
        score=None,
        support=any_item,
    ),
)
