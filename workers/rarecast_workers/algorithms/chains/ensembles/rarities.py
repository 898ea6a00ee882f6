"""What a plain path of a chain seldom does, and how seldom, from one weighted ensemble.

A method that draws the chain plainly meets these only by chance, and is warned until it has. So is
one whose proposal leaves them rare.
"""

import math
from collections.abc import Sequence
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
from rarecast_workers.algorithms.chains.visits import Visits, visits_under
from rarecast_workers.algorithms.proposals.twisted_kernel import TwistedKernel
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
# A good proposal makes a move about as often as its share of the answer, which one small ensemble
# knows only to this factor.
_SHARE_OVER_VISITS = 10


@dataclass
class _Census:
    """Means over one plain path, with an item for each move or each turn."""

    turns: Sequence[Turn]
    moves: Floats
    moves_in_any_bin: Floats
    """As if all particles weighed the same, which is how splitting meets them."""
    earned_after: Floats
    """The size of what a path earns once it has made the move."""
    entries: Floats
    """The times that a turn comes to hold."""
    ends: Floats
    """The chance that it holds at the path's end."""
    earned: float = 0.0
    is_whole: bool = True
    """Whether nearly all paths were followed to their ends."""

    @property
    def chances_of_turns(self) -> dict[Turn, float]:
        """The job's own are of the whole path, and a cost is paid at each entry."""
        return {
            turn: float(ends if turn.written and self.is_whole else entries)
            for turn, entries, ends in zip(self.turns, self.entries, self.ends, strict=True)
        }


def rarities_of(problem: Problem, which: int, by_splitting: bool) -> list[Unforced]:
    """Those of one of the problem's chains. Splitting finds its own way to the turns."""
    question, (habits, bins) = question_of_chain(problem, which), bins_of(problem, which)
    turns = {} if by_splitting else _turns_to_meet(bins, problem)
    if not (turns or habits.has_rare_moves):
        return []
    census = _census(question, bins, list(turns))
    moves = census.moves_in_any_bin / _LEVELS_OF_SPLITTING if by_splitting else census.moves
    chances = census.chances_of_turns
    turns = {turn: max(share, chances[turn]) for turn, share in turns.items()}
    return _seldom_met(Visits(moves, turns), question, census, problem)


def rarities_under(kernel: TwistedKernel, problem: Problem) -> list[Unforced]:
    """What the paths of a proposal for the problem's one chain seldom meet."""
    question, (_, bins) = question_of_chain(problem, 0), bins_of(problem, 0)
    visits = visits_under(kernel, question, list(_turns_to_meet(bins, problem)))
    if min([*visits.moves, *visits.turns.values()]) >= SELDOM:
        return []
    census = _census(question, bins, list(visits.turns))
    # A move's own cost is earned before it, so with costs its share cannot be told.
    if census.is_whole and census.earned and not question.costs:
        is_served = census.earned_after / census.earned <= _SHARE_OVER_VISITS * visits.moves
        visits.moves[is_served] = math.inf
    return _seldom_met(visits, question, census, problem)


def _turns_to_meet(bins: Bins, problem: Problem) -> dict[Turn, float]:
    """A run that misses its own target says so itself."""
    target = problem.estimand.target_event
    return {
        turn: share
        for turn, share in bins.rare_turns.items()
        if not (target and turn.written is target)
    }


def _seldom_met(
    visits: Visits, question: Question, census: _Census, problem: Problem
) -> list[Unforced]:
    """Each that can happen, with the most that it is taken to move the answer."""
    causes = []
    for move, chance, met in zip(question.moves, census.moves, visits.moves, strict=True):
        if chance or not census.is_whole:
            causes.append((f"the move {excerpt(move.name)} of `{question.name}`", chance, met))
    for turn, chance in census.chances_of_turns.items():
        if chance or not census.is_whole or _joins_chains(turn, problem):
            causes.append((_words_for(turn, question, problem), chance, visits.turns[turn]))
    worth = _worth(question, problem)
    return [
        Unforced(words, float(met), chance * worth if chance and census.is_whole else math.inf)
        for words, chance, met in causes
        if met < SELDOM
    ]


def _words_for(turn: Turn, question: Question, problem: Problem) -> str:
    if turn.written:
        return f"`{text_of(turn.written, problem.names)}`"
    return f"a rare cost of `{question.name}`"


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
@np.errstate(all="ignore")
def _census(question: Question, bins: Bins, turns: Sequence[Turn]) -> _Census:
    ensemble, stream = Ensemble(question, bins.binning), Stream(0)
    ensemble.floor = _LIGHTEST
    events, numbers = [turn.event for turn in turns], np.arange(len(question.moves))[:, None]
    read = question.routine([*events, *(_at_the_end(question, event) for event in events)])
    census = _Census(turns, *np.zeros((3, numbers.size)), *np.zeros((2, len(turns))))
    starts = question.starts(stream, _PARTICLES if question.has_drawn_start else 1)
    held = np.zeros((len(events), starts.shape[1]), dtype=bool)
    made = np.zeros((numbers.size, starts.shape[1]), dtype=bool)
    for each in ensemble.rounds(starts, _PARTICLES, stream):
        rates, dwelt = each.exposure(question.is_timed)
        flows = rates * dwelt
        census.moves += flows.sum(axis=1)
        census.moves_in_any_bin += (flows / each.weights).mean(axis=1)
        made = made[:, each.parents] | (numbers == each.moves)
        census.earned_after += made @ np.abs(each.earned)
        census.earned += np.abs(each.earned).sum()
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
