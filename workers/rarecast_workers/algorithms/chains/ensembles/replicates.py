"""Estimates from independent weighted ensembles, each of which is one replicate.

Where paths keep coming back to one state, an ensemble follows one cycle from it. With a what a path
earns before it first gets there, b the probability that it does, N what a cycle earns and D the
probability that it ends in a stop, the answer is a + b N / D. In the long run it is N / D, with D
the length of a cycle. Those ratios are of the sums over all replicates, with the delta method's
error.

A curve or a quantile in the long run needs weights that add up to 1 in each replicate. So each of a
few cycles is divided by the mean length of the others, with Beale's correction. The bias that is
left is of the order of the square of that mean's relative variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from rarecast_workers.algorithms.chains.ensembles.bins import Bins, bins_for
from rarecast_workers.algorithms.chains.ensembles.ensemble import Ensemble, Round
from rarecast_workers.algorithms.chains.ensembles.habits import LONGEST_CYCLE, Habits, habits_of
from rarecast_workers.algorithms.chains.ensembles.resampling import Tilt
from rarecast_workers.algorithms.chains.question import SMALLEST, UNSEEN_OVER_SEEN
from rarecast_workers.algorithms.chains.restating import question_of, question_of_chain
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, of_terms
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.streams import Stream

COST, SIZE, UNENDED, CYCLES, LENGTHS, SQUARED_LENGTHS = range(6)
"""What a replicate adds up: its nominal time, its `Tally.size`, whether its cycle found no stop,
and the cycles of its law."""

# An ensemble of this many rounds takes some seconds, so that a run has few.
_MOST_ROUNDS = 2 * LONGEST_CYCLE
# Particles are pruned once all that they could earn is this share of what has been.
_NEGLIGIBLE = 1e-2
# Beale's correction needs a variance, and so at least two other cycles.
_CYCLES_OF_A_LAW = 4
# The values of a law are merged where they are equal, once there are this many more.
_VALUES_HELD = 2**18
# A particle takes many rounds to its end, beside which this many draws of the rest cost little.
_DRAWS_A_PARTICLE = 64


@dataclass
class Tally:
    """What one ensemble adds up."""

    earned: float = 0.0
    size: float = 0.0
    """What it would have earned, had its losses been gains."""
    stopped: float = 0.0
    returned: float = 0.0
    """The probability of coming home."""
    time: float = 0.0
    law: list[Floats] = field(default_factory=list)
    """If the question is no mean: a row for each of its readings, one for the particles that had
    those values, and one for their weights."""


def bins_of(problem: Problem, which: int = 0) -> tuple[Habits, Bins]:
    """They come from a fixed stream, so that each process makes the same for itself."""

    def made() -> tuple[Habits, Bins]:
        question = question_of_chain(problem, which)
        with np.errstate(all="ignore"):
            habits = habits_of(question, Stream(0))
            return habits, bins_for(question, habits, problem)

    return problem.once((bins_of, which), made)


class Runs:
    """Ensembles of one problem and one size. It holds buffers, so it belongs to one thread."""

    def __init__(self, problem: Problem, particles: int, tilt: Tilt) -> None:
        self.question = question = question_of(problem)
        habits, bins = bins_of(problem)
        self.home = habits.home
        self.ensemble = Ensemble(question, bins.binning, tilt)
        self.cut_short = 0
        self.particles = particles
        self._read = question.routine(question.readings)
        self._tail = problem.estimand.tail_probability

    def starts(self, stream: Stream) -> Floats:
        return self.question.starts(stream, self.particles if self.question.has_drawn_start else 1)

    def rounds(self, starts: Floats, stream: Stream, tally: Tally) -> Iterator[Round]:
        """The rounds of one ensemble, which are added to the tally as they come."""
        self.ensemble.floor = SMALLEST
        best = self.question.stakes
        rounds = self.ensemble.rounds(starts, self.particles, stream, self.home)
        for each in islice(rounds, _MOST_ROUNDS):
            sums = _added_up(each.weights, each.is_home, each.spent, each.ending, each.earned)
            tally.earned += sums[0]
            tally.size += sums[1]
            tally.stopped += sums[2]
            tally.returned += sums[3]
            tally.time += sums[4]
            best = max(best, sums[5])
            self.ensemble.floor = max(
                self._negligible(tally, best, starts) / self.particles, SMALLEST
            )
            yield each
        self.cut_short += next(rounds, None) is not None

    @cancellation.Activity("running ensembles of a chain's long paths", "markov_chain")
    def tally(self, starts: Floats, stream: Stream) -> Tally:
        tally, held = Tally(), 0
        for each in self.rounds(starts, stream, tally):
            if self.question.readings:
                weights = each.spent if self.question.is_steady else each.ending
                lanes = np.flatnonzero(weights)
                rows = [self._readings(each, lanes), np.ones(lanes.size), weights[lanes]]
                tally.law.append(np.vstack(rows))
                if (held := held + lanes.size) > _VALUES_HELD:
                    tally.law, held = [_merged(np.hstack(tally.law))], 0
        return tally

    def _readings(self, each: Round, lanes: Ints) -> Floats:
        if not lanes.size:
            return np.empty((len(self.question.readings), 0))
        return self._read(each.states[:, lanes])

    def _negligible(self, tally: Tally, best: float, starts: Floats) -> float:
        """A weight that could add next to nothing to the answer."""
        question = self.question
        if question.readings:
            return _NEGLIGIBLE * (self._tail or 0) / (UNSEEN_OVER_SEEN if question.is_steady else 1)
        is_bounded = question.is_probability and not question.is_steady
        weight = tally.size / (1.0 if is_bounded else UNSEEN_OVER_SEEN * best)
        if self.home is not None and not question.is_steady:
            weight = min(weight, tally.stopped) if starts is self.home else weight or tally.returned
        return _NEGLIGIBLE * weight


@kernel
def _added_up(
    weights: Floats, is_home: Floats, spent: Floats, ending: Floats, earned: Floats
) -> tuple[float, float, float, float, float, float]:
    """A round's additions to a `Tally`, and the most that a particle earned for its weight."""
    total = size = stopped = returned = time = best = 0.0
    for lane in range(weights.size):
        total += earned[lane]
        size += abs(earned[lane])
        stopped += ending[lane]
        returned += weights[lane] * is_home[lane]
        time += spent[lane]
        best = max(best, abs(earned[lane]) / weights[lane])
    return total, size, stopped, returned, time, best


def _merged(law: Floats) -> Floats:
    """With the columns of equal values added up. `np.unique` sorts columns many times slower."""
    values, sums = np.split(law[:, np.lexsort(law[:-2][::-1])], [-2])
    firsts = np.flatnonzero(np.append(True, (values[:, 1:] != values[:, :-1]).any(axis=0)))
    return np.vstack([values[:, firsts], np.add.reduceat(sums, firsts, axis=1)])


@dataclass(frozen=True)
class EnsembleSampler(Sampler):
    """Replicates of about that many particles a round."""

    particles: int
    tilt: Tilt
    design = SamplingDesign.REPLICATES

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.even(self.particles)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return bool(question_of(problem).readings)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        runs = Runs(problem, self.particles, self.tilt)
        stats.sums = np.zeros(SQUARED_LENGTHS + 1)
        if runs.question.readings:
            yield from _of_a_law(runs, problem, stream, stats.sums)
        elif runs.home is None:
            tally = runs.tally(runs.starts(stream), stream)
            stats.sums[SIZE] = tally.size
            yield of_terms(np.array([tally.earned]))
        else:
            yield _of_a_cycle(runs, runs.home, stream, stats.sums)
        stats.cut_short += runs.cut_short
        stats.sums[COST] = runs.ensemble.cost


def _of_a_cycle(runs: Runs, home: Floats, stream: Stream, sums: Floats) -> Block:
    """One value with the weight D, for a weighted mean."""
    cycle = runs.tally(home, stream)
    if runs.question.is_steady:
        sums[SIZE] = cycle.size / cycle.time
        return Block([np.array([cycle.earned / cycle.time]), np.ones(1)], np.array([cycle.time]))
    first = runs.tally(runs.starts(stream), stream)
    # A cycle that never stopped still adds what it earned to the sum above the line.
    sums[UNENDED] = not cycle.stopped
    divisor = max(cycle.stopped, math.sqrt(SMALLEST))
    value = first.earned + first.returned * cycle.earned / divisor
    return Block([np.array([value]), np.ones(1)], np.array([divisor]))


def _of_a_law(runs: Runs, problem: Problem, stream: Stream, sums: Floats) -> Iterator[Block]:
    evaluator = runs.question.chain.evaluator(stream, problem.outputs)
    if runs.home is None:
        tallies, factors = [runs.tally(runs.starts(stream), stream)], np.ones(1)
    else:
        tallies = [runs.tally(runs.home, stream) for _ in range(_CYCLES_OF_A_LAW)]
        lengths = np.array([tally.time for tally in tallies])
        sums[CYCLES:] = lengths.size, lengths.sum(), lengths @ lengths
        others = [np.delete(lengths, cycle) for cycle in range(lengths.size)]
        factors = np.array([_reciprocal(each) for each in others]) / lengths.size
    for tally, factor in zip(tallies, factors, strict=True):
        law = np.hstack(tally.law)
        if not law.size:
            continue
        values, (particles, weights) = np.split(_merged(law), [-2])
        if len(problem.main.entries) > 1:
            copies = _copies(particles, _DRAWS_A_PARTICLE * runs.particles)
            values, weights = values.repeat(copies, axis=1), (weights / copies).repeat(copies)
        yield from evaluator.blocks(values, factor * weights)


def _copies(particles: Floats, draws: int) -> Ints:
    """How many of that many draws of the rest of the model go with each value of a law.

    Half go by its particles, and half to all alike, as a value that few had may be worth the most.
    """
    shares = (particles / particles.sum() + 1 / particles.size) / 2
    return np.ceil(draws * shares).astype(np.int64)


def _reciprocal(lengths: Floats) -> float:
    """1 over the mean of which those are a sample."""
    mean = lengths.mean()
    return float(1 / mean / (1 + lengths.var(ddof=1) / mean**2 / lengths.size))
