"""Exact zeros, such as dry days and claims closed unpaid, as a point mass beside a density.

The likelihood is that of the other values times a binomial one, so the two are maximised apart.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from rarecast_workers.fitting.fitted import Fitted
from rarecast_workers.fitting.forms import Mixed, Zero
from rarecast_workers.fitting.rows import Rows

# One zero among more values than this is more likely a small value that was rounded, such as the
# gap between two events on one day.
_MOST_VALUES_FOR_A_LONE_ZERO = 100
# Among values of both signs, 0 is a tie like any other unless it outnumbers its neighbours by more
# than has this chance.
_BY_CHANCE = 1e-3


@dataclass(frozen=True)
class Zeros:
    """Some rows, parted into the zeros that are a point mass and the rest."""

    count: int
    rest: Rows
    whole: Rows

    def joined_to(self, fit: Fitted) -> Fitted:
        """The mixture of the point mass and a fit to the rest."""
        if not self.count:
            return fit
        # A row with a deductible above 0 could never have been a zero.
        others = self.rest.counts[self.rest.deductible <= 0].sum()
        log_odds, std_error = math.log(others / self.count), math.sqrt(1 / others + 1 / self.count)
        point, axes = np.append(log_odds, fit.point), linalg.block_diag(std_error, fit.axes)
        return replace(fit, form=Mixed(Zero(), fit.form), rows=self.whole, point=point, axes=axes)


def zeros_of(rows: Rows) -> Zeros:
    is_zero = (rows.lower == 0) & rows.is_exact
    count = round(rows.counts[is_zero].sum())
    rest = rows.where(~is_zero)
    has_negatives = np.any(rest.upper <= 0) or np.any((rest.lower < 0) & (rest.lower > -math.inf))
    if not count or not np.any(rest.deductible <= 0):
        return Zeros(0, rows, rows)
    if has_negatives:
        is_a_mass = rows.is_complete and _stands_out(count, rest)
        return Zeros(count, rest, rows) if is_a_mass else Zeros(0, rows, rows)
    if count == 1 and rows.size > _MOST_VALUES_FOR_A_LONE_ZERO:
        upper = np.where(is_zero, _least_positive(rest) / 2, rows.upper)
        lower = np.where(is_zero, rows.deductible, rows.lower)
        rounded = Rows.of(lower, upper, rows.deductible, rows.counts)
        return Zeros(0, rounded, rounded)
    # Where zeros are told apart, a value that is only known to be small is not one of them.
    lower = np.where(is_zero, 0, np.maximum(rows.lower, math.ulp(0)))
    whole = Rows.of(lower, rows.upper, rows.deductible, rows.counts)
    return Zeros(count, whole.where(whole.upper > 0), whole)


def _least_positive(rows: Rows) -> float:
    ends = np.append(rows.lower, rows.upper)
    return float(ends[ends > 0].min())


def _stands_out(count: int, rest: Rows) -> bool:
    """Whether the zeros outnumber the commoner of their neighbours, by a binomial test."""
    place = int(np.searchsorted(rest.lower, 0))
    beside = rest.counts[max(place - 1, 0) : place + 1].max()
    return bool(special.betainc(count, beside + 1, 0.5) < _BY_CHANCE)
