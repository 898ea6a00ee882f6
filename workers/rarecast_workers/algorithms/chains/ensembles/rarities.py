"""What a plain path of a chain seldom does, and how seldom, from one weighted ensemble.

A method that draws the chain plainly meets these only by chance, and is warned until it has.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import excerpt
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.formula.text import text_of
from rarecast_workers.algorithms.chains.algebra import substituted
from rarecast_workers.algorithms.chains.ensembles.bins import Bins
from rarecast_workers.algorithms.chains.ensembles.ensemble import Ensemble
from rarecast_workers.algorithms.chains.ensembles.habits import SELDOM
from rarecast_workers.algorithms.chains.ensembles.replicates import bins_of
from rarecast_workers.algorithms.chains.question import UNSEEN_OVER_SEEN, Question, largest_number
from rarecast_workers.algorithms.chains.restating import question_of_chain
from rarecast_workers.algorithms.chains.turns import Turn
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import MarkovProcess
from rarecast_workers.statistics.diagnostics.missed_branch import Unforced
from rarecast_workers.streams import Stream

# A chance need only be known to its order.
_PARTICLES = 256
# In nominal time. What a longer path would add to a chance is left out, which errs to a warning.
_NANOSECONDS = 5e8
# Lighter particles are pruned. Nothing that rare moves an answer, at any stakes that people name.
_LIGHTEST = 1e-60
# Splitting shares its samples among up to about this many levels, and a move may matter at one.
_LEVELS_OF_SPLITTING = 32


@dataclass
class _Census:
    """Means over one plain path, with an item for each move or each turn."""

    moves: Floats
    moves_in_any_bin: Floats
    """As if all particles weighed the same, which is how splitting meets them."""
    entries: Floats
    """The times that a turn comes to hold."""
    ends: Floats
    """The chance that it holds at the path's end."""
    is_whole: bool = True
    """Whether nearly all paths were followed to their ends."""


def rarities_of(problem: Problem, which: int, by_splitting: bool) -> list[Unforced]:
    """Those of one of the problem's chains. Splitting finds its own way to the turns."""
    question, (habits, bins) = question_of_chain(problem, which), bins_of(problem, which)
    target = problem.estimand.target_event
    # A run that misses its own target says so itself.
    turns = {
        turn: share
        for turn, share in bins.rare_turns.items()
        if not (by_splitting or (target and turn.written is target))
    }
    if not (turns or habits.has_rare_moves):
        return []
    with np.errstate(all="ignore"):
        census = _census(question, bins, [turn.event for turn in turns])
    worth = _worth(question, problem)
    return [
        Unforced(words, visits, chance * worth if chance and census.is_whole else math.inf)
        for words, chance, visits in (
            *_rare_moves(question, census, by_splitting),
            *_rare_turns(question, census, turns, problem),
        )
        if visits < SELDOM
    ]


def _rare_moves(
    question: Question, census: _Census, by_splitting: bool
) -> Iterator[tuple[str, float, float]]:
    """The words for each, its chance, and how often a sample meets it."""
    visits = census.moves_in_any_bin / _LEVELS_OF_SPLITTING if by_splitting else census.moves
    for number, move in enumerate(question.moves):
        if census.moves[number] or not census.is_whole:
            words = f"the move {excerpt(move.name)} of `{question.name}`"
            yield words, float(census.moves[number]), float(visits[number])


def _rare_turns(
    question: Question, census: _Census, turns: Mapping[Turn, float], problem: Problem
) -> Iterator[tuple[str, float, float]]:
    for turn, entries, ends in zip(turns, census.entries, census.ends, strict=True):
        chance = float(ends if turn.written and census.is_whole else entries)
        if chance or not census.is_whole or _joins_chains(turn, problem):
            words = f"a rare cost of `{question.name}`"
            if turn.written:
                words = f"`{text_of(turn.written, problem.names)}`"
            yield words, chance, max(chance, turns[turn])


def _joins_chains(turn: Turn, problem: Problem) -> bool:
    """Whether it reads another chain, so that neither may reach it alone."""
    chains = {chain.node for chain in problem.main.having(MarkovProcess)}
    return len(chains.intersection(topological_order([turn.written] if turn.written else []))) > 1


def _worth(question: Question, problem: Problem) -> float:
    """The most that one path is taken to add to the answer."""
    estimand = problem.estimand
    if not estimand.traits.is_expectation:
        return math.inf
    if estimand.is_event_probability:
        return 1.0
    changes = [new for move in question.moves for new in move.changes.values()]
    sizes = map(largest_number, ([estimand.output], question.costs, changes))
    return UNSEEN_OVER_SEEN * math.prod(sizes)


@cancellation.Activity("looking for a chain's rare moves and costs", "markov_chain")
def _census(question: Question, bins: Bins, events: Sequence[Node]) -> _Census:
    ensemble, stream = Ensemble(question, bins.binning), Stream(0)
    ensemble.floor = _LIGHTEST
    read = question.routine([*events, *(_at_the_end(question, event) for event in events)])
    census = _Census(*np.zeros((2, len(question.moves))), *np.zeros((2, len(events))))
    starts = question.starts(stream, _PARTICLES if question.has_drawn_start else 1)
    held = np.zeros((len(events), starts.shape[1]), dtype=bool)
    for each in ensemble.rounds(starts, _PARTICLES, stream):
        rates, dwelt = each.exposure(question.is_timed)
        flows = rates * dwelt
        census.moves += flows.sum(axis=1)
        census.moves_in_any_bin += (flows / each.weights).mean(axis=1)
        holds, holds_at_the_end = np.split(read(each.states) == 1, 2)
        census.entries += (holds & ~held[:, each.parents]) @ each.weights
        census.ends += holds_at_the_end @ each.ending
        held = holds
        if ensemble.cost > _NANOSECONDS:
            census.is_whole = bool(each.weights.sum() < SELDOM)
            break
    return census


def _at_the_end(question: Question, event: Node) -> Node:
    """A path that does not stop ends at the horizon, which its memory has yet to note."""
    graph, noted = question.graph, question.memory.on_clock.get(question.horizon, {})
    return graph.apply("where", question.stops, event, substituted(graph, event, noted))
