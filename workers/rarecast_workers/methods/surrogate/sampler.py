"""Samples of the true model, at points that a frozen belief chooses.

Each sample draws its own pool of cheap points with weights w, and picks one with a chance in
proportion to w x keep. Its weight is sum(w x keep) / keep, which is resampled importance sampling
(Talbot, Cline and Egbert 2005). Samples are independent, and unbiased whatever the belief.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecast_workers.estimands import Estimand
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.methods.surrogate.belief import Belief, log_keep
from rarecast_workers.methods.surrogate.calls import evaluated
from rarecast_workers.methods.surrogate.pool import Mixture, resampled
from rarecast_workers.methods.surrogate.reach import Reach
from rarecast_workers.methods.surrogate.survey import Survey
from rarecast_workers.methods.surrogate.targets import Target
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.streams import Stream, seed_from

SKIRTS = {0: 0.3, 128: 0.15, 512: 0.07}
"""From so many samples on, what is kept outside a target is at least this share of what is inside.

Even a perfect belief thus sends some dozens of calls outside. They test its edge, and their count
is an error that few calls can measure, which the belief's own is not.
"""

# The wide layer reaches out until it holds this many times the target's probability besides.
_WIDE_SKIRT = 2.0
# So many samples are the pool's own, whatever the belief, so that no weight near a region is huge.
_DEFENSIVE_SHARE = 0.15
# A pool then adds about 1% to the variance of its sample's weight.
_POOL_OF_A_SAMPLE = 512
# A grid needs the tail's shape, which this many predictions give.
_DRAWS_OF_A_GRID = 8192
_SCHEDULE = Schedule(8, 512)


class Layer(NamedTuple):
    """A target with a blurred edge, and the rate at which points inside it are kept."""

    target: Target
    blur: float
    rate: float


def _layers_of(target: Target, skirt: float, share: float, survey: Survey) -> list[Layer]:
    """Two that take this share of the samples, and each give half of this skirt or more.

    One hugs the edge, for a belief that is a little off. One is wide and thin, for one that is far.
    """
    wide_skirt = _WIDE_SKIRT * (1 + survey.skirt(target))
    layers = [
        Layer(target, survey.blur_for(target, skirt / 2), 1.0),
        Layer(target, survey.blur_for(target, wide_skirt), skirt / 2 / _WIDE_SKIRT),
    ]
    kept = sum(layer.rate * survey.kept(target, layer.blur) for layer in layers)
    return [layer._replace(rate=share * layer.rate / kept) for layer in layers]


@dataclass(frozen=True)
class SurrogateSampler(Sampler):
    belief: Belief
    targets: list[Target]
    mixture: Mixture
    reach: Reach
    thinnings: tuple[list[Layer], ...]
    """The layers for each of the `SKIRTS`."""
    hit_rates: Floats
    """For each target, the share of the samples that should be inside it, at the least."""
    thinning: int = 0
    """The place of the one in use."""

    @classmethod
    def of(cls, survey: Survey, reach: Reach) -> "SurrogateSampler":
        share = (1 - _DEFENSIVE_SHARE) / len(survey.targets)
        thinnings = [
            [layer for each in survey.targets for layer in _layers_of(each, skirt, share, survey)]
            for skirt in SKIRTS.values()
        ]
        hit_rates = np.array(
            [
                sum(layer.rate for layer in thinnings[0] if layer.target is each)
                * survey.probability(each)
                for each in survey.targets
            ]
        )
        return cls(
            survey.belief, survey.targets, survey.mixture, reach, tuple(thinnings), hit_rates
        )

    def schedule(self, problem: Problem) -> Schedule:
        return _SCHEDULE

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        """It leaves its calls in `stats.kept`, with their weights."""
        random = np.random.default_rng(seed_from(stream))
        points, weights = zip(*(self._draw(random) for _ in range(stats.samples)), strict=True)
        evaluate, calls = evaluated(self.reach.clipped(np.vstack(points)), problem)
        block = Block(evaluate.outputs[: len(problem.outputs)], np.array(weights), evaluate)
        stats.kept = ((calls, block.weights.copy()),)
        yield block

    def foreseen_draws(self, estimand: Estimand, problem: Problem, stream: Stream) -> HighestDraws:
        """The belief's own values, so that no call is spent on a grid."""
        random = np.random.default_rng(seed_from(stream))
        features, weights = self.mixture.draw(_DRAWS_OF_A_GRID, random)
        (regression,) = self.belief.regressions
        means, errors = regression.predict(features)
        values = regression.warp.inverse(means + errors * random.standard_normal(means.size))
        return HighestDraws(values, weights * weights.size, weights.size, weights.size)

    def _draw(self, random: np.random.Generator) -> tuple[Floats, float]:
        cancellation.check()
        features, weights = self.mixture.draw(_POOL_OF_A_SAMPLE * len(self.targets), random)
        prediction = self.belief.predict(features)
        keep = _DEFENSIVE_SHARE / np.maximum(weights * weights.size, np.finfo(float).tiny)
        for target, blur, rate in self.thinnings[self.thinning]:
            keep += rate * np.exp(log_keep(self.belief.scores(target, prediction, blur)))
        chances = weights * keep * self.reach.holds(features)
        (chosen,) = resampled(chances, 1, random)
        point = self.belief.points_with(self.reach.pulled_in(features[[chosen]]), random)
        return point, float(chances.sum() / keep[chosen]) if chances.any() else 0.0
