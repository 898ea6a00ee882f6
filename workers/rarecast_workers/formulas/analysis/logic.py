"""An event as gates over plain inequalities, however it was written.

Besides `and`, `or` and `not`, it sees logic in a product or a sum of flags, in `min`, `max`, `abs`
and `where` under a comparison, and in a reduction over independent items. So `max(a * b) >= 1` is
any of the pairs, `sum(x) >= 3` and `sort(x)[2] < c` are votes, and `connected` is gates over its
links. The reading only steers sampling, and decides no event.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from rarecast_spec.formula.graph import SCALAR, Graph, Node, rows_of
from rarecast_workers.distributions import Law
from rarecast_workers.formulas.analysis.affine import Affine, excess_of, without_rising_functions
from rarecast_workers.formulas.analysis.frontier import sweep_of
from rarecast_workers.formulas.analysis.gates import (
    Gate,
    Logic,
    all_of,
    any_of,
    gate,
    inputs_first,
    weighted_vote,
)
from rarecast_workers.formulas.analysis.items import is_itemwise, item_of
from rarecast_workers.formulas.analysis.margins import (
    Margin,
    score_of_gates,
    threshold_of_its_normal,
)
from rarecast_workers.formulas.analysis.score import comparison_in, score_of
from rarecast_workers.numerics import cancellation

__all__ = ["Margin", "logic_of", "margin_of"]

# An item, or a state of a network's sweep, takes some tens of microseconds to read, so each limit
# is about a second.
_MOST_ITEMS = 2**13
_MOST_STATES = 2**15
# Each `max` or `where` in a sum doubles its cases.
_MOST_SWITCHES_IN_A_SUM = 3
# A vote over inequalities of several variables has more ways to pass than could each be sought.
_MOST_VOTERS_WITH_MARGINS = 12

_NEEDS_ALL = {"and": True, "multiply": True, "minimum": True, "or": False, "maximum": False}
_NEEDS_ALL_ITEMS = {"min": True, "prod": True, "max": False}


Threshold = Callable[[Node, int, float, float], Logic]
"""(variable, item, side, bound) -> the leaf for that item's lying past the bound on that side."""


def logic_of(
    graph: Graph, event: Node, variables: Mapping[Node, Law], threshold: Threshold
) -> Logic:
    """The event as gates over thresholds of single `variables`, and `Margin`s for the rest."""
    try:
        return _Reader(graph, variables, threshold).holds(event, True)
    except RecursionError:
        return margin_of(graph, event)


def margin_of(graph: Graph, event: Node) -> Margin:
    """The event as one leaf, by its own score."""
    excess = excess_of(event)
    return Margin(excess.formula(graph) if excess else score_of(graph, event).excess(graph))


class _Reader:
    def __init__(self, graph: Graph, variables: Mapping[Node, Law], threshold: Threshold) -> None:
        self._graph = graph
        self._variables = variables
        self._threshold = threshold
        self._read: dict[tuple[Node, bool], Logic] = {}
        self._margins_made = 0
        self._states_left = _MOST_STATES

    def holds(self, node: Node, is_true: bool) -> Logic:
        """The logic of a number's being true, which is not 0, or of its being false."""
        if (node, is_true) not in self._read:
            self._read[node, is_true] = self._holds(node, is_true)
        return self._read[node, is_true]

    def _holds(self, node: Node, is_true: bool) -> Logic:
        graph, op = self._graph, node.op
        if node.is_constant:
            return bool(node.value) == is_true
        if not node.is_event:
            return self.holds(graph.apply("not_equal", node, 0), is_true)
        if op in ("not", "subtract"):
            return self.holds(node.args[-1], not is_true)
        if op in _NEEDS_ALL:
            return self._joined(_NEEDS_ALL[op], _operands(node), is_true)
        if op in _NEEDS_ALL_ITEMS and (items := self._items(node.args[0])):
            return self._joined(_NEEDS_ALL_ITEMS[op], items, is_true)
        if op == "bottleneck" and (links := self._items(node.args[0])):
            return self._network(node, links, is_true)
        if node.is_view and node.args[0].op == "sort":
            return self.holds(graph.apply("greater", node, 0.5), is_true)
        if op in ("equal", "not_equal"):
            sides = [graph.apply(side, *node.args) for side in ("less", "greater")]
            return self._joined(False, sides, is_true == (op == "not_equal"))
        if op == "where":
            return self._either(node.args, partial(self.holds, is_true=is_true))
        if (place := self._place_of(node)) is not None:
            return self._threshold(*place, 1.0 if is_true else -1.0, 0.5)
        if node.is_view and (item := item_of(graph, node, 0)) is not node:
            return self.holds(item, is_true)
        event = node if is_true else graph.apply("not", node)
        excess = excess_of(event) if comparison_in(event) else None
        if excess:
            return self._above_zero(excess)
        self._margins_made += 1
        return margin_of(graph, event)

    def _joined(self, needs_all: bool, operands: Sequence[Node], is_true: bool) -> Logic:
        return gate(needs_all == is_true, [self.holds(each, is_true) for each in operands])

    def _either(self, where: Sequence[Node], read: Callable[[Node], Logic]) -> Logic:
        condition, a, b = where
        chosen = all_of([self.holds(condition, True), read(a)])
        return any_of([chosen, all_of([self.holds(condition, False), read(b)])])

    def _items(self, vector: Node) -> list[Node]:
        """A vector's items, or none if they cannot be told apart or are too many."""
        if rows_of(vector) > _MOST_ITEMS or not is_itemwise(vector, self._variables):
            return []
        return [item_of(self._graph, vector, row) for row in range(rows_of(vector))]

    def _place_of(self, node: Node) -> tuple[Node, int] | None:
        """The variable that a number is, or is an item of."""
        whole, row = (node.args[0], node.position) if node.is_view else (node, 0)
        return (whole, row) if whole in self._variables else None

    def _above_zero(self, excess: Affine) -> Logic:
        cancellation.check()
        if not excess.weights or math.isinf(excess.constant):
            return excess.constant > 0
        terms = excess.terms(self._graph, _MOST_ITEMS)
        if len(terms) == 1:
            ((node, weight),) = terms
            if (place := self._place_of(node)) is not None:
                return self._threshold(*place, math.copysign(1, weight), -excess.constant / weight)
            if node.is_view and node.args[0].op == "sort":
                return self._order_statistic(excess, weight, node)
            if node not in excess.weights and not node.is_view:
                return self._with(Affine(excess.constant, {}), weight, node)
        if terms and all(node.is_event for node, _ in terms):
            vote = self._vote(terms, -excess.constant)
            if vote is not None:
                return vote
        switches = [node for node in excess.weights if self._is_switch(node)]
        if 0 < len(switches) <= _MOST_SWITCHES_IN_A_SUM:
            return self._by_cases(excess, switches[0])
        return self._as_a_margin(excess)

    def _as_a_margin(self, excess: Affine) -> Margin:
        self._margins_made += 1
        return Margin(excess.formula(self._graph))

    def _with(self, rest: Affine, weight: float, node: Node) -> Logic:
        """The logic of rest + weight x node > 0."""
        excess = rest + Affine.of((weight, node))
        inverted = without_rising_functions(excess)
        # A function has no inverse at a bound that it never reaches.
        return self._above_zero(inverted if math.isfinite(inverted.constant) else excess)

    def _is_switch(self, node: Node) -> bool:
        """Whether it is one of some simpler formulas, according to a condition."""
        if node.shape != SCALAR or node.is_event:
            return False
        if node.op in ("min", "max"):
            return rows_of(node.args[0]) <= _MOST_ITEMS and is_itemwise(
                node.args[0], self._variables
            )
        if node.op == "multiply":
            return any(arg.is_event for arg in node.args)
        return node.op in ("minimum", "maximum", "abs", "where")

    def _by_cases(self, excess: Affine, switch: Node) -> Logic:
        weight = float(excess.weights[switch][0])
        rest = Affine(excess.constant, {n: w for n, w in excess.weights.items() if n is not switch})
        if switch.op == "where":
            return self._either(switch.args, partial(self._with, rest, weight))
        if switch.op == "multiply":
            flag, factor = sorted(switch.args, key=lambda arg: not arg.is_event)
            return self._either(
                (flag, factor, self._graph.constant(0)), partial(self._with, rest, weight)
            )
        if switch.op == "abs":
            cases = [switch.args[0], self._graph.apply("negative", switch.args[0])]
        else:
            cases = _operands(switch) if switch.args[1:] else self._items(switch.args[0])
        is_least = switch.op in ("min", "minimum")
        return gate(is_least == (weight > 0), [self._with(rest, weight, case) for case in cases])

    def _vote(self, terms: Sequence[tuple[Node, float]], bound: float) -> Logic | None:
        """The logic of a weighted sum of flags' passing a bound, or None if that is too large."""
        # A flag of negative weight is its complement with a positive one, less a constant.
        bound -= sum(weight for _, weight in terms if weight < 0)
        by_weight = sorted(terms, key=lambda term: -abs(term[1]))
        voters = ((self.holds(node, weight > 0), abs(weight)) for node, weight in by_weight)
        return self._counted(voters, len(terms), bound)

    def _counted(
        self, voters: Iterable[tuple[Logic, float]], count: int, bound: float
    ) -> Logic | None:
        """The vote of so many voters, which are read one by one, and only while it may be had."""
        margins_before = self._margins_made
        read = []
        for voter in voters:
            read.append(voter)
            if self._margins_made > margins_before and count > _MOST_VOTERS_WITH_MARGINS:
                return None
        return weighted_vote(read, bound)

    def _order_statistic(self, excess: Affine, weight: float, item: Node) -> Logic:
        """sort(X)[k] is below c if more than k items are, and above it if at most k are not."""
        items = self._items(item.args[0].args[0])
        others = len(items) - 1 - item.position if weight > 0 else item.position
        voters = ((self._with(Affine(excess.constant, {}), weight, x), 1.0) for x in items)
        vote = self._counted(voters, len(items), others) if items else None
        return self._as_a_margin(excess) if vote is None else vote

    def _network(self, node: Node, links: Sequence[Node], is_joined: bool) -> Logic:
        """Gates if a sweep can make them, and otherwise the bottleneck of the links' margins."""
        leaves = [self.holds(link, is_joined) for link in links]
        has_margins = any(
            isinstance(part, Margin) for part in inputs_first(Gate(False, (*leaves,)))
        )
        if not (has_margins and len(links) > _MOST_VOTERS_WITH_MARGINS):
            ends, terminals = node.tables
            sweep = sweep_of(ends.value, terminals.value, self._states_left)
            self._states_left -= sweep.states if sweep else self._states_left
            if sweep:
                return sweep.logic(leaves, is_joined)
        graph, laws = self._graph, self._variables
        by_normals = _Reader(graph, laws, partial(threshold_of_its_normal, graph, laws))
        parts = (inputs_first(by_normals.holds(link, is_joined)) for link in links)
        margins = graph.apply("list", *(score_of_gates(graph, each) for each in parts))
        self._margins_made += 1
        if is_joined:
            return Margin(graph.like(node, [margins]))
        return Margin(graph.apply("negative", graph.like(node, [graph.apply("negative", margins)])))


def _operands(node: Node) -> list[Node]:
    """The operands of a chain of one operation, such as a or b or c."""
    operands, waiting = [], [node]
    while waiting:
        part = waiting.pop()
        if part.op == node.op and part.is_event == node.is_event:
            waiting += reversed(part.args)
        else:
            operands.append(part)
    return operands
