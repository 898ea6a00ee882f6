"""The events at which a formula turns to another value or slope, as at a penalty.

Plain paths that seldom meet one say nothing of what lies past it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Graph, Node, topological_order
from rarecast_spec.formula.shapes import Vector
from rarecast_workers.formulas.analysis.items import item_of
from rarecast_workers.formulas.analysis.support import supports_in
from rarecast_workers.model import Problem
from rarecast_workers.model.probes import probe

# Each item of a vector is a turn of its own. More would cost far more to weigh than the moves do.
_MOST_ITEMS = 256


class Turn(NamedTuple):
    event: Node
    """A formula of a question's state."""
    written: Node | None
    """The job's own event, of the whole path. A turn of a cost has none."""


def shares_of(turns: Sequence[Turn], problem: Problem) -> dict[Turn, float]:
    """How often each of the job's own holds in a few plain draws, if the model can be drawn so."""
    events = {turn: turn.written for turn in turns if turn.written}
    if not events:
        return {}
    draws = probe(problem.entries, problem.functions, problem.graph.apply("list", *events.values()))
    if np.isnan(draws).all():
        return {}
    return dict(zip(events, np.mean(draws == 1, axis=1).tolist(), strict=True))


def turns_in(graph: Graph, formulas: Sequence[Node]) -> list[Node]:
    """Those outside any larger event, in a fixed order."""
    events = {node for node in topological_order(formulas) if node.is_event}
    supports = supports_in(graph, formulas)
    turns = (
        item
        for node in topological_order(formulas, events)
        if node.args and _is_short(node)
        for turn in _turns_of(graph, node, supports[node])
        for item in _items(graph, turn)
    )
    return list(dict.fromkeys(turns))


def _turns_of(graph: Graph, node: Node, support: Node | None) -> Iterator[Node]:
    if node.is_event:
        yield from (node, graph.apply("not", node))
    elif node.op in ("maximum", "minimum"):
        beats = "greater" if node.op == "maximum" else "less"
        for chosen, other in (node.args, node.args[::-1]):
            if not chosen.is_constant:
                yield graph.apply(beats, chosen, other)
    elif node.op in ("lookup", "interp"):
        largest = int(np.argmax(np.abs(node.tables[-1].value)))
        place = largest if node.op == "lookup" else float(node.tables[0].value[largest])
        yield from (graph.apply(op, *node.args, place) for op in ("greater_equal", "less_equal"))
    elif node.op in ("multiply", "where") and support:
        # Each factor may be common, and their product rare.
        yield support


def _is_short(node: Node) -> bool:
    shape = node.shape
    return shape == SCALAR or (isinstance(shape, Vector) and shape.size <= _MOST_ITEMS)


def _items(graph: Graph, event: Node) -> list[Node]:
    if not isinstance(event.shape, Vector):
        return [event]
    return [item_of(graph, event, position) for position in range(event.shape.size)]
