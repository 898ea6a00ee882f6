"""Further samples of a finished run's own proposal, in equal and independent batches.

What explains an answer needs that answer first: a contribution needs the quantile, and a difference
the scale of its step. So it is drawn afterwards, with no pilot, and the answer keeps its digits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Outcome
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.sampler import ChunkStats, Sampler
from rarecast_workers.streams import Stream

# The spread of this many gives an error to 9%, and of the fewest to 13%.
_BATCHES = 64
FEWEST_BATCHES = 32
# Each batch sends a number for each row, so very many rows get the fewest.
_MANY_ROWS = 10_000
# A run that took all its time may have been far slower than its counted cost says.
_SHARE_AFTER_A_LONG_RUN = 0.4
# The counted time that a floor on the number of samples may take.
_NANOSECONDS_OF_A_FLOOR = 2e9
# A user's function may be slow, so its floors are this many times lower.
_LOWER_WITH_A_USER_FUNCTION = 16


def sampling_estimator(answered: Outcome, problem: Problem) -> SamplingEstimator | None:
    """The run's estimator, if its samples can be drawn again and hold more than the answer."""
    estimator = answered.estimator
    is_whole = isinstance(estimator, SamplingEstimator) and estimator.sampler.gives_whole_samples(
        problem
    )
    return estimator if isinstance(estimator, SamplingEstimator) and is_whole else None


@dataclass(frozen=True)
class Batches:
    """Each is `chunks` chunks of a sampler, of one `size`."""

    sampler: Sampler
    count: int
    chunks: int
    size: int

    @classmethod
    def after(
        cls, answered: Outcome, problem: Problem, share: float, least: float, rows: int = 1
    ) -> "Batches":
        """Batches with this share of the run's samples, its pilot's too, or else `least`."""
        estimator = answered.estimator
        assert isinstance(estimator, SamplingEstimator)
        if problem.main.calls_user_function:
            least /= _LOWER_WITH_A_USER_FUNCTION
        least = min(least, _NANOSECONDS_OF_A_FLOOR / (estimator.schedule.cost or problem.main.cost))
        samples = max(share * answered.samples, least)
        if answered.is_out_of_time:
            samples = min(share, 1) * _SHARE_AFTER_A_LONG_RUN * answered.samples
        count = _BATCHES if rows < _MANY_ROWS else FEWEST_BATCHES
        if estimator.sampler.design is not SamplingDesign.REPLICATES:
            return cls(estimator.sampler, count, 1, max(int(samples / count), 2))
        replicates = samples * answered.rounds / (answered.samples - answered.pilot_samples)
        count = min(max(int(replicates), FEWEST_BATCHES), count)
        chunks = max(math.floor(replicates / count), 1)
        return cls(estimator.sampler, count, chunks, estimator.schedule.first)

    def in_fewer(self, count: int) -> "Batches":
        """No more samples, in that many batches at most."""
        merged = max(self.count // count, 1)
        if self.sampler.design is SamplingDesign.REPLICATES:
            return replace(self, count=min(self.count, count), chunks=self.chunks * merged)
        return replace(self, count=min(self.count, count), size=self.size * merged)

    def blocks(
        self, problem: Problem, stream: Stream, drawn: list[int]
    ) -> Iterator[tuple[list[Floats], Floats]]:
        """One batch's outputs, with weights that add up to about 1. `drawn` counts its samples."""
        is_replicate = self.sampler.design is SamplingDesign.REPLICATES
        unit = 1 / (self.chunks * (1 if is_replicate else self.size))
        for _ in range(self.chunks):
            stats = ChunkStats(self.size)
            for outputs, weights, _ in self.sampler.blocks(problem, stream, stats):
                if not weights.all():
                    # A proposal may draw what the model cannot, where a formula may be NaN.
                    kept = np.flatnonzero(weights)
                    outputs, weights = [each[..., kept] for each in outputs], weights[kept]
                yield list(outputs), weights * unit
            drawn.append(stats.samples)
