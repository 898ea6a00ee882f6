"""An event as a union of modes, each of which a search by gradients can find.

`max(abs(X)) > b` has two modes, X > b and -X > b, and each has an item for every date. The reading
only steers sampling, and decides no event.
"""

from functools import partial, reduce
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, Vector, rows_of, topological_order
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.formulas.analysis.score import comparison_in, score_of
from rarecast_workers.model import Problem
from rarecast_workers.sampling.suitability import Unsuited

# Each mode has a search of its own, and logic with more cases is better left to `forcing`.
_MOST_MODES = 32

_ANY = ("or", "maximum")
_ALL = ("and", "multiply", "minimum")
_KINKS = ("max", "min", "maximum", "minimum", "abs")

Case = TypeVar("Case")


class Mode(NamedTuple):
    """A way to the event for each item, in which all of some margins are 0 or more."""

    margins: tuple[Node, ...]
    """Each is one number that all items share, or a vector with a number for each."""

    @property
    def items(self) -> int:
        return max(map(rows_of, self.margins))


def modes_of(event: Node, problem: Problem) -> list[Mode]:
    """Raises `Unsuited` if they are too many."""
    try:
        return _Reader(problem).modes(event)
    except RecursionError:
        raise Unsuited("the event's formula is too deeply nested") from None


class _Reader:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._graph = problem.graph
        self._kinked: set[Node] = set()
        """The formulas that hold a kink, so that no other is searched for one."""

    def modes(self, event: Node) -> list[Mode]:
        """Those of an event, or of any item of a vector of events."""
        if comparison := comparison_in(event):
            greater, lesser = comparison.sides if comparison.sign > 0 else comparison.sides[::-1]
            margin = self._graph.apply("subtract", greater, lesser)
            return [Mode((case,)) for case in self._cases(margin)]
        if event.is_event and event.op in (*_ANY, "max"):
            return _few([mode for part in event.args for mode in self.modes(part)])
        if event.is_event and event.op in _ALL:
            pairs = product(*map(self.modes, event.args))
            return _few([self._both(one, other, event.shape != SCALAR) for one, other in pairs])
        if event.shape != SCALAR:
            raise Unsuited("it cannot read the event's items as inequalities")
        return [Mode((score_of(self._graph, event).excess(self._graph),))]

    def _both(self, one: Mode, other: Mode, are_aligned: bool) -> Mode:
        """Unless their items go in pairs, the mode with fewer is met at whichever is nearest."""
        fewer, more = sorted((one, other), key=lambda mode: mode.items)
        if are_aligned or fewer.items == 1:
            return Mode((*more.margins, *fewer.margins))
        least = reduce(partial(self._graph.apply, "minimum"), fewer.margins)
        return Mode((*more.margins, self._graph.apply("max", least)))

    def _cases(self, margin: Node) -> list[Node]:
        """Formulas with fewer kinks, the largest of whose numbers is the margin's largest."""
        cases, waiting = [], [margin]
        while waiting:
            case = waiting.pop()
            for node in topological_order([case]):
                if node.op in _KINKS or not self._kinked.isdisjoint(node.args):
                    self._kinked.add(node)
            if choices := self._choices(case, 1.0, may_widen=case.shape == SCALAR):
                waiting += reversed(choices)
            else:
                cases.append(case)
            _few(cases + waiting)
        return cases

    def _choices(self, node: Node, sign: float, may_widen: bool) -> list[Node]:
        """The formula with each choice of its first `max` that raises it, if `sign` is above 0.

        Only one extreme of a vector may be widened to its items, since two have no common dates.
        """
        op, args = node.op, node.args
        if may_widen and op == ("max" if sign > 0 else "min") and isinstance(args[0].shape, Vector):
            return [args[0]]
        if op == ("maximum" if sign > 0 else "minimum"):
            return list(args)
        if op == "abs" and sign > 0:
            return [args[0], self._graph.apply("negative", args[0])]
        for place, arg in enumerate(args):
            slope = self._slope(node, place) if arg in self._kinked else 0.0
            if slope and (choices := self._choices(arg, sign * slope, may_widen)):
                before, after = args[:place], args[place + 1 :]
                return [self._graph.like(node, [*before, each, *after]) for each in choices]
        return []

    def _slope(self, node: Node, place: int) -> float:
        """The usual sign of its slope in one of its arguments, or 0 if it has none."""
        if node.op == "add" or OPERATIONS[node.op].inverse:
            return 1.0
        if node.op == "subtract":
            return -1.0 if place else 1.0
        if node.op == "negative":
            return -1.0
        if node.op == "multiply" or (node.op == "divide" and place == 0):
            signs = np.sign(self._problem.typical(node.args[1 - place]))
            return float(signs[0]) if (signs == signs[0]).all() else 0.0
        return 0.0


def _few(modes: list[Case]) -> list[Case]:
    if len(modes) > _MOST_MODES:
        raise Unsuited(f"the event has over {_MOST_MODES} cases")
    return modes
