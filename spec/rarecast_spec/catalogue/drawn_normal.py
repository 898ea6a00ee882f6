"""A multivariate normal with a drawn mean or covariance, as a formula of fixed laws."""

import math
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from rarecast_spec.catalogue import conditional
from rarecast_spec.formula import arrays
from rarecast_spec.formula.graph import SCALAR, Graph, Node, Vector
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.varying import Varying, varying_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder
    from rarecast_spec.catalogue.dependence import MultivariateNormal

MOST_ROWS = 20
"""Of a drawn covariance. Its root takes rows^3 / 3 operations, each a node of the graph."""

# Each variance grows by this share, which is past the rounding of that many rows, so that a
# singular matrix has a root.
_RIDGE = 1e-13
# What stands for an sd of 0 as a divisor. It turns a covariance that is not 0 too into a NaN.
_LEAST_SD = 1e-150
# Two ways to write one covariance may differ by this, as a correlation, as a constant's may.
_ASYMMETRY = 1e-9


def node_of(normal: "MultivariateNormal", builder: "EntryBuilder") -> Node:
    """The mean, plus the law about 0."""
    graph, shape = builder.graph, Vector(len(normal.covariance))
    if any(varying_in(normal.covariance)):
        matrix = [
            [builder.number(f"covariance[{i}][{j}]", item) for j, item in enumerate(row)]
            for i, row in enumerate(normal.covariance)
        ]
        noise = conditional.STANDARD_NORMAL.model_copy(update={"size": shape.size})
        centred = _correlated(graph, matrix, builder.source(noise, (), shape, None))
    else:
        centred = builder.source(normal.model_copy(update={"mean": 0.0}), (), shape, None)
    mean: Any = normal.mean
    return centred if mean == 0 else graph.apply("add", _mean(builder, mean, shape), centred)


def _mean(builder: "EntryBuilder", mean: Any, shape: Vector) -> Node:
    if not isinstance(mean, Varying):
        return builder.graph.constant(mean)
    text = mean.written
    node = builder.read("mean", text if isinstance(text, str) else f"[{', '.join(map(str, text))}]")
    size = node.shape.size if isinstance(node.shape, Vector) else None
    if node.shape != SCALAR and size != shape.size:
        raise fault("mean", f"is {node.shape}, and `covariance` has {shape.size} rows; match them")
    return conditional.checked(builder.graph, mean, node)


def _correlated(graph: Graph, matrix: list[list[Node]], z: Node) -> Node:
    """L z, for Cholesky's factor L. Every item is NaN where the matrix is no covariance."""
    root = _cholesky(graph, matrix)
    normals = [graph.rows(z, row, SCALAR) for row in range(len(matrix))]
    items = [_sum(graph, _products(graph, row, dict(enumerate(normals)))) for row in root]
    sds = [row[place] for place, row in enumerate(root)]
    nan_if_invalid = graph.apply("multiply", 0, _sum(graph, sds + _asymmetries(graph, matrix)))
    return graph.apply("add", arrays.listed(graph, items), nan_if_invalid)


def _cholesky(graph: Graph, matrix: list[list[Node]]) -> list[dict[int, Node]]:
    """Each row of the factor, by column, without the items that are always 0."""
    root: list[dict[int, Node]] = []
    for i, covariances in enumerate(matrix):
        row: dict[int, Node] = {}
        root.append(row)
        for j in range(i + 1):
            item = covariances[j] if j < i else graph.apply("multiply", covariances[i], 1 + _RIDGE)
            rest = reduce(partial(graph.apply, "subtract"), _products(graph, row, root[j]), item)
            if j == i:
                row[j] = graph.apply("sqrt", rest)
            elif not (rest.is_constant and rest.value == 0):
                row[j] = graph.apply("divide", rest, graph.apply("maximum", root[j][j], _LEAST_SD))
    return root


def _asymmetries(graph: Graph, matrix: list[list[Node]]) -> list[Node]:
    """For each pair that is written in two ways, a number that is NaN if they disagree."""
    checks = []
    for i, row in enumerate(matrix):
        for j in (j for j in range(i) if row[j] is not matrix[j][i]):
            gap = graph.apply("abs", graph.apply("subtract", row[j], matrix[j][i]))
            sds = graph.apply("sqrt", graph.apply("multiply", row[i], matrix[j][j]))
            slack = graph.apply("subtract", graph.apply("multiply", sds, _ASYMMETRY), gap)
            checks.append(graph.apply("within", slack, 0, math.inf))
    return checks


def _products(graph: Graph, left: dict[int, Node], right: dict[int, Node]) -> list[Node]:
    return [graph.apply("multiply", item, right[k]) for k, item in left.items() if k in right]


def _sum(graph: Graph, terms: list[Node]) -> Node:
    return reduce(partial(graph.apply, "add"), terms)
