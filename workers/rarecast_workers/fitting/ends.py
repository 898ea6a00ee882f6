"""Whether the ends of the data refute a law: by its largest values, or by having none below 0.

The tests of `goodness` weigh the bulk, and may pass a law that is useless for a tail. The number of
values above a level is binomial, so k or more have the probability I_p(k, n - k + 1). A censored
row counts in the law's favour.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.distributions import Law
from rarecast_workers.fitting.goodness import Transformed
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats

ALL_BUT_IMPOSSIBLE = 1e-3
"""The level of these checks: low, since every fit is checked at several places."""
# How many of the largest values are checked. Each is one more test, and so one more false alarm.
_LARGEST_CHECKED = 10
# Just below 0, so that an atom at 0 does not count as negative.
_BELOW_ZERO = -1e-300


class Exceedances(NamedTuple):
    """How many values pass a `level`, and the law's `probability` of so extreme a number."""

    probability: float
    values_above: int
    level: float


class Ends(NamedTuple):
    """The most surprising counts of large values, and what the law has below 0 and the data not."""

    most: Exceedances
    fewest: Exceedances
    share_below_zero: float
    chance_of_none_below_zero: float

    @classmethod
    def of(cls, law: Law, transformed: Transformed, has_ceiling: bool) -> "Ends":
        rows = transformed.rows
        could_be_negative = (rows.deductible < 0) & (rows.lower > -math.inf)
        share = 0.0
        if np.all(rows.lower[could_be_negative] >= 0) and np.all(rows.upper >= 0):
            share = math.exp(law.log_cdf(np.array([_BELOW_ZERO]))[0]) * could_be_negative.any()
        chance = math.exp(-share * rows.counts[could_be_negative].sum())
        return cls(_most_above(transformed, has_ceiling), _fewest_above(transformed), share, chance)

    @property
    def chance(self) -> float:
        """That of all the findings that refute the law together, and so 1 if there are none."""
        chances = self.most.probability, self.fewest.probability, self.chance_of_none_below_zero
        return math.prod(chance for chance in chances if chance < ALL_BUT_IMPOSSIBLE)


def _most_above(transformed: Transformed, has_ceiling: bool) -> Exceedances:
    rows = transformed.rows
    top = _largest(transformed.starts, rows)
    # A ceiling may be set by the largest value, which is then no surprise though it has no tail.
    top = top[1:] if has_ceiling else top
    ranks = np.cumsum(rows.counts[top])
    tails = special.expit(-transformed.starts[top])
    probabilities = special.betainc(ranks, rows.size - ranks + 1, tails)
    return _least_likely(probabilities, ranks, rows.lower[top])


def _fewest_above(transformed: Transformed) -> Exceedances:
    rows = transformed.rows
    top = _largest(transformed.ends, rows)
    ranks = np.cumsum(rows.counts[top]) - rows.counts[top]
    tails = special.expit(-transformed.ends[top])
    probabilities = special.betaincc(ranks + 1, rows.size - ranks, tails)
    return _least_likely(probabilities, ranks, rows.upper[top])


def _largest(log_odds: Floats, rows: Rows) -> np.ndarray:
    """The places of the rows with the largest few values, within the upper half, largest first."""
    order = np.argsort(log_odds, kind="stable")[::-1][:_LARGEST_CHECKED]
    most = min(_LARGEST_CHECKED, rows.size / 2)
    return order[: max(int(np.searchsorted(np.cumsum(rows.counts[order]), most, "right")), 1)]


def _least_likely(probabilities: Floats, counts: Floats, levels: Floats) -> Exceedances:
    if not np.isfinite(probabilities).any():
        return Exceedances(1.0, 0, math.nan)
    worst = np.nanargmin(probabilities)
    return Exceedances(float(probabilities[worst]), round(counts[worst]), float(levels[worst]))
