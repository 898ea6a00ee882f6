"""Functions of one number that are given by constant tables: `v[I]` and `interp`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Operation, broadcast
from rarecast_spec.formula.operations.rules import chain_rule, flat

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph

# Neither a read from a table nor a step of a bisection is vectorised.
_PASSES_OF_A_READ = 4


def is_an_index(at: Any, size: int) -> Any:
    """A drawn index never counts from the end, since a -1 is more likely a slip."""
    return (at >= 0) & (at < size) & (at == np.floor(at))


def _lookup(at: Any, items: Any) -> Any:
    is_valid = is_an_index(at, len(items))
    return np.where(is_valid, items[np.where(is_valid, at, 0).astype(int)], math.nan)


def _range_of_table(items: Any) -> Range:
    return np.fmin.reduce(items), np.fmax.reduce(items)


def _range_of_interp(node: Node, x: Range) -> Range:
    """Its extremes are at the ends of the range, or at the knots between them."""
    xs, ys = (table.value for table in node.tables)
    low, high = np.broadcast_arrays(*x)
    at_ends = np.interp(low, xs, ys), np.interp(high, xs, ys)
    knots = np.stack([np.searchsorted(xs, end) for end in (low, high)], axis=-1)
    has_knots = knots[..., 0] < knots[..., 1]

    def extreme(of: np.ufunc) -> Any:
        of_knots = of.reduceat(np.append(ys, 0), knots.ravel())[::2].reshape(low.shape)
        return of(of(*at_ends), np.where(has_knots, of_knots, at_ends[0]))

    return extreme(np.minimum), extreme(np.maximum)


def _slope_of_interp(graph: Graph, node: Node, inner: Node) -> Node:
    xs, ys = node.tables
    slopes = graph.constant(np.append(np.diff(ys.value) / np.diff(xs.value), 0))
    place = graph.apply("interp", *node.args, tables=[xs, graph.constant(np.arange(xs.value.size))])
    of_piece = graph.apply("lookup", graph.apply("floor", place), tables=[slopes])
    outer = graph.apply("where", graph.apply("less", *node.args, xs.value[0]), 0, of_piece)
    return chain_rule(lambda *_: (outer,))(graph, node, inner)


LOOKUPS = (
    # An item of its table, or NaN for what is no index of it.
    Operation(
        name="lookup",
        parameters=("I",),
        shape=broadcast,
        evaluate=_lookup,
        cost=lambda node, numbers: _PASSES_OF_A_READ * numbers,
        is_event=lambda at, items: items.is_event,
        decimals=lambda at, items: items,
        rounds_arguments=True,
        derivative=flat,
        bounds=lambda node, at: _range_of_table(node.tables[0].value),
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=None,
        growth=None,
    ),
    # Its tables are the knots and the values there.
    Operation(
        name="interp",
        parameters=("x",),
        shape=broadcast,
        evaluate=np.interp,
        cost=lambda node, numbers: (
            _PASSES_OF_A_READ * (2 + math.log2(node.tables[0].value.size)) * numbers
        ),
        is_event=None,
        decimals=None,
        rounds_arguments=False,
        derivative=_slope_of_interp,
        bounds=_range_of_interp,
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=None,
        growth=None,
    ),
)
