"""X[i], X[i:j] and C.n: what each accepts, and the node that it makes."""

from dataclasses import replace

from rarecast_spec import limits
from rarecast_spec.errors import excerpt, suggest
from rarecast_spec.formula.graph import Graph
from rarecast_spec.formula.node import Node, Position, Slice, is_number
from rarecast_spec.formula.shapes import SCALAR, Paths, PerJump, Record, Vector
from rarecast_spec.formula.syntax import FormulaError

_COMPONENT = Record("a component of a chain", (("final", None), ("min", None), ("max", None)))


def index(graph: Graph, whole: Node, at: Node) -> Node:
    """X[i]: an item of a vector, or a component of a path in several dimensions."""
    position = _position(at)
    if isinstance(whole.shape, PerJump):
        return graph.node("jumps_index", [whole], SCALAR, Position(position))
    size = whole.shape.dimensions if isinstance(whole.shape, Paths) else _size_of(whole)
    if not -size <= position < size:
        raise FormulaError(f"index {position} is out of range; indices run from 0 to {size - 1}")
    if isinstance(whole.shape, Paths):
        path = whole.shape.path
        return graph.rows(whole, position % size * path.size, path)
    return graph.rows(whole, position % size, SCALAR)


def sliced(graph: Graph, whole: Node, lower: Node | None, upper: Node | None) -> Node:
    """X[i:j], where either end may be left out."""
    start, stop = (None if end is None else _position(end) for end in (lower, upper))
    if isinstance(whole.shape, PerJump):
        shape = replace(whole.shape, slices=(*whole.shape.slices, (start, stop)))
        return graph.node("jumps_slice", [whole], shape, Slice(start, stop))
    size = _size_of(whole)
    rows = range(size)[start:stop]
    if not rows or any(abs(end or 0) > size for end in (start, stop)):
        raise FormulaError(f"the slice is empty or out of range; take one within 0:{size}")
    return graph.rows(whole, rows.start, Vector(len(rows)))


def component(graph: Graph, whole: Node, name: str) -> Node:
    """C.n, which only a path functional such as final(C.n) can take."""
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


def _size_of(node: Node) -> int:
    if not isinstance(node.shape, Vector):
        remedy = "give it a `size`" if node.shape == SCALAR else node.shape.remedy(node.label)
        raise FormulaError(f"{node.label} is {node.shape}, and has no index; {remedy}")
    return node.shape.size
