"""Further samples of a finished run's own proposal, in independent batches.

A contribution needs the quantile first, and a difference the scale of its step. So their samples
are drawn afterwards, with no pilot of their own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.agenda import Outcome
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.streams import Stream

BATCHES, FEWEST_BATCHES = 64, 32
"""The spread of so many gives an error to 9%, and to 13%."""
AIM = 0.025
"""The relative error that a sensitivity is brought to, where that costs little. It ranks causes."""

# A run that took all its time may have been far slower than its counted cost says.
_SHARE_AFTER_A_LONG_RUN = 0.4
# A pilot's samples may be far cheaper than the run's. So past their share of the main stage,
# batches get this much counted time at most, or this share of `stop.seconds`.
_MOST_SECONDS = 5.0
_SHARE_OF_THE_STOP = 0.1
# A user's function may be slow, so its floors are this many times lower.
_LOWER_WITH_A_USER_FUNCTION = 16
# Starting a chunk costs as much as thousands of samples, so small batches share one.
_NANOSECONDS_A_CHUNK = 5e6


def sampling_estimator(answered: Outcome, problem: Problem) -> SamplingEstimator | None:
    """The run's estimator, if its samples hold more than the answer."""
    estimator = answered.estimator
    if isinstance(estimator, SamplingEstimator) and estimator.sampler.gives_whole_samples(problem):
        return estimator
    return None


def drawn_by_the_model(block: Block) -> tuple[list[Floats], Floats, Ints | slice]:
    """Its outputs and weights, and their lanes, without what only the proposal can draw."""
    if block.weights.all():
        return list(block.outputs), block.weights, slice(None)
    lanes = np.flatnonzero(block.weights)
    return [each[..., lanes] for each in block.outputs], block.weights[lanes], lanes


def dealt(stream: Stream, lanes: int, batches: int) -> Ints:
    """A batch for each independent sample, by chance, since a block may be sorted."""
    return (stream.uniform(np.empty(lanes)) * batches).astype(np.int64)


@dataclass(frozen=True)
class Batches:
    """Each is `replicates` chunks of the sampler, or else about `size` independent samples."""

    sampler: Sampler
    count: int
    replicates: int
    size: int
    cost: float
    """The counted nanoseconds of a batch, or infinity if a user's function leaves that unknown."""

    @classmethod
    def after(
        cls, answered: Outcome, problem: Problem, share: float, least: float, count: int = BATCHES
    ) -> "Batches":
        """Batches with this share of the run's samples, its pilot's too, or else `least`."""
        estimator = answered.estimator
        assert isinstance(estimator, SamplingEstimator)
        cost = estimator.schedule.cost or problem.main.cost
        seconds = min(_MOST_SECONDS, _SHARE_OF_THE_STOP * StopRule.of(problem.job).seconds)
        affordable = max(seconds * 1e9 / cost, share * (answered.samples - answered.pilot_samples))
        if problem.main.calls_user_function:
            least, cost = least / _LOWER_WITH_A_USER_FUNCTION, math.inf
        samples = min(max(share * answered.samples, least), affordable)
        if answered.is_out_of_time:
            samples, cost = min(share, 1) * _SHARE_AFTER_A_LONG_RUN * answered.samples, math.inf
        if estimator.sampler.design is not SamplingDesign.REPLICATES:
            size = max(int(samples / count), 2)
            return cls(estimator.sampler, count, 0, size, size * cost)
        samples_each = (answered.samples - answered.pilot_samples) / answered.rounds
        count = min(max(int(samples / samples_each), FEWEST_BATCHES), count)
        replicates = max(int(samples / samples_each / count), 1)
        size = estimator.schedule.first
        return cls(estimator.sampler, count, replicates, size, replicates * samples_each * cost)

    def of_about(self, samples: float) -> "Batches":
        """As many batches, with about that many samples in all."""
        factor = samples / self.samples
        if self.replicates:
            whole = max(int(factor * self.replicates), 1)
            return replace(self, replicates=whole, cost=self.cost * whole / self.replicates)
        return replace(self, size=max(int(factor * self.size), 2), cost=self.cost * factor)

    def samples_in(self, nanoseconds: float) -> float:
        """The samples that fit in that counted time. None do if the least batches would not."""
        samples = self.samples * nanoseconds / (self.count * self.cost)
        return samples if samples >= self.count * self.samples_a_draw else 0.0

    @property
    def samples_a_draw(self) -> int:
        """Those that depend on each other: a replicate's, or 1."""
        return self.size if self.replicates else 1

    @property
    def samples(self) -> int:
        """Roughly, in all."""
        return self.count * max(self.replicates, 1) * self.size

    @property
    def in_a_chunk(self) -> int:
        """How many batches may share one chunk. It divides their count."""
        if self.replicates or self.cost >= _NANOSECONDS_A_CHUNK:
            return 1
        return math.gcd(self.count, 2 ** int(math.log2(_NANOSECONDS_A_CHUNK / self.cost)))

    def blocks(
        self, problem: Problem, stream: Stream, drawn: list[int]
    ) -> Iterator[tuple[list[Floats], Floats]]:
        """One batch's outputs, with weights that add up to about 1. `drawn` counts its samples."""
        for _ in range(max(self.replicates, 1)):
            stats = ChunkStats(self.size)
            for block in self.sampler.blocks(problem, stream, stats):
                outputs, weights, _ = drawn_by_the_model(block)
                yield outputs, weights / (self.replicates or self.size)
            drawn.append(stats.samples)
