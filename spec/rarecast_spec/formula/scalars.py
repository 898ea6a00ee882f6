"""Elementwise forms that take more than one record: `sign`, `round`, `//`, `%` and `interp`."""

import numpy as np

from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.graph import Graph
from rarecast_spec.formula.node import Node, is_number
from rarecast_spec.formula.shapes import Vector
from rarecast_spec.formula.syntax import FormulaError

# A float has no more.
_MOST_DIGITS = 15


def sign(graph: Graph, x: Node) -> Node:
    """1, 0 or -1, as two flags, in which analyses see the branches."""
    return graph.apply("subtract", graph.apply("greater", x, 0), graph.apply("less", x, 0))


def rounded(graph: Graph, x: Node, digits: Node) -> Node:
    """x to so many decimals, or to tens, hundreds and so on if that is negative."""
    if not (is_number(digits) and digits.value in range(-_MOST_DIGITS, _MOST_DIGITS + 1)):
        raise FormulaError(
            "digits in round(x, digits) must be a constant whole number "
            f"from -{_MOST_DIGITS} to {_MOST_DIGITS}"
        )
    # Both are products, since a quotient has no exact decimals.
    scale, unit = (float(f"1e{side * int(digits.value)}") for side in (1, -1))
    units = graph.apply("round", graph.apply("multiply", x, scale))
    return graph.exact(graph.apply("multiply", units, unit))


def divided(op: str, graph: Graph, a: Node, b: Node) -> Node:
    """a // b or a % b, in whole units of the last decimal if both have exact decimals."""
    scale = 10.0 ** (widest(a.decimals, b.decimals) or 0)
    return graph.apply(op, a, b, tables=[graph.constant(scale)])


def interpolated(graph: Graph, x: Node, xs: Node, ys: Node) -> Node:
    """The line through the points (xs, ys), flat past its ends."""
    for name, table in (("xs", xs), ("ys", ys)):
        if not (table.is_constant and isinstance(table.shape, Vector)):
            raise FormulaError(
                f"{name} in interp(x, xs, ys) must be a constant list, such as [0, 1, 5] or "
                "a table's column; for a random curve, multiply by a random factor"
            )
        if not np.isfinite(table.value).all():
            raise FormulaError(f"{name} in interp(x, xs, ys) must be finite; it is flat past them")
    if xs.shape != ys.shape:
        raise FormulaError(
            f"xs in interp(x, xs, ys) is {xs.shape}, and ys {ys.shape}; match their lengths"
        )
    if xs.value.size == 1:
        raise FormulaError("interp needs two or more points; for one, write its value")
    if (falls := np.flatnonzero(np.diff(xs.value) <= 0)).size:
        row = falls[0] + 1
        raise FormulaError(
            f"xs in interp(x, xs, ys) must rise, and item {row} is {xs.value[row]:.12g} after "
            f"{xs.value[row - 1]:.12g}; put the points in order, and give each x once"
        )
    return _with_flat_ends(graph, x, xs, ys)


def _with_flat_ends(graph: Graph, x: Node, xs: Node, ys: Node) -> Node:
    """Each flat end is written as a branch, so that a survey seeks the slope that lies beyond."""
    curve = graph.apply("interp", x, tables=[xs, ys])
    sloping = np.flatnonzero(np.diff(ys.value))
    if not sloping.size:
        return curve
    for side, knot in (("less", sloping[-1] + 1), ("greater", sloping[0])):
        curve = graph.apply("where", graph.apply(side, x, xs.value[knot]), curve, ys.value[knot])
    return curve
