"""How far rows lie from a law, by three statistics.

Each value goes to U = P(X <= value | it was recorded), which is uniform under the true law whatever
the row's deductible. A censored value, or one at an atom, is spread evenly over the range of U that
it allows (the non-randomised transform of Czado, Gneiting and Held, 2009). Below, E is the
distribution function of the U's. For complete data the statistics are the textbook ones. Their
tables do not hold for fitted parameters, so p-values come from `multipliers` or `bootstrap`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.law import log_gap
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.rows import Rows, just_below, tails_at
from rarecast_workers.numerics.compiled import Flags, Floats

TESTS = ("kolmogorov_smirnov", "anderson_darling", "chi_square")
TIE = 1e-6
"""Statistics this close are equal but for rounding. Counts often give a resample the data's own."""
# It stands for a statistic that is infinite or undefined, which JSON cannot hold.
_WORST = 1e300
# The usual least count for a cell of a chi-square test.
_LEAST_A_CELL = 5
# A range of U narrower than this is taken for a point, since its ends have lost their digits.
_NO_WIDTH = 1e-9
# Log odds of U, close enough for Simpson's rule to give 7 digits, out to where U adds nothing.
_KNOTS = np.linspace(-15, 15, 601)


def as_tested(data: Data) -> Rows:
    """The rows as rounded, if their ties alone would count against a continuous law.

    Ties add about size * (step / spread)^2 / 70 to Anderson and Darling's statistic.
    """
    is_coarse = data.size * (data.step / data.spread) ** 2 > 1
    return data.rows.rounded(data.step) if is_coarse else data.rows


@dataclass(frozen=True)
class Transformed:
    """Each row's range of U, in log odds, which keep their digits in both tails."""

    rows: Rows
    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, law: Law, rows: Rows) -> "Transformed":
        ends = _log_odds(law, rows, rows.upper)
        has_width = ~rows.is_exact | (law.log_mass(rows.lower) > -math.inf)
        wide = rows.where(has_width)
        starts = ends.copy()
        starts[has_width] = _log_odds(law, wide, just_below(wide.lower))
        return cls(rows, starts, ends)

    @cached_property
    def is_point(self) -> Flags:
        return special.expit(self.ends) - special.expit(self.starts) < _NO_WIDTH

    @cached_property
    def places(self) -> Floats:
        """Where a row lies if it is a point. One at a fitted end gets half a value's tail."""
        places = np.where(self.starts > 0, self.starts, self.ends)
        edge = math.log(2 * self.rows.size - 1)
        return np.nan_to_num(places, neginf=-edge, posinf=edge)

    @cached_property
    def knots(self) -> Floats:
        """The log odds at which E jumps or bends, with their repeats."""
        ends = np.append(self.starts[~self.is_point], self.ends[~self.is_point])
        return np.append(self.places[self.is_point], ends[np.isfinite(ends)])

    def excess(self, log_odds: Floats, side: Literal["left", "right"] = "right") -> Floats:
        """E(u) - u, just before each u or at it."""
        places, totals = self._steps
        u = special.expit(log_odds)
        count = totals[np.searchsorted(places, log_odds, side)] + np.interp(u, *self._ramps)
        return count / self.rows.size - u

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        places, counts = self.places[self.is_point], self.rows.counts[self.is_point]
        order = np.argsort(places, kind="stable")
        return places[order], np.append(0, np.cumsum(counts[order]))

    @cached_property
    def _ramps(self) -> tuple[Floats, Floats]:
        """The corners of the line that the rows with a width add up to."""
        starts, ends = (special.expit(each[~self.is_point]) for each in (self.starts, self.ends))
        slopes = self.rows.counts[~self.is_point] / (ends - starts)
        corners, places = np.unique(np.concatenate([starts, ends, [0]]), return_inverse=True)
        slopes = np.cumsum(np.bincount(places, np.concatenate([slopes, -slopes, [0]])))
        return corners, np.append(0, np.cumsum(slopes[:-1] * np.diff(corners)))


def _log_odds(law: Law, rows: Rows, x: Floats) -> Floats:
    """log(P(deductible <= X <= x) / P(X > x))."""
    below, above = tails_at(law, x)
    if rows.is_truncated:
        distinct, places = rows.deductibles
        before, after = tails_at(law, just_below(distinct))
        below, _ = log_gap((before[places], after[places]), (below, above))
    return below - above


def cell_edges(size: int) -> Floats:
    """The log odds that part a chi-square test's equally likely cells: the usual 2 n^0.4."""
    cells = max(min(math.ceil(2 * size**0.4), size // _LEAST_A_CELL), 2)
    return special.logit(np.arange(1, cells) / cells)


def chi_square(excess_at_edges: Floats) -> Floats:
    """Pearson's statistic for each observation, from E(u) - u along the last axis."""
    cells = excess_at_edges.shape[-1] + 1
    return cells * np.sum(np.diff(excess_at_edges, prepend=0, append=0) ** 2, axis=-1)


def statistics(transformed: Transformed) -> Floats:
    """max |E - u|, n times the integral of (E - u)^2 / (u (1 - u)), and Pearson's statistic."""
    size = transformed.rows.size
    knots = np.unique(np.append(transformed.knots, _KNOTS))
    before, at = transformed.excess(knots, "left"), transformed.excess(knots)
    distance = max(np.abs(before).max(), np.abs(at).max())
    # The weight du / (u (1 - u)) is a step of the log odds.
    middles = transformed.excess((knots[1:] + knots[:-1]) / 2)
    squares = np.diff(knots) @ (at[:-1] ** 2 + 4 * middles**2 + before[1:] ** 2) / 6
    values = [distance, size * squares, size * chi_square(transformed.excess(cell_edges(size)))]
    return np.nan_to_num(values, nan=_WORST, posinf=_WORST)
