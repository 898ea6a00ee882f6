"""The mean of independent replicates of several sizes, each weighted by its size.

With sizes n_i, estimates x_i and N = sum(n_i), the mean is m = sum(n_i x_i) / N. It is unbiased if
the sizes were fixed in advance. Its variance is read from the terms n_i (x_i - m) / N, and so does
not assume that a replicate's own variance falls as 1 / n_i. With one size it is the usual mean.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecast_workers.statistics.diagnostics.replicates import judge_replicates
from rarecast_workers.statistics.effective_size import effective_sample_size
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    as_probability_of_replicates,
    student_t_interval,
)
from rarecast_workers.statistics.moments import Moments


class WeightedMean(NamedTuple):
    """What some replicates say."""

    mean: float
    std_error: float
    skewness: float
    """That of the mean."""
    replicates: int
    """How many of one size they are worth: Kish's count of their sizes."""
    effective: float
    """The same for their estimates times their sizes. It is less if a few carry the mean."""
    size: int
    """The sum of their sizes."""

    def as_probability(self, confidence: float) -> IntervalEstimate:
        """A positive mean with its interval, and a warning if a few replicates carry it."""
        verdict = judge_replicates(self.effective, self.replicates)
        answer = student_t_interval(
            self.mean, self.std_error, self.replicates - 1, confidence, *verdict
        )
        return as_probability_of_replicates(answer, self.skewness)


@dataclass(frozen=True)
class SizedReplicates:
    """The moments of the replicates of each size."""

    by_size: Mapping[int, Moments]

    @classmethod
    def of(cls, estimate: float, size: int = 1) -> "SizedReplicates":
        return cls({size: Moments.of(np.array([estimate]))})

    def times(self, factor: int) -> "SizedReplicates":
        """The same estimates, from replicates that are that many times as large."""
        return SizedReplicates({factor * size: each for size, each in self.by_size.items()})

    def __add__(self, other: "SizedReplicates") -> "SizedReplicates":
        mine, theirs, none = self.by_size, other.by_size, Moments()
        sizes = sorted({*mine, *theirs})
        return SizedReplicates({n: mine.get(n, none) + theirs.get(n, none) for n in sizes})

    def mean(self) -> WeightedMean:
        exponent = max(each.exponent for each in self.by_size.values())
        total = sum(size * each.count for size, each in self.by_size.items())
        mean = sum(size * each.count * each.mean for size, each in self.by_size.items()) / total
        centre = math.ldexp(mean, -exponent)
        counts, shares = np.array([(each.count, n / total) for n, each in self.by_size.items()]).T
        squares, cubes, raw_squares = np.array(
            [_sums_about(centre, each, exponent) for each in self.by_size.values()]
        ).T
        kish = 1 / float(counts @ shares**2)
        spread = float(shares**2 @ squares)
        return WeightedMean(
            mean=mean,
            std_error=math.ldexp(math.sqrt(spread * kish / max(kish - 1, 1)), exponent),
            skewness=float(shares**3 @ cubes) / spread**1.5 if spread**1.5 else 0.0,
            replicates=round(kish),
            effective=effective_sample_size(centre, float(shares**2 @ raw_squares)),
            size=total,
        )


def _sums_about(centre: float, moments: Moments, exponent: int) -> tuple[float, float, float]:
    """The sums of squared and cubed gaps from `centre`, and of squares, in units of 2^exponent."""
    shift, count = moments.exponent - exponent, moments.count
    mean = math.ldexp(moments.scaled_mean, shift)
    squares = math.ldexp(moments.scaled_squares, 2 * shift)
    cubes = math.ldexp(moments.scaled_cubes, 3 * shift)
    gap = mean - centre
    return (
        squares + count * gap**2,
        cubes + 3 * gap * squares + count * gap**3,
        squares + count * mean**2,
    )
