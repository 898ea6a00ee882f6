"""What a chain usually does, from a short plain run: the background against which rarity shows."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rarecast_workers.algorithms.chains.ensembles.ensemble import Binning, Ensemble
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

SELDOM = 0.01
"""Plain sampling may miss what happens less often than this."""

# Few enough that a round is little more than its calls from Python.
_WALKERS = 64
# A tenth of a second. A chain that has found no home by then gets the longer run.
_ROUNDS = 1024, 8192
# So the usual states are all but the rarest thousandth or so.
_STATES_KEPT = 1024
# A state that is visited less often than once in this many moves has cycles too long to use.
_LONGEST_MEAN_CYCLE = 2000
# The states that are searched for the commonest.
_STATES_SEARCHED = 2**15
# A cycle that is this long is taken never to end.
LONGEST_CYCLE = 30_000
_CYCLES_TRIED = 256


@dataclass(frozen=True)
class Habits:
    """Each array of states has a column for each."""

    visited: Floats
    """A sample of the states that paths come to."""
    dwelt_in: Floats
    """A sample of those that they spend their time in. In discrete time, weights count as rates."""
    mean_rates: Floats
    """Of each move, over that time."""
    fastest: float
    """The largest total rate in a visited state."""
    has_rare_moves: bool
    """Whether a path seldom makes some move, as far as it was followed."""
    home: Floats | None
    """A state that paths keep coming back to, as one column, if their cycles can serve."""


def habits_of(question: Question, stream: Stream) -> Habits:
    may_cycle = question.horizon == math.inf and not (question.clocks or question.has_drawn_start)
    may_cycle = may_cycle and (question.is_steady or not question.readings)
    for rounds in _ROUNDS:
        habits = _observed(question, rounds, may_cycle, stream)
        if habits.home is not None or not question.is_steady:
            break
    return habits


def comes_back(question: Question, home: Floats, stream: Stream) -> bool:
    """Whether each of some plain cycles ends."""
    ensemble = _plain(question, _CYCLES_TRIED)
    rounds = ensemble.rounds(home, _CYCLES_TRIED, stream, home)
    return next(islice(rounds, LONGEST_CYCLE, None), None) is None


def _plain(question: Question, walkers: int) -> Ensemble:
    """One whose particles all weigh the same, as plain paths do."""
    ensemble = Ensemble(question, Binning.by(question, question.graph.constant(0)))
    ensemble.floor = 1 / walkers
    return ensemble


def _observed(question: Question, rounds: int, may_cycle: bool, stream: Stream) -> Habits:
    run = _plain(question, _WALKERS).rounds(question.starts(stream, _WALKERS), _WALKERS, stream)
    states: list[Floats] = []
    dwelling, fastest, stride = [], 0.0, rounds // _ROUNDS[0]
    moves_a_path = np.zeros(len(question.moves))
    for each in islice(run, rounds):
        rates, dwelt = each.exposure(question.is_timed)
        # A long run keeps a few of each round's particles, as its memory must not grow with it.
        kept = slice(len(states) % stride, None, stride)
        states.append(each.states[:, kept])
        dwelling.append(dwelt[kept])
        moves_a_path += rates @ dwelt
        fastest = max(fastest, rates.sum(axis=0).max())
    visited, dwelt = np.hstack(states), np.concatenate(dwelling)
    dwelt = dwelt if dwelt.any() else np.ones(dwelt.size)
    mean_rates = moves_a_path / (dwelt.sum() * stride)
    goes_on = len(states) == rounds and each.weights.sum() > 1 / 2
    return Habits(
        visited[:, in_proportion(np.ones(dwelt.size), _STATES_KEPT, stream)],
        visited[:, in_proportion(dwelt, _STATES_KEPT, stream)],
        mean_rates,
        fastest,
        bool((moves_a_path < SELDOM).any()),
        _commonest(visited[:, -_STATES_SEARCHED:]) if may_cycle and goes_on else None,
    )


def _commonest(states: Floats) -> Floats | None:
    rows = np.ascontiguousarray(states.T + 0.0)
    keys = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    if counts.max() * _LONGEST_MEAN_CYCLE < len(rows):
        return None
    return rows[firsts[np.argmax(counts)], :, None].copy()
