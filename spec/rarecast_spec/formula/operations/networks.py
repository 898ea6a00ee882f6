"""The bottleneck of a network: the greatest level at which its links still join some nodes.

Between two nodes, that is the greatest, over paths, of a path's least link. Of flags, it says
whether working links join them, just as `max` says whether any flag is 1. So the same operation
gives `connected`, and its score from the links' own.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rarecast_spec.formula.node import Node, rows_of
from rarecast_spec.formula.operations.operation import Margins, MarginsOf
from rarecast_spec.formula.operations.vectors import of_vector, range_of_items, slope_of_extreme
from rarecast_spec.formula.shapes import SCALAR

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph

# A link is tried from both ends, each time that either rises. Measured on grids, with this many
# passes for each link and each node along a side.
_PASSES_A_LINK = 4


def links_needed(links: Iterable[Sequence[int]], terminals: Collection[int]) -> int | None:
    """How many of the links, in their order, it takes to join the terminals (Kruskal's way)."""
    parents: dict[int, int] = {}
    held = set(terminals)

    def root_of(node: int) -> int:
        while (parent := parents.get(node, node)) != node:
            parents[node] = parents.get(parent, parent)
            node = parents[node]
        return node

    for count, link in enumerate(links, 1):
        a, b = map(root_of, link)
        if a != b:
            parents[a] = b
            if a in held:
                held.remove(a)
                held.add(b)
        if len(held) == 1:
            return count
    return None


def _bottleneck(levels: Any, links: Any, terminals: Any) -> Any:
    def of_one_sample(level: Any) -> float:
        order = np.argsort(-level)
        needed = links_needed(links[order].tolist(), terminals.tolist())
        assert needed
        return math.nan if np.isnan(level).any() else float(level[order[needed - 1]])

    return np.apply_along_axis(of_one_sample, 0, levels)


def _cost(node: Node, numbers: float) -> float:
    (levels,) = node.args
    rises = 2 if levels.is_event else math.sqrt(node.tables[0].value.max() + 1)
    return _PASSES_A_LINK * rises * rows_of(levels)


def _margins(graph: Graph, node: Node, margins_of: MarginsOf) -> Margins:
    """Outside, it is the best cut's worst link, which is the same bottleneck seen from below."""
    inside, outside = margins_of(node.args[0])
    joined = graph.like(node, [graph.apply("negative", outside)])
    return Margins(graph.like(node, [inside]), graph.apply("negative", joined))


# Its tables are the links, whose nodes are numbered from 0, and two or more terminals. The links
# would join the terminals if all of them worked.
BOTTLENECK = of_vector(
    "bottleneck",
    shape=lambda *_: SCALAR,
    evaluate=_bottleneck,
    cost=_cost,
    is_event=lambda levels, *_: levels.is_event,
    decimals=lambda levels, *_: levels,
    derivative=slope_of_extreme,
    bounds=range_of_items,
    linear=None,
    score=_margins,
    support=None,
)
