"""Ruin within a horizon, with Poisson arrivals and heavy-tailed claims, by the largest claim.

By Mecke's formula the other claims are again a Poisson process, and the largest comes at a uniform
time U. With m claims expected, and H the height that the others give the walk,

    P(max > x) = m E[min(P(Y > x - the highest H from U on), P(Y outranks the others))],

where the first chance is 1 if H has passed x before U. That is Asmussen and Kroese's (2006) idea,
on a path in place of a sum. A second large claim is rare yet moves the mean, so some paths are
given one and weighted back. It is unbiased, and is refused where many claims get there together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.algorithms.first_passage.siegmund import FirstPassageProblem
from rarecast_workers.algorithms.splitting import sample_given_event
from rarecast_workers.distributions.measure_change.tilts import Exponent, is_heavy
from rarecast_workers.distributions.numerical.expectation import mean_of, values_at
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.methods.conditional.groups import has_poisson_arrivals
from rarecast_workers.methods.conditional.largest_step import RoughTail
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities import StepTerm
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, in_blocks, of_terms
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# Every run then sees a second large claim, and no weight is above 4 / 3.
_SHARE_WITH_A_SECOND = 0.25
# To draw a claim and its date, and to find its tail probability.
_NANOSECONDS_A_CLAIM = 60
# The claims of a block, whose several arrays then stay in cache.
_CLAIMS_A_BLOCK = 2**15
# A Poisson count passes its mean by this many deviations, and this many more, once in 1e20 paths.
_DEVIATIONS_OF_ROOM, _CLAIMS_OF_ROOM = 10, 16


@dataclass(frozen=True)
class LargestClaimSampler(Sampler):
    """Samples of that conditional probability. Time is counted in mean gaps."""

    claim: StepTerm
    slope: float
    horizon: float
    threshold: float
    log_least_tail: float
    """That of a claim as large as the capital. A second one's is log-uniform from there to 1."""

    @staticmethod
    def suits(passage: FirstPassageProblem) -> bool:
        """Whether it asks for the chance of ruin by a horizon, in a business with a profit."""
        walk = passage.walk
        is_of_this_form = (
            passage.has_horizon
            and passage.threshold is not None
            and walk.timed
            and has_poisson_arrivals(walk)
            and walk.jump.factor > 0
            and walk.jump.law.support[0] >= 0
        )
        return is_of_this_form and walk.drifts_down()

    @classmethod
    def of(cls, passage: FirstPassageProblem) -> "LargestClaimSampler":
        claim, gap, threshold = passage.walk.jump, passage.walk.gap, passage.threshold
        assert gap and threshold is not None
        has_a_heavy_tail = is_heavy(claim.law, Exponent(claim.factor))
        if not (has_a_heavy_tail and RoughTail(claim, gap).is_decided_by_one_jump(threshold)):
            raise Unsuited("no one claim decides the event")
        mean_gap = mean_of(gap.law)
        slope, horizon = gap.factor * mean_gap, passage.walk.horizon / mean_gap
        log_tail = claim.law.log_sf(np.array([threshold / claim.factor]))[0]
        return cls(claim, slope, horizon, threshold, float(log_tail))

    @property
    def _room(self) -> int:
        """The claims that are drawn for each path. Those past the horizon are left out."""
        spare = _DEVIATIONS_OF_ROOM * math.sqrt(self.horizon) + _CLAIMS_OF_ROOM
        return math.ceil(self.horizon + spare)

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.at_cost(_NANOSECONDS_A_CLAIM * self._room)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for count, lanes in in_blocks(stats.samples, max(_CLAIMS_A_BLOCK // self._room, 1)):
            for _ in range(count):
                yield of_terms(self._terms(stream, lanes))

    def hides_the_model(self, problem: Problem) -> bool:
        return True

    def scenarios(
        self, problem: Problem, stream: Stream, most_samples: float
    ) -> PilotResult[ScenarioSample] | None:
        return sample_given_event(problem, stream, most_samples)

    def _terms(self, stream: Stream, lanes: int) -> Floats:
        """Each array has a row a path."""
        gaps = -np.log1p(-stream.uniform(np.empty(lanes * self._room)))
        dates = gaps.reshape(lanes, -1).cumsum(axis=1)
        counts = (dates <= self.horizon).sum(axis=1)
        dates = dates[:, : counts.max() + 1]
        is_inside = dates <= self.horizon
        normals = self._normals(stream, counts, dates.shape[1])
        tails = np.where(is_inside, special.ndtr(-normals), 1)
        sizes = values_at(self.claim.law, normals.reshape(-1)).reshape(normals.shape)
        claims = np.where(is_inside, self.claim.factor * sizes, 0)

        date = self.horizon * stream.uniform(np.empty(lanes))
        is_before = dates < date[:, None]
        heights = claims.cumsum(axis=1) + self.slope * np.minimum(dates, self.horizon)
        at_the_date = claims.sum(axis=1, where=is_before) + self.slope * date
        top_before = heights.max(axis=1, where=is_before, initial=0)
        top_after = np.maximum(at_the_date, heights.max(axis=1, where=~is_before, initial=-np.inf))
        ruins = np.exp(self.claim.law.log_sf((self.threshold - top_after) / self.claim.factor))
        chances = np.minimum(np.where(top_before > self.threshold, 1, ruins), tails.min(axis=1))

        is_in_reach = is_inside & (tails >= math.exp(self.log_least_tail))
        densities = (1 / tails).sum(axis=1, where=is_in_reach) / -self.log_least_tail
        ratios = np.divide(densities, counts, out=np.ones(lanes), where=counts > 0)
        return self.horizon * chances / (1 + _SHARE_WITH_A_SECOND * (ratios - 1))

    def _normals(self, stream: Stream, counts: Ints, width: int) -> Floats:
        """Those of the other claims. In some paths, one picked at random is made large."""
        lanes = counts.size
        normals = stream.normal(np.empty(lanes * width)).reshape(lanes, width)
        luck, place, depth = stream.uniform(np.empty(3 * lanes)).reshape(3, lanes)
        paths = np.flatnonzero(luck < _SHARE_WITH_A_SECOND)
        picked = (place * counts).astype(int)
        normals[paths, picked[paths]] = -special.ndtri_exp((1 - depth[paths]) * self.log_least_tail)
        return normals
