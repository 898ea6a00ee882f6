"""An event as gates over margins, each of which is above 0 where its own inequality holds.

A search or a fit needs smooth functions, and most kinks and steps of an event are written in its
formula: `and`, `or`, `min`, `max`, `abs`, `where`, flags. The gates take those.
"""

from typing import Any

import numpy as np

from rarecast_spec.formula.graph import Node, Vector
from rarecast_workers.algorithms.cut_sets import Gates, NumberedGate
from rarecast_workers.formulas.analysis.gates import Gate, Logic, inputs_first
from rarecast_workers.formulas.analysis.items import item_of
from rarecast_workers.formulas.analysis.logic import Margin, logic_of
from rarecast_workers.formulas.analysis.look_through import score_looking_through
from rarecast_workers.formulas.analysis.margins import threshold_of_its_normal
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import HasMarginal

# Each gate is a call from Python for every batch of points, so more would take seconds.
_MOST_GATES = 4096


def margins_of(event: Node, problem: Problem, most: float) -> tuple[list[Node], Gates]:
    """Its margins and the gates that join them or, if there are more than `most`, its one score."""
    graph = problem.graph
    laws = {node: entry.law_of_an_item() for entry, node, _ in problem.main.having(HasMarginal)}

    def threshold(variable: Node, item: int, side: float, bound: float) -> Logic:
        if variable in laws:
            return threshold_of_its_normal(graph, laws, variable, item, side, bound)
        excess = graph.apply("subtract", item_of(graph, variable, item), bound)
        return Margin(excess if side > 0 else graph.apply("negative", excess))

    variables: dict[Node, Any] = dict.fromkeys(_paths(problem)) | laws
    parts = inputs_first(logic_of(graph, event, variables, threshold))
    margins = [part for part in parts if isinstance(part, Margin)]
    gates = [part for part in parts if isinstance(part, Gate)]
    if not 0 < len(margins) <= most or len(gates) > _MOST_GATES:
        return [score_looking_through(graph, event, laws).excess(graph)], Gates(1, [])
    numbers: dict[Logic, int] = {part: n for n, part in enumerate([*margins, *gates])}
    numbered = [
        NumberedGate(gate.needs_all, np.array([numbers[each] for each in gate.inputs]))
        for gate in gates
    ]
    return [margin.node for margin in margins], Gates(len(margins), numbered)


def _paths(problem: Problem) -> list[Node]:
    """The random vectors whose `max` or `min` is to be read item by item, though they have no law.

    The reading of a network asks for the law of each of its variables, so it gets none.
    """
    if any(node.op == "bottleneck" for node in problem.main.nodes):
        return []
    return [node for node in problem.main.entries if isinstance(node.shape, Vector)]
