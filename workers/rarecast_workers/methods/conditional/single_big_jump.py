"""Whole sums of heavy-tailed terms, for a quantile, a shortfall, a curve or a mean.

In most samples one term's normal is redrawn uniformly out to a far end, and the sample is weighted
back as `groups` says, so that every scale of the tail is seen about equally often. Weights are
bounded, and it is unbiased. It does nothing for a tail that many terms make together, which
`rising_together` checks for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.algorithms.first_passage.running_maximum import RunningMaximumQuery
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.estimands.estimand import Estimand
from rarecast_workers.methods.conditional.groups import (
    LEAST_NORMAL,
    MOST_NORMAL,
    NEGLIGIBLE_TAIL,
    PartialSums,
    SummandGroup,
    block_sizes,
    normal_past,
    schedule_for,
)
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# The answer lies in the raised samples. The rest keep a group's weight from passing 4.
_SHARE_RAISED = 0.75
# Where a mean's integrand is looked at: every quarter of a standard normal unit.
_NORMALS = np.linspace(LEAST_NORMAL, MOST_NORMAL, 4 * (MOST_NORMAL - LEAST_NORMAL) + 1)
# A sum of larger terms may overflow.
_LARGEST_TERM = 1e290
# It keeps the logarithm of a term of 0 finite.
_TINY = 1e-300


@dataclass(frozen=True)
class SingleBigJumpSampler(Sampler):
    """Weighted samples of `constant` plus the groups' terms."""

    groups: list[SummandGroup]
    largest_normals: list[float]
    """How far out each group's large term is drawn."""
    constant: float = 0.0
    query: RunningMaximumQuery | None = None
    """What is asked of the sum, if that is the maximum of a walk and not the output itself."""

    def schedule(self, problem: Problem) -> Schedule:
        return schedule_for(self.groups)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return self.query is not None

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        sums = self._sums(stream, stats.samples)
        if self.query:
            evaluator = PartialEvaluator(problem, stream, [self.query.reader])
            for heights, weights in sums:
                yield from evaluator.blocks(self.query.values_at(heights)[None], weights)
            return
        estimand = problem.estimand
        decimals = estimand.output.decimals
        for totals, weights in sums:
            values = estimand.sign * (self.constant + totals)
            yield Block([values if decimals is None else values.round(decimals)], weights)

    def _sums(self, stream: Stream, samples: int) -> Iterator[tuple[Floats, Floats]]:
        """Each block's totals and weights."""
        share = _SHARE_RAISED / len(self.groups)
        for lanes in block_sizes(self.groups, samples):
            rows = [
                group.partial_sums(stream, group.count, lanes, share, largest)
                for group, largest in zip(self.groups, self.largest_normals, strict=True)
            ]
            by_group = PartialSums.stacked(rows)
            yield by_group.totals.sum(axis=0), by_group.weights.prod(axis=0)


def largest_normal(group: SummandGroup, estimand: Estimand, farthest: float) -> float:
    """The normal past which one term no longer matters. `farthest` is a level of the sum."""
    tail_of_sum = estimand.tail_probability or group.tail_at(farthest) * group.expected_count
    tail_of_term = min(tail_of_sum / max(group.expected_count, 1), 0.5)
    nearest = -special.ndtri(tail_of_term)
    largest = normal_past(special.ndtr(-nearest))
    if estimand.traits.averages_output:
        return max(largest, _where_the_mean_fades(group, nearest))
    return largest


def _where_the_mean_fades(group: SummandGroup, nearest: float) -> float:
    """The first normal at which a term times its density is negligible beside that at `nearest`."""
    z = _NORMALS[min(nearest, MOST_NORMAL - 1) <= _NORMALS]
    sizes = np.abs(values_at(group.law, z * math.copysign(1, group.factor)))
    log_integrand = np.log(sizes + _TINY) - z * z / 2
    is_negligible = log_integrand < log_integrand[0] + math.log(NEGLIGIBLE_TAIL)
    faded = z[is_negligible & (sizes < _LARGEST_TERM)]
    if not faded.size:
        raise Unsuited("its tail is so heavy that the mean is infinite, or nearly so")
    return float(faded[0])
