"""Plain figures of some rows, from which a search starts and takes its units."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats

# Gaps below this share of the range are those of floating point, as in 459.99999999999994.
_NO_GAP = 1e-9
# A gap is a whole number of steps if it is within this share of a step.
_ON_A_STEP = 1e-3


@dataclass(frozen=True)
class Data:
    """Rows, and a typical value for each. Moments and quantiles are those of the typical values."""

    rows: Rows
    values: Floats
    """Distinct, and in rising order: exact values, the middles of intervals, and else bounds."""
    counts: Floats
    """How many rows each stands for."""

    @classmethod
    def of(cls, rows: Rows) -> "Data":
        if rows.is_complete:
            return cls(rows, rows.lower, rows.counts)
        lower = np.where(rows.lower > -math.inf, rows.lower, rows.upper)
        typical = np.where(rows.upper < math.inf, lower + (rows.upper - lower) / 2, lower)
        # A unit that was censored at an age of 0 must not rule out the laws of positive values.
        is_telling = (rows.upper < math.inf) | (lower > 0) | np.any(typical < 0)
        values, places = np.unique(typical[is_telling], return_inverse=True)
        return cls(rows, values, np.bincount(places, rows.counts[is_telling]).astype(float))

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def is_complete(self) -> bool:
        return self.rows.is_complete

    @cached_property
    def low(self) -> float:
        """The least deductible."""
        return float(self.rows.deductible.min())

    @cached_property
    def floor(self) -> float:
        """The least of the exact values and of the intervals' starts: no law may begin above it."""
        rows = self.rows
        starts = np.where(rows.lower > -math.inf, rows.lower, rows.upper / 2)
        return float(starts[rows.upper < math.inf].min(initial=self.most))

    @property
    def least(self) -> float:
        return float(self.values[0])

    @property
    def most(self) -> float:
        return float(self.values[-1])

    def average(self, terms: Floats) -> float:
        """The mean over the observations of `terms`, which has an item for each of `values`."""
        return float(self.counts @ terms) / self.counts.sum()

    @cached_property
    def mean(self) -> float:
        return self.average(self.values)

    @cached_property
    def sd(self) -> float:
        """The sd with the divisor n, computed in units of the range so that no square overflows."""
        unit = self.most - self.least or 1.0
        return unit * math.sqrt(self.average(((self.values - self.mean) / unit) ** 2))

    def moment(self, order: int) -> float:
        """The standardised moment: the skewness at order 3, and the kurtosis at 4."""
        return self.average(((self.values - self.mean) / self.sd) ** order)

    def quantile(self, level: float) -> float:
        ranks = np.cumsum(self.counts)
        return float(self.values[np.searchsorted(ranks, level * ranks[-1])])

    @cached_property
    def spread(self) -> float:
        """Half the distance between the quartiles, which a heavy tail leaves alone; else the sd."""
        return (self.quantile(0.75) - self.quantile(0.25)) / 2 or self.sd

    @cached_property
    def step(self) -> float:
        """What the exact values were rounded to, or 0 if they have no ties or lie on no grid."""
        exact = self.rows.exact_values
        gaps = np.diff(exact.lower)
        gaps = gaps[gaps > _NO_GAP * (self.most - self.least)]
        if not 0 < gaps.size < exact.size - 1:
            return 0.0
        steps = gaps / gaps.min()
        return float(gaps.min()) if np.all(np.abs(steps - steps.round()) < _ON_A_STEP) else 0.0

    @cached_property
    def are_counts(self) -> bool:
        """Whether all ends are whole numbers from 0. Any double from 2^53 on is whole."""
        ends = np.append(self.rows.lower, self.rows.upper)
        ends = ends[np.isfinite(ends)]
        return bool(ends.min() >= 0 and ends.max() < 2**53 and not (ends % 1).any())
