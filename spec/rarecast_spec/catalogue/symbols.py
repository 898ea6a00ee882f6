"""Nodes that NumPy's arithmetic accepts, so that one expression serves constants and draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rarecast_spec.formula.graph import SCALAR, Graph, Node, Vector
from rarecast_spec.formula.shapes import times_of

# For each operation, the operand that changes nothing, and whether it may come first.
_NEUTRAL = {"add": (0, True), "subtract": (0, False), "multiply": (1, True), "divide": (1, False)}


@dataclass(frozen=True, eq=False)
class Symbol(NDArrayOperatorsMixin):
    """A node, on which an operator or a ufunc makes the graph's operation of the same name."""

    graph: Graph
    node: Node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> "Symbol":
        args = [node_of(self.graph, operand) for operand in operands]
        if ufunc.__name__ in _NEUTRAL:
            neutral, commutes = _NEUTRAL[ufunc.__name__]
            for kept, other in (args, args[::-1]) if commutes else (args,):
                is_no_wider = other.shape in (SCALAR, kept.shape)
                if other.is_constant and is_no_wider and np.all(np.equal(other.value, neutral)):
                    return Symbol(self.graph, kept)
        return Symbol(self.graph, self.graph.apply(ufunc.__name__, *args))


def node_of(graph: Graph, value: Any) -> Node:
    """The node of a symbol, a number or an array."""
    return value.node if isinstance(value, Symbol) else graph.constant(value)


def as_path(graph: Graph, value: Any, shape: Vector) -> Node:
    """The node of a vector, with the times of `shape`, which arithmetic on constants loses."""
    node = node_of(graph, value)
    return node if times_of(node.shape) == shape.times else graph.rows(node, 0, shape)
