"""One item of a vector formula, as a formula of its own."""

from collections.abc import Collection

from rarecast_spec.formula.graph import SCALAR, Graph, Node, Vector, rows_of
from rarecast_spec.formula.operations import OPERATIONS

_REDUCTION_SO_FAR = {"cumsum": "sum", "cumprod": "prod", "cummax": "max", "cummin": "min"}
# Each item that is told apart is then sought apart, in time that grows with the variables that it
# sums. That took under a second for 40 sums of 40, but ten seconds for 200 of 200.
MOST_WEIGHTS = 2**12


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
    if vector.op == "take":
        return item_of(graph, vector.args[0], int(vector.tables[0].value[position]))
    if vector.op == "matmul":
        weights = graph.constant(vector.tables[0].value[position])
        return graph.apply("sum", graph.apply("multiply", weights, vector.args[0]))
    if vector.op in _REDUCTION_SO_FAR:
        so_far = graph.rows(vector.args[0], 0, Vector(position + 1))
        return graph.apply(_REDUCTION_SO_FAR[vector.op], so_far)
    return graph.rows(vector, position, SCALAR)


def is_itemwise(vector: Node, variables: Collection[Node]) -> bool:
    """Whether each item is a short formula of items of some `variables`, and of shared numbers."""
    waiting, seen = [vector], set()
    while waiting:
        node = waiting.pop()
        if node in seen or node.is_constant or node in variables:
            continue
        if not _keeps_items_apart(node):
            return False
        seen.add(node)
        waiting += [arg for arg in node.args if arg.shape != SCALAR]
    return True


def _keeps_items_apart(node: Node) -> bool:
    if node.op in ("matmul", "cumsum"):
        return rows_of(node) * rows_of(node.args[0]) <= MOST_WEIGHTS
    return node.op in ("rows", "take", "list") or OPERATIONS[node.op].is_elementwise
