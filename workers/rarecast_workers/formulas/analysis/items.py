"""One item of a vector formula, as a formula of its own."""

from collections.abc import Collection

from rarecast_spec.formula.graph import SCALAR, Graph, Node
from rarecast_spec.formula.operations import OPERATIONS


def item_of(graph: Graph, vector: Node, position: int) -> Node:
    """vector[position], written in the items of what the vector is computed from."""
    if vector.is_view:
        return item_of(graph, vector.args[0], vector.position + position)
    if vector.shape == SCALAR:
        return vector
    if OPERATIONS[vector.op].is_elementwise:
        items = [
            arg if arg.shape == SCALAR else item_of(graph, arg, position) for arg in vector.args
        ]
        return graph.like(vector, items)
    return graph.rows(vector, position, SCALAR)


def is_itemwise(vector: Node, variables: Collection[Node]) -> bool:
    """Whether each item reads only its own item of some `variables`, and numbers that all share."""
    waiting, seen = [vector], set()
    while waiting:
        node = waiting.pop()
        if node in seen or node.is_constant or node in variables:
            continue
        if not (node.is_view or OPERATIONS[node.op].is_elementwise):
            return False
        seen.add(node)
        waiting += [arg for arg in node.args if arg.shape != SCALAR]
    return True
