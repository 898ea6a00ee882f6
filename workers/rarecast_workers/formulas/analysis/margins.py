"""The leaves of logic that are formulas, and the score of gates over such leaves."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from rarecast_spec.formula.graph import Graph, Node
from rarecast_spec.formula.operations.rules import lowest_if_nan
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.rare_tails import score_at
from rarecast_workers.formulas.analysis.gates import Gate, Logic
from rarecast_workers.formulas.analysis.items import item_of


class Margin(NamedTuple):
    """The leaf that holds where a formula is above 0."""

    node: Node


def past_its_score(graph: Graph, variable: Node, item: int, side: float, z: float) -> Node:
    """How far the normal behind an item of a variable lies past z, on that side."""
    # Under a copula, the normals are the variable's argument.
    scores = (
        variable.args[0]
        if variable.args
        else graph.node("normal_score", [variable], variable.shape)
    )
    excess = graph.apply("subtract", item_of(graph, scores, item), z)
    return excess if side > 0 else graph.apply("negative", excess)


def threshold_of_its_normal(
    graph: Graph, laws: Mapping[Node, Law], variable: Node, item: int, side: float, bound: float
) -> Logic:
    """An item's lying past a bound, as a margin of the normal behind it."""
    z = score_at(laws[variable], side, bound)
    if math.isinf(z):
        return side * z < 0
    return Margin(past_its_score(graph, variable, item, side, z))


def score_of_gates(graph: Graph, parts: Sequence[Logic]) -> Node:
    """The score of the last of some gates and margins, each of which comes after its inputs.

    A gate that needs all of its inputs scores their least, and one that needs any their greatest.
    """
    scores: dict[Logic, Node] = {}
    for part in parts:
        if isinstance(part, Gate):
            join = partial(graph.apply, "minimum" if part.needs_all else "maximum")
            scores[part] = reduce(join, [scores[each] for each in part.inputs])
        elif isinstance(part, Margin):
            scores[part] = lowest_if_nan(graph, part.node)
        else:
            scores[part] = graph.constant(math.inf if part else -math.inf)
    return scores[parts[-1]]
