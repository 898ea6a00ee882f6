"""The mean time until a queue first holds k, as one over a rate of overflows.

A cycle runs from an arrival at an empty queue until the next such, or until k are present. Then

    E[time] = the mean gap x E[gaps in a cycle] / P(it ends at k),

by Wald's identity. Both means are pooled over all replicates, so the ratio has a bias of order
1 / replicates, and its error comes from the delta method.

A busy queue may all but never empty. The rate is then that of the excursions which reach k in the
long run. That leaves out the time to fill up, and counts a second overflow soon after a first. Each
is worth a few correlation times, of a mean that is hundreds of them at least, so two are added to
the error. It fails as `excursions` does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.algorithms.first_passage.regenerative import Rescaling
from rarecast_workers.algorithms.queues.excursions import SplitSampler
from rarecast_workers.algorithms.queues.question import question_of
from rarecast_workers.algorithms.queues.settling import Settling
from rarecast_workers.estimands import Accumulator, Statistic
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import judge_replicates
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.effective_size import effective_size_from_error
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    of_one_sign,
    student_t_interval,
    unknown,
)
from rarecast_workers.statistics.ratio import Ratio
from rarecast_workers.streams import Stream

CORRELATION_TIMES_OF_BIAS = 2

# Cycles are too long to use if this many take longer than this many warm-ups.
_TRIAL_CYCLES = 8
_WARM_UPS_OF_LONG_CYCLES = 256


def cycles_are_long(settling: Settling, problem: Problem, stream: Stream) -> PilotResult[bool]:
    question = question_of(problem)
    paths = question.process.split_paths(replace(question.course, runs=_TRIAL_CYCLES), None, stream)
    for _ in paths.readings(_WARM_UPS_OF_LONG_CYCLES * settling.warm_up):
        pass
    return PilotResult(paths.runs.peaks.size < _TRIAL_CYCLES, paths.steps)


@dataclass(frozen=True)
class OverflowRateSampler(SplitSampler):
    """A replicate's overflows for each gap, weighted by its number of gaps."""

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        paths, course = self.paths(problem, stream), self.depths.course
        overflows = sum(weights.sum() for _, weights, _ in paths.readings())
        gaps = course.customers if course.warm_up else (paths.runs.customers - 1).sum()
        stats.samples = paths.steps
        yield Block([np.array([overflows / gaps])], np.array([float(gaps)]))


@dataclass(frozen=True)
class MeanTimeStatistic(Statistic):
    """The mean gap over the pooled rate."""

    mean_gap: float
    rescaling: Rescaling
    gaps_of_bias: float

    def accumulator(self) -> Accumulator:
        return _RateAccumulator()

    def estimate(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        rate: Ratio = summary.main
        gaps = 1 / rate.mean if rate.mean else math.inf
        if not math.isfinite(gaps * self.mean_gap):
            return unknown(warnings.no_hits(1.0))
        effective = effective_size_from_error(rate.mean, rate.std_error, summary.count)
        error = math.hypot(rate.std_error, rate.mean * self.gaps_of_bias / gaps)
        verdict = judge_replicates(min(effective, rate.effective_sample_size), summary.count)
        of_rate = of_one_sign(
            student_t_interval(rate.mean, error, summary.count - 1, confidence, *verdict)
        )
        scale, offset = self.rescaling.factor * self.mean_gap, self.rescaling.offset
        low, high = sorted(
            offset + scale * (1 / end if end > 0 else math.inf) for end in of_rate.interval
        )
        return replace(
            of_rate,
            estimate=offset + scale * gaps,
            std_error=abs(scale) * gaps * (error * gaps),
            stopping_error=abs(scale) * gaps * (of_rate.stopping_error * gaps),
            interval=(low, high),
            bias_sample_size=effective,
        )


class _RateAccumulator(Accumulator):
    _rate = Ratio()

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        self._rate += Ratio.of(outputs[0], weights)
        return True

    def summary(self, count: int) -> DiagnosedSummary:
        return DiagnosedSummary(self._rate, None, count)
