"""The extremes of a path between the times of its grid."""

from rarecast_spec.formula.graph import Graph, Node


def continuous_extreme(graph: Graph, name: str, path: Node) -> Node | None:
    """`min` or `max` of a path that has `extremes: continuous`, and None of any other vector."""
    return graph.continuous_extremes.get((name, path))
