"""A probability from restarts whose replicates widen as the run goes on.

A step of a thousand paths takes hardly less time than one of four thousand. But a run may stop only
after some dozens of replicates, so it starts with narrow ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from rarecast_spec.results.result import Diagnostics
from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.algorithms.splitting.sizing import Widths
from rarecast_workers.algorithms.splitting.weighted import WeightedSplittingSampler
from rarecast_workers.estimands import Accumulator, Statistic
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator
from rarecast_workers.sampling.plan import Budget
from rarecast_workers.statistics.intervals import IntervalEstimate, unseen_probability
from rarecast_workers.statistics.sized_replicates import SizedReplicates
from rarecast_workers.streams import Stream


def widening(estimator: SamplingEstimator, problem: Problem, budget: Budget) -> SamplingEstimator:
    """The same estimator of an event's probability, but for the width of its later rounds."""
    sampler = estimator.sampler
    assert isinstance(sampler, WeightedSplittingSampler)
    widths = Widths.between(sampler.lanes, sampler.kernel.lanes(problem, tuning.WIDENING))
    sized = replace(estimator, statistic=_SizedProbability(sampler.design))
    return _Widening(**vars(sized), widths=widths).within(problem, budget)


@dataclass(frozen=True, kw_only=True)
class _Widening(SamplingEstimator):
    """A wide round counts as several of the first."""

    sampler: WeightedSplittingSampler
    widths: Widths

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> ChunkSummary:
        lanes = self.widths.size(round)
        wide = replace(self, sampler=replace(self.sampler, lanes=lanes))
        chunk = SamplingEstimator.run(wide, problem, stream, part, round)
        size, levels = lanes // self.widths.first, chunk.stats.levels
        stats = replace(chunk.stats, levels=replace(levels, reached=size * levels.reached))
        return ChunkSummary(chunk.summary.times(size), stats, chunks=size)

    def within(
        self, problem: Problem, budget: Budget, most: float = math.inf, expected: float = 0
    ) -> Self:
        narrow = super().within(problem, budget, most, expected)
        rounds = narrow.rounds and self.widths.rounds_within(narrow.rounds * self.widths.first)
        return replace(narrow, rounds=rounds)


@dataclass(frozen=True)
class _SizedProbability(Statistic):
    def accumulator(self) -> Accumulator:
        return _WeightOfHits()

    def estimate(self, summary: SizedReplicates, confidence: float) -> IntervalEstimate:
        mean = summary.mean()
        return mean.as_probability(confidence) if mean.mean else unseen_probability()

    def diagnostics(self, summary: SizedReplicates) -> Diagnostics:
        return Diagnostics()


class _WeightOfHits(Accumulator):
    _total = 0.0

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        total = float((outputs[0] * weights).sum())
        if math.isnan(total):
            return False
        self._total += total
        return True

    def summary(self, count: int) -> SizedReplicates:
        return SizedReplicates.of(self._total)
