"""X[i], X[i:j], A[i, j] and C.n: what each accepts, and the node that it makes."""

from dataclasses import replace
from math import inf

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rarecast_spec import limits
from rarecast_spec.errors import excerpt, suggest
from rarecast_spec.formula.arrays import check_cells
from rarecast_spec.formula.graph import Graph
from rarecast_spec.formula.node import Node, Position, Slice, is_number, rows_of
from rarecast_spec.formula.operations.lookups import is_an_index
from rarecast_spec.formula.shapes import SCALAR, Matrix, Paths, PerJump, Record, Vector
from rarecast_spec.formula.syntax import FormulaError

_COMPONENT = Record("a component of a chain", (("final", None), ("min", None), ("max", None)))


def index(graph: Graph, whole: Node, at: Node, written: str = "X[i]") -> Node:
    """X[i]: an item of a vector, a row of a matrix, or a component of a path in some dimensions.

    Of a vector, i may be a vector too. `written` is the text, for messages about a random i.
    """
    if isinstance(whole.shape, Matrix):
        return _rows_of_a_matrix(graph, whole, at, written)
    if not at.is_constant:
        return _at_random(graph, whole, at, written)
    if at.shape != SCALAR:
        return _gathered(graph, whole, at)
    if isinstance(whole.shape, PerJump):
        return graph.node("jumps_index", [whole], SCALAR, Position(_position(at)))
    if isinstance(whole.shape, Paths):
        path = whole.shape.path
        return graph.rows(whole, int(_within(at, whole.shape.dimensions)) * path.size, path)
    position = int(_within(at, _size_of(whole)))
    if whole.op == "sort" and whole.args[0].is_event:
        # Sorted flags only count, and methods force a count as a whole.
        ones = graph.apply("sum", whole.args[0])
        return graph.apply("greater_equal", ones, _size_of(whole) - position)
    return graph.rows(whole, position, SCALAR)


def cell(graph: Graph, matrix: Node, row: Node, column: Node, written: str) -> Node:
    """A[i, j]. Either may be random, and vectors of them are paired item by item."""
    if is_number(row):
        return index(graph, index(graph, matrix, row), column, written)
    if is_number(column):
        return index(graph, index(graph, transposed(graph, matrix), column), row, written)
    rows, columns = matrix.value.shape
    before = index(graph, graph.constant(np.arange(rows) * columns), row, written)
    within = index(graph, graph.constant(np.arange(columns)), column, written)
    at = graph.apply("add", before, within)
    return index(graph, graph.constant(matrix.value.ravel()), at, written)


def transposed(graph: Graph, matrix: Node) -> Node:
    """A.T."""
    if not isinstance(matrix.shape, Matrix):
        raise FormulaError(f"{matrix.label} is {matrix.shape}; only a matrix has columns")
    return graph.constant(matrix.value.T)


def _rows_of_a_matrix(graph: Graph, matrix: Node, at: Node, written: str) -> Node:
    rows, columns = matrix.value.shape
    if at.is_constant:
        chosen = _within(at, rows)
        check_cells(chosen.size, columns)
        return graph.constant(matrix.value[chosen])
    if at.shape != SCALAR:
        raise FormulaError(
            f"a matrix takes one random row at a time, not {at.shape}; name a column, as in A[I, 0]"
        )
    return cell(graph, matrix, at, graph.constant(np.arange(columns)), written)


def _gathered(graph: Graph, whole: Node, at: Node) -> Node:
    """The items of a vector at a constant vector of indices."""
    if isinstance(whole.shape, PerJump) and isinstance(at.shape, Vector):
        if at.shape.size > limits.COMPONENTS:
            raise FormulaError(f"list at most {limits.COMPONENTS} jumps; take more by a slice")
        return graph.apply("list", *(index(graph, whole, graph.constant(i)) for i in at.value))
    return graph.apply("take", whole, tables=[graph.constant(_within(at, _size_of(whole)))])


def _at_random(graph: Graph, whole: Node, at: Node, written: str) -> Node:
    if isinstance(whole.shape, PerJump | Paths):
        raise FormulaError(f"{whole.shape} takes only a constant index, as in {whole.label}[0]")
    size = _size_of(whole)
    if whole.is_constant:
        return graph.apply("lookup", at, tables=[whole], written=written)
    if at.shape != SCALAR:
        raise FormulaError(
            f"a random vector takes one random index at a time, not {at.shape}; "
            "choose item by item, as in where(I == 0, X[0], X[1])"
        )
    rows = graph.constant(np.arange(size))
    is_chosen = graph.apply("equal", _at_random(graph, rows, at, written), rows)
    return graph.apply("max", graph.apply("where", is_chosen, whole, 0 if whole.is_event else -inf))


def index_fault(node: Node, at: ArrayLike) -> str | None:
    """What is wrong, if the node is a v[I] and `at`, one sample of its argument, holds no index.

    An index that is NaN itself is the fault of something before it.
    """
    if node.op != "lookup":
        return None
    size = rows_of(node.tables[0])
    values = np.ravel(at)
    wrong = values[~(is_an_index(values, size) | np.isnan(values))]
    if not wrong.size:
        return None
    return (
        f"an index in {excerpt(node.written or 'v[I]')} is {wrong[0]:.12g}, and must be a whole "
        f"number from 0 to {size - 1}; keep it so with floor, min or max, or lengthen the list"
    )


def sliced(graph: Graph, whole: Node, lower: Node | None, upper: Node | None) -> Node:
    """X[i:j], where either end may be left out."""
    start, stop = (None if end is None else _position(end) for end in (lower, upper))
    if isinstance(whole.shape, PerJump):
        shape = replace(whole.shape, slices=(*whole.shape.slices, (start, stop)))
        return graph.node("jumps_slice", [whole], shape, Slice(start, stop))
    size = whole.shape.rows if isinstance(whole.shape, Matrix) else _size_of(whole)
    rows = range(size)[start:stop]
    if not rows or any(abs(end or 0) > size for end in (start, stop)):
        raise FormulaError(f"the slice is empty or out of range; take one within 0:{size}")
    if isinstance(whole.shape, Matrix):
        return graph.constant(whole.value[start:stop])
    return graph.rows(whole, rows.start, Vector(len(rows)))


def component(graph: Graph, whole: Node, name: str) -> Node:
    """C.n, which only a path functional such as final(C.n) can take; or A.T."""
    if name == "T" and isinstance(whole.shape, Matrix):
        return transposed(graph, whole)
    functionals = whole.shape.functionals if isinstance(whole.shape, Record) else ()
    names = [key.removeprefix("final.") for key, _ in functionals if key.startswith("final.")]
    if not names:
        raise FormulaError(f"{whole.label} is {whole.shape}; only a `markov_chain` has components")
    if name not in names:
        raise FormulaError(
            f"{whole.label} has no component {excerpt(name)}; {suggest(name, names)}"
        )
    return graph.node("component", [whole], _COMPONENT, name)


def _position(node: Node) -> int:
    if not (is_number(node) and node.value.is_integer()):
        raise FormulaError("an index must be a constant whole number, as in X[0]")
    if abs(node.value) > limits.WHOLE_NUMBER:
        raise FormulaError(f"index {node.value:g} is too large")
    return int(node.value)


def _within(at: Node, size: int) -> NDArray[np.int64]:
    """Constant indices as rows from 0. A negative one counts from the end."""
    if isinstance(at.shape, Matrix):
        raise FormulaError(f"an index is a number or a vector, not {at.shape}")
    positions = np.asarray(at.value)
    for fault, is_wrong in (
        ("is not a whole number", positions != np.floor(positions)),
        ("is out of range", (positions < -size) | (positions >= size)),
    ):
        if is_wrong.any():
            item = f", item {np.argmax(is_wrong)} of the indices," if positions.ndim else ""
            raise FormulaError(
                f"index {positions[is_wrong][0]:.16g}{item} {fault}; "
                f"indices run from 0 to {size - 1}"
            )
    return positions.astype(np.int64) % size


def _size_of(node: Node) -> int:
    if not isinstance(node.shape, Vector):
        remedy = "give it a `size`" if node.shape == SCALAR else node.shape.remedy(node.label)
        if node.op == "call":
            remedy = "read a simulator's output by its name, as in `y.stress`"
        raise FormulaError(f"{node.label} is {node.shape}, and has no index; {remedy}")
    return node.shape.size
