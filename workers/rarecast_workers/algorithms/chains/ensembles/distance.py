"""How far a state is from an event: 0 inside it, and 1 as far off as the chain usually gets.

A comparison's distance is its shortfall, an `or` is as near as its nearest part, and an `and` as
the mean of its parts (after Budde, D'Argenio and Hartmanns 2019, who count moves in that way).
"""

import math
from collections.abc import Iterator

import numpy as np

from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.graph import SCALAR, Node
from rarecast_workers.algorithms.chains.algebra import combined, terms_of
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.formulas.analysis.score import comparison_in
from rarecast_workers.numerics.compiled import Floats

# A count of more events than this is taken as a whole.
_MOST_EVENTS_COUNTED = 256
# Outside an event the distance is never quite 0.
_LEAST = 1e-9
_AS_OR = {"or": True, "maximum": True, "and": False, "minimum": False, "multiply": False}


class Distances:
    """Makes formulas of the distance to events, on the scale of some `usual` states."""

    def __init__(self, question: Question, usual: Floats) -> None:
        self._question, self._graph, self._usual = question, question.graph, usual
        self.paces: list[Node] = []
        """How fast each distance so far falls between moves, for those that do."""

    def usually(self, formula: Node) -> Floats:
        """Its finite values in the usual states."""
        values = self._question.routine([formula])(self._usual)[0]
        return values[np.isfinite(values)]

    def by_way(self, event: Node, holds: bool = True) -> list[Node]:
        """The distance to each alternative way in which the event holds, or does not."""
        alternatives = list(self._alternatives(event, holds))
        ways = [self._of_one_way(*way) for way in alternatives if way[0].args]
        remembered = [self._of_one_way(*way) for way in alternatives if not way[0].args]
        # That an event has already happened is no further way to it.
        first = combined(self._graph, "minimum", [*ways[:1], *remembered], 1.0)
        return [first, *ways[1:]]

    def to(self, event: Node, holds: bool = True) -> Node:
        return combined(self._graph, "minimum", self.by_way(event, holds), 1.0)

    def _alternatives(self, event: Node, holds: bool) -> Iterator[tuple[Node, bool]]:
        parts, is_or = self._parts(event, holds)
        if not (parts and is_or):
            yield event, holds
            return
        for part in parts:
            yield from self._alternatives(*part)

    def _parts(self, event: Node, holds: bool) -> tuple[list[tuple[Node, bool]], bool]:
        """What the event is made of, if anything, and whether one of those is enough."""
        if event.op == "not":
            return [(event.args[0], not holds)], True
        if event.op in _AS_OR and all(arg.is_event and arg.shape == SCALAR for arg in event.args):
            return [(arg, holds) for arg in event.args], _AS_OR[event.op] == holds
        if (event.op == "equal" and not holds) or (event.op == "not_equal" and holds):
            return [(self._graph.apply(op, *event.args), True) for op in ("less", "greater")], True
        if not (comparison := comparison_in(event)):
            return [], True
        # The highest of some numbers passes a bound if any of them does.
        for side, sign in enumerate((comparison.sign, -comparison.sign)):
            for op in ("maximum", "minimum"):
                terms = terms_of(event.args[side], op)
                if len(terms) > 1:
                    sides = ([*event.args[:side], term, *event.args[side + 1 :]] for term in terms)
                    parts = [(self._graph.apply(event.op, *each), holds) for each in sides]
                    return parts, ((sign > 0) == (op == "maximum")) == holds
        return [], True

    def _of_one_way(self, event: Node, holds: bool) -> Node:
        graph = self._graph
        if parts := self._parts(event, holds)[0]:
            total = combined(graph, "add", (self.to(*part) for part in parts), 0.0)
            return graph.apply("divide", total, len(parts))
        shortfall = self._shortfall(event, holds)
        outside: Node | float = 1.0
        if shortfall:
            farthest = float(self.usually(shortfall).max(initial=0)) or 1.0
            share = graph.apply("divide", shortfall, farthest)
            outside = graph.apply("maximum", graph.apply("minimum", share, 1), _LEAST)
            self._note_pace(share)
        return graph.apply("where", event, *((0.0, outside) if holds else (outside, 0.0)))

    def _shortfall(self, event: Node, holds: bool) -> Node | None:
        """How much a number must change, if the event compares two."""
        graph = self._graph
        if event.op in ("equal", "not_equal"):
            return graph.apply("abs", graph.apply("subtract", *event.args))
        if not (comparison := comparison_in(event)):
            return None
        (left, right), sign, strict = comparison
        low, high = (left, right) if (sign > 0) == holds else (right, left)
        shortfall = graph.apply("subtract", high, low)
        decimals = widest(left.decimals, right.decimals)
        if strict == holds and decimals is not None:
            shortfall = graph.apply("add", shortfall, 10.0**-decimals)
        return graph.apply("subtract", shortfall, self._progress_in_a_count(shortfall))

    def _progress_in_a_count(self, shortfall: Node) -> Node:
        """Where events are counted, the part of one more that the nearest of them has come."""
        graph, nearness = self._graph, []
        for term, weight in Affine.of((1, shortfall)).terms(graph, _MOST_EVENTS_COUNTED):
            if term.is_event and term.args:
                distance = self.to(term, holds=weight < 0)
                gained = graph.apply("multiply", graph.apply("subtract", 1, distance), abs(weight))
                nearness.append(graph.apply("where", distance, gained, 0))
        return combined(graph, "maximum", nearness, 0.0)

    def _note_pace(self, share: Node) -> None:
        pace = pace_of(self._question, share, -1.0)
        if pace:
            self.paces.append(
                self._graph.apply("where", self._graph.apply("greater", share, 0), pace, 0)
            )


def pace_of(question: Question, formula: Node, sign: float) -> Node | None:
    """How fast `sign` times the formula rises between moves, if it is linear in what drifts."""
    graph, weights = question.graph, Affine.of((sign, formula)).weights
    paces = [
        graph.apply("multiply", rate, float(weights[variable][0]))
        for variable, rate in question.drifts.items()
        if variable in weights and math.isfinite(weights[variable][0])
    ]
    return combined(graph, "add", paces, 0.0) if paces else None
