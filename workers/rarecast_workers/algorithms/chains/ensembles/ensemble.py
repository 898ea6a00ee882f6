"""A weighted ensemble of a chain's paths (Huber and Kim 1996).

In each round every particle moves once. All its moves are weighed, however rare, and those that
lead to the same bin are resampled to an equal share of the particles. So a bin that holds 1e-20 of
the probability is as well known as any. Resampling keeps each path's mean weight, so what an
ensemble earns is unbiased for any bins (Zhang, Jasnow and Zuckerman 2010).

Its variance is large where the states of one bin differ widely in what they can still earn.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node, topological_order
from rarecast_workers.algorithms.chains.algebra import all_substituted, balanced, combined
from rarecast_workers.algorithms.chains.ensembles import particles, resampling
from rarecast_workers.algorithms.chains.ensembles.particles import (
    EARNED,
    ENDING,
    FIRST_RATE,
    IS_HOME,
    LIMIT,
    MOVING,
    SPENT,
    TICKS,
    TIME,
    WAITING,
    WEIGHT,
)
from rarecast_workers.algorithms.chains.ensembles.resampling import Tilt
from rarecast_workers.algorithms.chains.question import SMALLEST, Question
from rarecast_workers.numerics.compiled import Floats, Ints, Scratch
from rarecast_workers.streams import Stream

NO_TILT = Tilt()

# The cost model's prices: the calls of a round, and a particle, each child and each formula.
_NANOSECONDS_A_ROUND = 4e4
_NANOSECONDS_A_PARTICLE = 60
_NANOSECONDS_A_CHILD = 10
_NANOSECONDS_A_NODE = 0.5
_NO_HOME = np.empty((0, 1))


@dataclass(frozen=True, eq=False)
class Binning:
    """How an ensemble sorts a question's states."""

    keys: list[Node]
    """A whole number that names the bin: after each move, and last after a wait."""
    pause: Node
    """The longest wait after which a particle is weighed again, as its key drifts."""
    compiled: threading.local = field(default_factory=threading.local)
    """Each thread's formulas, as laying out those of many moves takes longer than an ensemble."""

    @classmethod
    def by(cls, question: Question, key: Node, pause: Node | None = None) -> "Binning":
        graph, key = question.graph, balanced(question.graph, key)
        nodes = topological_order([key])
        read = set(nodes)
        common = {old: new for old, new in question.memory.on_any_move.items() if old in read}
        pause = pause or graph.constant(math.inf)
        longest = graph.apply("minimum", pause, question.horizon)
        paces = [graph.apply("divide", 1, longest), *(move.rate for move in question.moves)]
        to_a_move = graph.apply("divide", 1, combined(graph, "add", paces, 0.0))
        changes = [
            _drifted(question, {**common, **move.changes}, to_a_move) for move in question.moves
        ]
        changes.append(_drifted(question, {}, longest))
        return cls([all_substituted(graph, nodes, each).get(key, key) for each in changes], pause)


def _drifted(question: Question, changes: dict[Node, Node], time: Node) -> dict[Node, Node]:
    """The changes, with what drifts in about the time that they take, which is not yet drawn."""
    graph = question.graph
    return changes | {
        variable: graph.apply(
            "add", changes.get(variable, variable), graph.apply("multiply", rate, time)
        )
        for variable, rate in question.drifts.items()
    }


class Round(NamedTuple):
    """The particles between two moves. Each array has an item, or a column, for each."""

    states: Floats
    weights: Floats
    times: Floats
    is_home: Floats
    parents: Ints
    moves: Ints
    """What each came by. One past the chain's moves is a wait."""
    rates: Floats
    keys: Floats
    spent: Floats
    """Its weight times the mean time to its next move."""
    ending: Floats
    """The part of its weight that stops here."""
    earned: Floats

    def exposure(self, is_timed: bool) -> tuple[Floats, Floats]:
        """The rates of those that go on, and the weighted time for which each is at its rates.

        In discrete time, weights count as rates.
        """
        rates = np.where(self.spent > 0, self.rates, 0.0)
        if is_timed:
            return rates, self.spent
        totals = rates.sum(axis=0)
        return rates, np.where(totals > 0, self.spent / totals, 0.0)


class Ensemble:
    """Runs ensembles of one question. It holds buffers, so it belongs to one thread."""

    def __init__(self, question: Question, binning: Binning, tilt: Tilt = NO_TILT) -> None:
        self._question, self._tilt = question, tilt
        own = [question.stops, question.payoff, question.payoff_at_horizon, question.reward_rate]
        rates, changes = [move.rate for move in question.moves], question.changes
        groups = [rates, binning.keys, changes.formulas, list(question.drifts.values())]
        formulas = [*own, binning.pause, *(formula for group in groups for formula in group)]
        self._survey = vars(binning.compiled).setdefault("survey", question.routine(formulas))
        ends = FIRST_RATE + np.cumsum([0, *map(len, groups)])
        self._groups = [slice(*ends[n : n + 2]) for n in range(len(groups))]
        self._drifting = np.array([*map(question.variables.index, question.drifts)], dtype=np.int64)
        clocks = np.array([*question.clocks, question.horizon], dtype=float)
        self._timing = particles.Timing(clocks, question.is_timed, bool(question.drifts))
        self._children = Scratch()
        self._cost_of_a_particle = (
            _NANOSECONDS_A_PARTICLE
            + (_NANOSECONDS_A_CHILD + tilt.slopes.shape[1]) * len(rates)
            + _NANOSECONDS_A_NODE * (len(topological_order(formulas)) + 3 * len(formulas))
        )
        self.floor = SMALLEST
        """The least weight of a particle. Whoever reads the rounds may raise it as they go."""
        self.cost = 0.0
        """The nominal nanoseconds of all its rounds."""

    def rounds(
        self, starts: Floats, size: int, stream: Stream, home: Floats | None = None
    ) -> Iterator[Round]:
        """The rounds of about `size` particles from some equally likely states, until all end.

        One that comes to the state `home` ends there.
        """
        question, timing, count = self._question, self._timing, starts.shape[1]
        changes, bins = question.changes[1:], resampling.Bins.new()
        states, marks = np.ascontiguousarray(starts), np.zeros((IS_HOME + 1, count))
        marks[WEIGHT] = 1 / count
        parents, moves = np.arange(count), np.full(count, len(question.moves))
        while parents.size:
            self.cost += _NANOSECONDS_A_ROUND + self._cost_of_a_particle * parents.size
            values = self._survey(states).copy()
            rates, keys, new_values, drift_rates = (values[group] for group in self._groups)
            outcome = np.zeros((LIMIT + 1, parents.size))
            self._check(particles.settle(values, len(rates), marks, timing, outcome), states)
            own = marks[WEIGHT], marks[TIME], marks[IS_HOME]
            earnings = outcome[SPENT], outcome[ENDING], outcome[EARNED]
            yield Round(states, *own, parents, moves, rates, keys, *earnings)

            options = rates, keys, outcome[MOVING], outcome[WAITING]
            # With no time left to outlast, a bin that is past its peak has done most of its work.
            fewest_ticks = int(marks[TICKS].min()) if question.clocks else 0
            wanes = timing.clocks[fewest_ticks] == math.inf
            kept, weights = self._resampled(
                options, (states, new_values, *changes), bins, size, wanes, stream
            )
            parents, moves = np.divmod(kept, len(keys))
            children = states.take(parents, axis=1), np.empty((IS_HOME + 1, kept.size))
            children[1][WEIGHT] = weights
            faulty = particles.descend(
                (marks, outcome, new_values, _NO_HOME if home is None else home),
                changes,
                (self._drifting, drift_rates),
                timing,
                (parents, moves, stream.uniform(np.empty(kept.size))),
                children,
            )
            self._check(faulty, states)
            states, marks = children

    def _check(self, faulty_lane: int, states: Floats) -> None:
        if faulty_lane >= 0:
            raise self._question.fault_at(states[:, faulty_lane])

    def _resampled(
        self,
        options: tuple[Floats, Floats, Floats, Floats],
        origins: tuple[Floats, Floats, Ints, Ints, Ints],
        bins: resampling.Bins,
        size: int,
        wanes: bool,
        stream: Stream,
    ) -> tuple[Ints, Floats]:
        """Which children are kept, and their weights."""
        columns = resampling.CHILD_COLUMNS
        children = self._children.take(columns * options[1].size).reshape(-1, columns)
        occupied = resampling.weigh(options, origins, self._tilt, bins, children)
        most = resampling.allot(bins, occupied, float(size), wanes, self.floor)
        kept, weights = np.empty(most, dtype=np.int64), np.empty(most)
        count = resampling.pick(children, bins.slots, stream.uniform(np.empty(most)), kept, weights)
        return kept[:count], weights[:count]
