"""Crude Monte Carlo: the average of independent samples of the model's own law.

Unbiased. A probability p takes about 1 / (p e^2) samples for a relative error e, so it fails for
rare events; it then reports an upper bound. A mean's interval fails if the variance is infinite.
Other methods fall back on it when their pilots find nothing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec.job import methods
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import Noise, NominalSource
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, sampled
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, in_blocks
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class NominalSampler(Sampler):
    """Independent samples, each of weight 1."""

    design = SamplingDesign.CRUDE
    covers_failures = True

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        return np.zeros(noise.normals.shape[1])

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for count, lanes in in_blocks(stats.samples, problem.main.lanes):
            evaluate = Evaluator(problem.main, NominalSource(stream, lanes))
            ones = np.ones(lanes)
            for _ in range(count):
                yield Block(evaluate(), ones, evaluate)
                stats.cut_short += evaluate.binding.cut_short


@dataclass(frozen=True, kw_only=True)
class _CertainEstimator(SamplingEstimator):
    """The estimator of a formula that reads nothing random, whose answer has no error."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        answer = super().estimate(summaries, confidence)
        return _exact(answer) if answer and answer.known else answer


def _exact(answer: IntervalEstimate) -> IntervalEstimate:
    return replace(
        answer,
        interval=(answer.estimate, answer.estimate),
        stopping_error=0.0,
        warnings=[],
        points=list(map(_exact, answer.points)),
        hits=None,
    )


def crude_estimator(
    problem: Problem, budget: Budget, most: float = math.inf
) -> Pilot[SamplingEstimator]:
    """Crude sampling of a problem, for `most` samples at most."""
    is_certain = not problem.main.entries
    if is_certain and budget.samples == math.inf:
        most = problem.main.lanes
    estimator = yield from sampled(methods.Crude(), NominalSampler(), problem, budget, most)
    return _CertainEstimator(**vars(estimator)) if is_certain else estimator
