"""Lists, `@`, and the functions of whole vectors: what each accepts, and the node that it makes.

Where a few other operations say the same, it is those, so that every analysis sees through it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from rarecast_spec import limits
from rarecast_spec.formula.graph import Graph
from rarecast_spec.formula.node import Node, Slice, rows_of
from rarecast_spec.formula.operations.vectors import over_items
from rarecast_spec.formula.shapes import SCALAR, Matrix, Paths, PerJump, Vector
from rarecast_spec.formula.syntax import FormulaError


def listed(graph: Graph, items: Sequence[Node]) -> Node:
    """[a, b, ...]: a vector of numbers, or a matrix whose rows are constant vectors."""
    if not items:
        raise FormulaError("a list holds one or more numbers, as in [1, 2, X]")
    first = items[0].shape
    for row, item in enumerate(items):
        if item.shape != SCALAR and not (item.is_constant and isinstance(item.shape, Vector)):
            raise FormulaError(
                f"a list holds numbers, or the constant rows of a matrix, and item {row} is "
                f"{item.shape}; {item.shape.remedy(item.label)}"
            )
        if item.shape != first:
            raise FormulaError(
                f"item {row} of the list is {item.shape}, and item 0 is {first}; make them alike"
            )
    if first == SCALAR:
        return graph.apply("list", *items)
    check_cells(len(items), rows_of(items[0]))
    return graph.constant([item.value for item in items])


def product(graph: Graph, left: Node, right: Node) -> Node:
    """left @ right."""
    for side in (left, right):
        if side.shape == SCALAR:
            raise FormulaError("`@` takes vectors and matrices; multiply by one number with `*`")
    if isinstance(left.shape, Matrix) or isinstance(right.shape, Matrix):
        return _with_a_matrix(graph, left, right)
    for paths, weights in ((left, right), (right, left)):
        if isinstance(paths.shape, Paths) and weights.shape == Vector(paths.shape.dimensions):
            parts = enumerate(_components(graph, paths))
            terms = (graph.apply("multiply", graph.rows(weights, n, SCALAR), x) for n, x in parts)
            return reduce(partial(graph.apply, "add"), terms)
    return over_items(graph, "sum", graph.apply("multiply", left, right))


def _with_a_matrix(graph: Graph, left: Node, right: Node) -> Node:
    a, b = _axes_of(left), _axes_of(right)
    if a[-1] != b[0]:
        fits_swapped = len(a) != len(b) and a[0] == b[-1]
        raise FormulaError(
            f"cannot multiply {left.shape} by {right.shape}, since {a[-1]} is not {b[0]}; "
            + ("swap the two sides of `@`" if fits_swapped else "match their lengths")
        )
    if len(b) == 1:
        return graph.apply("matmul", right, tables=[left])
    if len(a) == 1:
        return graph.apply("matmul", left, tables=[graph.constant(right.value.T)])
    check_cells(a[0], b[1])
    with np.errstate(all="ignore"):
        return graph.constant(left.value @ right.value)


def _axes_of(factor: Node) -> tuple[int, ...]:
    shape = factor.shape
    if isinstance(shape, Matrix):
        return shape.rows, shape.columns
    if isinstance(shape, Vector):
        return (shape.size,)
    remedy = "use `*` and sum" if isinstance(shape, PerJump) else shape.remedy(factor.label)
    raise FormulaError(f"a matrix multiplies a vector of fixed size, not {shape}; {remedy}")


def check_cells(rows: int, columns: int) -> None:
    """Refuses a matrix that is too large, before it is made."""
    if rows * columns > limits.MADE_CELLS:
        raise FormulaError(
            f"a matrix has at most {limits.MADE_CELLS:,} cells, not {rows:,} by {columns:,}; "
            "make it smaller, or multiply by a vector first, as in A @ (B @ X)"
        )


def _components(graph: Graph, paths: Node) -> list[Node]:
    assert isinstance(paths.shape, Paths)
    path = paths.shape.path
    return [graph.rows(paths, n * path.size, path) for n in range(paths.shape.dimensions)]


def require_vector(node: Node, needed_by: str) -> Node:
    """The node, if it is a vector of fixed or of random length, or a path on a grid."""
    shape = node.shape
    if isinstance(shape, Vector | PerJump):
        return node
    if shape == SCALAR:
        remedy = "give it a `size`, or write a list such as [X, Y]"
    elif isinstance(shape, Paths):
        remedy = f"take one component, as in {needed_by}({node.label}[0])"
    else:
        remedy = shape.remedy(node.label)
    raise FormulaError(f"{needed_by} needs a vector, not {shape}; {remedy}")


def scan(name: str, graph: Graph, vector: Node) -> Node:
    """A running value, or `sort`."""
    return over_items(graph, name, require_vector(vector, name))


def differences(graph: Graph, vector: Node) -> Node:
    """Each item less the one before. It lines up with X[1:], and a path's has those times."""
    shape = require_vector(vector, "diff").shape
    if isinstance(shape, PerJump):
        later = replace(shape, slices=(*shape.slices, (1, None)))
        ends = (Slice(1, None), Slice(None, -1))
        return graph.apply(
            "subtract", *(graph.node("jumps_slice", [vector], later, e) for e in ends)
        )
    assert isinstance(shape, Vector)
    if shape.size == 1:
        raise FormulaError("diff needs two or more items; raise the `size` or `steps`")
    shorter = Vector(shape.size - 1, shape.times and shape.times[1:])
    return graph.apply("subtract", *(graph.rows(vector, first, shorter) for first in (1, 0)))


def truth_of(graph: Graph, node: Node) -> Node:
    """Whether each item is other than 0."""
    return node if node.is_event else graph.apply("not_equal", node, 0)


def quantified(name: str, graph: Graph, vector: Node) -> Node:
    """`any` or `all`."""
    flags = truth_of(graph, require_vector(vector, name))
    if isinstance(flags.shape, PerJump):
        return graph.apply(f"jumps_{name}", flags)
    return graph.apply("max" if name == "any" else "min", flags)


def norm(graph: Graph, vector: Node) -> Node:
    """The Euclidean length. Of a path in several dimensions, it is the path of that length."""
    if isinstance(vector.shape, Paths):
        squares = (graph.apply("power", each, 2) for each in _components(graph, vector))
        return graph.apply("sqrt", reduce(partial(graph.apply, "add"), squares))
    squared = graph.apply("power", require_vector(vector, "norm"), 2)
    return graph.apply("sqrt", over_items(graph, "sum", squared))
