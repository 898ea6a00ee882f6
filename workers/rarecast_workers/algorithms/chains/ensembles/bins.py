"""The bins of a weighted ensemble, from what a job asks and what its chain usually does.

A bin is named by five things, so that no rare state shares one with common states:

- the level of the nearest way into the event, or that of the number whose tail is read;
- the level of the nearest condition that holds back a rare move or the stop, or that of the
  nearest rare turn in what is averaged;
- how many such turns a path has passed, and whether it stops before a time that is read;
- the size of what a mean is of, where a path carries that along;
- how unlikely the components are that rare moves change, which need not be nearer to anything.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, topological_order
from rarecast_workers.algorithms.chains.algebra import all_of, combined, substituted
from rarecast_workers.algorithms.chains.ensembles.distance import Distances, pace_of
from rarecast_workers.algorithms.chains.ensembles.ensemble import Binning
from rarecast_workers.algorithms.chains.ensembles.habits import SELDOM, Habits
from rarecast_workers.algorithms.chains.ensembles.resampling import PART
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.algorithms.chains.turns import Turn, shares_of
from rarecast_workers.model import Problem

# An event of 1e-40 is then about twice as rare at each level. Most distances take fewer values.
_LEVELS = 128
_LEVELS_OF_A_CONDITION = 16
# Paths that have passed more rare turns than this are too rare to tell apart.
_MOST_TURNS_PASSED = 8
# More would leave each too few particles, so they share one.
_MOST_LADDERS = 256
# A path is weighed again each time that what drifts, or its time, has come this share of its way.
# So a rare early or late move is not left to the draw of one wait.
_SHARE_A_PAUSE = 1 / 32
# A move this much slower than the chain's fastest is too rare for its effects to be seen by chance.
_RARE_RATE = 5e-3
# A condition that the usual states meet this seldom is left to chance no more than one never met.
_NEXT_TO_NEVER = 2e-3
# Classes of states differ by this factor in probability, up to some 1e-35.
_FACTOR_A_CLASS = 30
_CLASSES = 24
# Amounts within this factor share a bin, for so many orders on each side of 1.
_FACTOR_A_SIZE = 4
_ORDERS = 64
# A number's levels are even up to about this many, and then widen, so that any tail has few.
_EVEN_LEVELS = 32
_MOST_LEVELS_OF_A_NUMBER = 512
# A path that has fallen this many levels from its extreme is like any that has fallen further.
_LEVELS_FALLEN = 4


class Bins(NamedTuple):
    binning: Binning
    ladders: int
    """A rung is its level times this, plus the number of its ladder. Level 0 is the nearest."""
    rare_turns: Mapping[Turn, float]
    """The question's turns that plain paths seldom meet, and the share of a few draws that did."""


def bins_for(question: Question, habits: Habits, problem: Problem) -> Bins:
    estimand = problem.estimand
    thresholds = [estimand.sign * threshold for threshold in estimand.thresholds]
    return _Binner(question, habits, problem).bins(thresholds)


class _Binner:
    def __init__(self, question: Question, habits: Habits, problem: Problem) -> None:
        self._question, self._graph, self._habits = question, question.graph, habits
        self._distances = Distances(question, np.hstack([habits.visited, habits.dwelt_in]))
        self._is_rare = habits.mean_rates < _RARE_RATE * habits.fastest
        # Paths that keep coming home are too long to draw whole.
        shares = shares_of(question.turns, problem) if habits.home is None else {}
        self._rare_turns = {
            turn: shares.get(turn, 0.0)
            for turn in question.turns
            if self._is_seldom(turn.event, shares.get(turn))
        }
        events = (self._after_the_start(turn.event) for turn in self._rare_turns)
        self._turns = list(dict.fromkeys(events))

    def bins(self, thresholds: Sequence[float]) -> Bins:
        """`thresholds` are those of the question's `score`, if it names any."""
        question, graph = self._question, self._graph
        ways = [way for aim in self._aims() for way in self._distances.by_way(aim)]
        to_turns = self._ways_to_turns()
        # The ladders lead to what the question seeks, or else to its turns.
        if not (question.is_probability or question.aim or question.score):
            ways, to_turns = [*ways, *to_turns], []
        if len(ways) > _MOST_LADDERS:
            ways = [combined(graph, "minimum", ways, 0.0)]
        paces = [graph.apply("divide", pace, _SHARE_A_PAUSE) for pace in self._distances.paces]
        if question.score:
            level = self._level_of_the_score(question.score, thresholds, paces)
        else:
            level = self._nearest(ways)
        key = self._size()
        for digit, base in (
            (self._class(), _CLASSES + 1),
            (self._stage(), 2 * (_MOST_TURNS_PASSED + 1)),
            (self._level_of_conditions(to_turns), _LEVELS_OF_A_CONDITION + 1),
            (level, PART),
        ):
            key = graph.apply("add", graph.apply("multiply", key, base), digit)
        if question.is_timed:
            paces.append(graph.constant(1 / _SHARE_A_PAUSE / question.horizon))
        fastest = combined(graph, "maximum", [graph.constant(0), *paces], 0.0)
        binning = Binning.by(question, key, graph.apply("divide", 1, fastest))
        ladders = _LEVELS_FALLEN + 1 if question.score else len(ways) or 1
        return Bins(binning, ladders, self._rare_turns)

    def _after_the_start(self, formula: Node) -> Node:
        """Without the part of a formula that leaves out a path's start."""
        changes = self._question.memory.on_any_move
        settled = {variable: value for variable, value in changes.items() if value.is_constant}
        return substituted(self._graph, formula, settled)

    def _aims(self) -> Iterator[Node]:
        """Each event to be sought."""
        question = self._question
        if question.is_probability and not question.readings:
            event = question.reward_rate if question.is_steady else question.payoff
            yield self._after_the_start(event)
        elif question.aim:
            yield self._after_the_start(question.aim)
        elif question.is_a_life and self._habits.home is not None:
            yield question.until

    def _is_seldom(self, event: Node, share: float | None) -> bool:
        """By its share of whole paths if that is known, and else by that of the usual states."""
        event = self._after_the_start(event)
        if event.is_constant:
            return False
        if share is not None:
            return share <= SELDOM
        values = self._distances.usually(event)
        return bool(values.size and values.mean() <= SELDOM)

    def _ways_to_turns(self) -> list[Node]:
        """A turn that holds is left for those that do not yet, which it would otherwise hide."""
        graph = self._graph
        all_hold = all_of(graph, *self._turns)
        return [
            graph.apply("where", turn, graph.apply("not", all_hold), way)
            for turn in self._turns
            for way in self._distances.by_way(turn)
        ]

    def _unusual(self, events: Sequence[Node]) -> Iterator[tuple[Node, bool]]:
        """Those that next to never hold in the usual states, or fail, and which of the two."""
        for event in events:
            values = self._distances.usually(event)
            if values.size and min(values.mean(), 1 - values.mean()) <= _NEXT_TO_NEVER:
                yield event, bool(values.mean() <= _NEXT_TO_NEVER)

    def _level(self, distance: Node, levels: float) -> Node:
        return self._graph.apply("ceil", self._graph.apply("multiply", distance, levels))

    def _nearest(self, ways: Sequence[Node]) -> Node:
        """The level of the nearest way and which that is, so that each has a ladder of its own."""
        graph = self._graph
        codes = (
            graph.apply(
                "add", graph.apply("multiply", self._level(way, _LEVELS), len(ways)), number
            )
            for number, way in enumerate(ways)
        )
        return combined(graph, "minimum", codes, 0.0)

    def _level_of_conditions(self, to_turns: Sequence[Node]) -> Node:
        question, graph = self._question, self._graph
        rare = [
            move for move, is_rare in zip(question.moves, self._is_rare, strict=True) if is_rare
        ]
        formulas = [each for move in rare for each in (move.rate, *move.changes.values())]
        events = _events_in([question.until, *formulas])
        ways = [way for aim in self._unusual(events) for way in self._distances.by_way(*aim)]
        nearest = combined(graph, "minimum", [*ways, *to_turns], 0.0)
        return self._level(nearest, _LEVELS_OF_A_CONDITION)

    def _stage(self) -> Node:
        """The rare turns that hold, and, where it matters how long a path lasts, if it stops."""
        question, graph = self._question, self._graph
        passed = combined(graph, "add", self._turns, 0.0)
        passed = graph.apply("minimum", passed, _MOST_TURNS_PASSED)
        if not question.memory.on_clock:
            return passed
        stops = self._after_the_start(question.stops)
        return graph.apply("add", graph.apply("multiply", passed, 2), stops)

    def _size(self) -> Node:
        """The order of the amount, if that is above the usual. A penalty once paid stays apart."""
        graph, amount = self._graph, self._question.amount
        if not amount:
            return graph.constant(0)
        size = graph.apply("abs", self._after_the_start(amount))
        usual = float(self._distances.usually(size).max(initial=0))
        order = self._level(graph.apply("log", size), 1 / math.log(_FACTOR_A_SIZE))
        order = graph.apply("maximum", graph.apply("minimum", order, _ORDERS), 1 - _ORDERS)
        is_unusual = graph.apply("greater", size, usual)
        return graph.apply("where", is_unusual, graph.apply("add", order, _ORDERS), 0)

    def _class(self) -> Node:
        """Each unit by which a component is out of its usual range counts as one rare move."""
        question, graph, habits = self._question, self._graph, self._habits
        rarities: dict[Node, float] = {}
        for number in np.flatnonzero(self._is_rare).tolist():
            share = habits.mean_rates[number] / habits.fastest or _RARE_RATE
            for component in question.moves[number].changes:
                rarities[component] = max(rarities.get(component, 0.0), share)
        pairs = zip(question.moves, self._is_rare, strict=True)
        restless = {each for move, is_rare in pairs if not is_rare for each in move.changes}
        surprises = []
        for component, usual in zip(question.components, habits.dwelt_in, strict=False):
            if component in rarities:
                # One that only rare moves change may be off its usual value for long, yet seldom.
                shares = (0, 1) if component in restless else (0.5, 0.5)
                low, high = np.quantile(usual, shares, method="lower")
                above = graph.apply("subtract", component, high)
                below = graph.apply("subtract", low, component)
                beyond = graph.apply("maximum", graph.apply("maximum", above, below), 0)
                classes = -math.log(rarities[component]) / math.log(_FACTOR_A_CLASS)
                surprises.append(graph.apply("multiply", graph.apply("ceil", beyond), classes))
        total = combined(graph, "add", surprises, 0.0)
        return graph.apply("minimum", graph.apply("ceil", total), _CLASSES)

    def _level_of_the_score(
        self, score: Node, thresholds: Sequence[float], paces: list[Node]
    ) -> Node:
        """That of the score so far, and how far the present state is below it."""
        question, graph = self._question, self._graph
        score = self._after_the_start(score)
        usual = self._distances.usually(score)
        usual = usual if usual.size else np.zeros(1)
        unit = 0.0 if score.decimals is None else 10.0**-score.decimals
        lowest = float(np.median(usual))
        width = max(unit, usual.std() / 2) or abs(lowest) / _EVEN_LEVELS or 1.0
        highest = max(thresholds) + width if thresholds else math.inf

        def level(value: Node) -> Node:
            above = graph.apply("subtract", graph.apply("minimum", value, highest), lowest)
            steps = graph.apply("divide", graph.apply("maximum", above, 0), _EVEN_LEVELS * width)
            level = self._level(graph.apply("log1p", steps), _EVEN_LEVELS)
            return graph.apply("minimum", level, _MOST_LEVELS_OF_A_NUMBER)

        if pace := pace_of(question, score, 1.0):
            above = graph.apply("maximum", graph.apply("subtract", score, lowest), 0)
            a_level = graph.apply("add", graph.apply("divide", above, _EVEN_LEVELS), width)
            rises = graph.apply("less", score, highest)
            paces.append(graph.apply("where", rises, graph.apply("divide", pace, a_level), 0))
        starts = question.memory.starts.items()
        forgotten = {
            each: first for each, first in starts if first.is_constant and math.isinf(first.value)
        }
        so_far, present = level(score), level(substituted(graph, score, forgotten))
        fallen = graph.apply("abs", graph.apply("subtract", so_far, present))
        fallen = graph.apply("minimum", fallen, _LEVELS_FALLEN)
        to_go = graph.apply("subtract", _MOST_LEVELS_OF_A_NUMBER, so_far)
        return graph.apply("add", graph.apply("multiply", to_go, _LEVELS_FALLEN + 1), fallen)


def _events_in(formulas: Sequence[Node]) -> list[Node]:
    """The largest parts of some formulas that are events and that read the state."""
    events = {
        node for node in topological_order(formulas) if node.is_event and node.shape == SCALAR
    }
    return [node for node in topological_order(formulas, events) if node in events and node.args]
