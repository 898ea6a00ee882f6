"""A design point by the user's variables: their values, and their importance factors.

With alpha = u / |u|, an independent variable's factor is the square of its own alpha_i. One with
drawn parameters has that of its own noise, and the parameters have theirs.

The normals behind dependent variables y belong to none of them, and change with their order. There
the factors are the squares of Der Kiureghian's importance vector gamma, which solves

    R' gamma = alpha,    R = dy/du with its rows scaled to length 1,

so that gamma_i is the limit state's slope in y_i times the standard deviation of y_i, to first
order. For independent variables R = I. All factors are then scaled to add up to 1.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rarecast_spec.formula.graph import SCALAR, Node, rows_of
from rarecast_spec.results.result import DesignPoint
from rarecast_workers.explanations.design_points.descent import Point
from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities import HasMarginal, has

# Nearer than this, a point is the origin, and has no direction of its own.
_AT_THE_ORIGIN = 1e-6
# Perfectly dependent items make R R' singular. With this on its diagonal they share equally, and
# the errors of the differences are not magnified.
_RIDGE = 1e-8
# If gamma leaves more of alpha than this unexplained, the items are not smooth in their normals.
_UNEXPLAINED = 0.05

ByName = dict[str, float | list[float]]


def described(state: LimitState, point: Point, share: float) -> DesignPoint:
    values = _values(state, point.u)
    slopes = _importance_vector(state, point.u, _direction(state, point), values)
    total = sum(float(np.sum(each**2)) for each in slopes.values()) or 1.0
    factors: ByName = {name: (each**2 / total).tolist() for name, each in slopes.items()}
    return DesignPoint(
        values=values, distance=point.distance, share=share, importance_factors=factors
    )


def _values(state: LimitState, u: Floats) -> ByName:
    """A path in several dimensions is listed one dimension after another."""
    figures = state.evaluated(u[:, None]).figures(np.zeros(1, dtype=np.int64))
    return {
        f"{name}.{functional}" if functional else name: (
            numbers.ravel().tolist() if numbers.ndim > 1 else float(numbers[0])
        )
        for (name, functional), numbers in figures.items()
    }


def _direction(state: LimitState, point: Point) -> Floats:
    if point.distance > _AT_THE_ORIGIN:
        return point.u / point.distance
    planes = state.planes_at(point.u, point.cut_set)
    lengths = np.linalg.norm(planes.slopes, axis=1)
    binds = np.abs(planes.heights) < _AT_THE_ORIGIN * lengths
    return (planes.slopes[binds] / lengths[binds, None]).sum(axis=0)


def _importance_vector(
    state: LimitState, u: Floats, alpha: Floats, values: ByName
) -> dict[str, Floats]:
    """Gamma by name, each part in the shape of its value."""
    program = state.program
    sources: dict[str, list[Node]] = defaultdict(list)
    for node in program.entries:
        sources[node.label.partition(".")[0]].append(node)
    shown: dict[str, dict[str, Node]] = defaultdict(dict)
    for name, node in program.naming.shown.items():
        shown[name.partition(".")[0]][name] = node
    every_row = np.arange(state.dimension)
    of_copulas: dict[Node, Floats] = {}
    gamma: dict[str, Floats] = {}
    for name, parts in shown.items():
        source = sources[name][0]
        entry = program.entries[source]
        rows = np.concatenate([every_row[program.normals[each]] for each in sources[name]])
        items = None
        if entry.borrows_normals:
            (own,) = source.args
            scores = own.args[0] if own.is_view else own
            if scores not in of_copulas:
                behind = every_row[program.normals[scores]]
                of_copulas[scores] = _of_dependent(state, u, alpha, [scores], behind)[0]
            items = of_copulas[scores][own.position if own.is_view else 0 :][: rows_of(own)]
        elif source.label == name and has(entry, HasMarginal):
            items = alpha[rows]
        elif parts.keys() <= values.keys():
            items, is_smooth = _of_dependent(state, u, alpha, list(parts.values()), rows)
            items = items if is_smooth else None
        if items is None:
            gamma[name] = np.array(np.linalg.norm(alpha[rows]))
            continue
        for part, node in parts.items():
            own_items, items = np.split(items, [rows_of(node)])
            gamma[part] = own_items[0] if node.shape == SCALAR else own_items
    return gamma


def _of_dependent(
    state: LimitState, u: Floats, alpha: Floats, nodes: Sequence[Node], rows: Ints
) -> tuple[Floats, bool]:
    """Gamma for the items of some values made from those rows of u, and whether it is sound."""

    def items_at(points: Floats) -> Floats:
        model = state.evaluated(points)
        return np.vstack([model.all_numbers_of(node) for node in nodes])[:, : points.shape[1]]

    slopes = state.slopes(u, items_at(u[:, None])[:, 0], rows, items_at)
    slopes = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), copy=False)
    correlation = slopes @ slopes.T
    correlation[np.diag_indices_from(correlation)] += _RIDGE
    gamma = linalg.cho_solve(linalg.cho_factor(correlation, overwrite_a=True), slopes @ alpha[rows])
    return gamma, bool(np.linalg.norm(gamma @ slopes - alpha[rows]) < _UNEXPLAINED)
