"""`connected(edges, up, a, b)`: what it accepts, and the node that it makes."""

from typing import Any

import numpy as np

from rarecast_spec.formula.arrays import truth_of
from rarecast_spec.formula.graph import Graph
from rarecast_spec.formula.node import Node, is_number, rows_of
from rarecast_spec.formula.operations.networks import links_needed
from rarecast_spec.formula.shapes import Matrix, Vector
from rarecast_spec.formula.syntax import FormulaError


def connected(graph: Graph, args: list[Node]) -> Node:
    """Whether working links join two nodes, or all of them. A link works both ways."""
    if len(args) not in (2, 4):
        raise FormulaError(
            f"connected got {len(args)} argument(s); write connected(edges, up, a, b), "
            "or connected(edges, up) for all nodes"
        )
    edges, up, *ends = args
    pairs = _pairs_in(edges)
    if up.shape != Vector(len(pairs)):
        raise FormulaError(
            f"connected has {len(pairs)} edges, and `up` is {up.shape}; "
            f"give it one item for each, as with `size: {len(pairs)}`"
        )
    labels, numbers = np.unique(pairs, return_inverse=True)
    links = numbers.reshape(rows_of(up), 2)
    terminals = sorted({_number_of(end, labels) for end in ends} or range(labels.size))
    if len(terminals) == 1 or not links_needed(links.tolist(), terminals):
        return graph.constant(len(terminals) == 1)
    tables = [graph.constant(links), graph.constant(terminals)]
    return graph.apply("bottleneck", truth_of(graph, up), tables=tables)


def _pairs_in(edges: Node) -> Any:
    """A row for each link. Two rows of any other length are a table's two columns."""
    shape = edges.shape
    if not (isinstance(shape, Matrix) and 2 in (shape.rows, shape.columns)):
        raise FormulaError(
            f"the edges of connected are a constant list of pairs, not {shape}; "
            "write [[0, 1], [1, 2], ...], or a table's columns as [links.a, links.b]"
        )
    pairs = edges.value if shape.columns == 2 else edges.value.T
    is_whole = np.isfinite(pairs) & (pairs == np.floor(pairs))
    if not is_whole.all():
        link, end = np.argwhere(~is_whole)[0]
        raise FormulaError(
            f"edge {link} of connected has the node {pairs[link, end]:g}; "
            "label nodes with whole numbers"
        )
    return pairs


def _number_of(end: Node, labels: Any) -> int:
    if not is_number(end):
        raise FormulaError("a and b in connected(edges, up, a, b) must be constant node labels")
    if end.value not in labels:
        raise FormulaError(
            f"no edge has the node {end.value:.16g}; "
            f"take one of those in the edges, from {labels[0]:.16g} to {labels[-1]:.16g}"
        )
    return int(np.searchsorted(labels, end.value))
