"""A score for logic over rare discrete variables, which looks through them to their normals.

A flag is 0 until it is 1, so its own value gives nothing to climb. But it is 1 where its normal z
is past some c, and z - c rises toward that. A gate that needs all of its inputs scores their least,
and one that needs any their greatest, so a vote scores its k-th largest.
"""

import math
from collections.abc import Mapping

import numpy as np

from rarecast_spec.formula.graph import Graph, Node, topological_order
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.rare_tails import UNCOMMON
from rarecast_workers.formulas.analysis.gates import Logic, inputs_first
from rarecast_workers.formulas.analysis.logic import logic_of
from rarecast_workers.formulas.analysis.margins import (
    past_its_score,
    score_of_gates,
    threshold_of_its_normal,
)
from rarecast_workers.formulas.analysis.score import Score, score_of

__all__ = ["past_its_score", "score_looking_through"]

# Every sample pays for each gate, so a larger vote is better climbed by its count.
_MOST_PARTS = 4096


def score_looking_through(graph: Graph, event: Node, laws: Mapping[Node, Law]) -> Score:
    """That score, if the event has such logic, and otherwise its own."""
    flags = {
        node
        for node in topological_order([event])
        if node in laws and _is_mostly_at_an_end(laws[node])
    }
    looked_through = []

    def threshold(variable: Node, item: int, side: float, bound: float) -> Logic:
        looked_through.append(variable in flags)
        return threshold_of_its_normal(graph, laws, variable, item, side, bound)

    parts = inputs_first(logic_of(graph, event, laws, threshold)) if flags else []
    if not any(looked_through) or len(parts) > _MOST_PARTS or isinstance(parts[-1], bool):
        return score_of(graph, event)
    return Score(score_of_gates(graph, parts))


def _is_mostly_at_an_end(law: Law) -> bool:
    with np.errstate(all="ignore"):
        return bool(law.log_mass(np.array(law.support)).max() > math.log1p(-UNCOMMON))
