"""Chernoff's bounds on sums of independent terms: P(S >= 0) <= E exp(theta S) for any theta > 0.

A heavy tail has no such mean. So it is capped where one term alone takes any sum past 0, which
leaves each event as it was. Its tilt then draws both one large term and many fairly large ones.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure
from rarecast_workers.distributions.measure_change.tilts import Exponent, is_heavy, log_mgf, tilted
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.suitability import Unsuited

# Each theta is a power of this, so that sums that are nearly alike share their tilted laws.
_THETA_STEP = 1.01
# The powers reach a billion times the reciprocal of the terms' size, and a billionth of it.
_POWERS = range(-2100, 2100)
# A law's size is read this many deviations out on each side.
_NORMAL_SCORES = np.array([-3.0, 3.0])
# Each distinct term of a distinct sum takes some 25 quadratures.
_MOST_DISTINCT_TERMS = 1024


class Sum(NamedTuple):
    """A constant and some independent terms, each a factor times a draw of one of some laws."""

    constant: float
    terms: tuple[tuple[int, float, int], ...]
    """A law's number, a factor, and how many terms have those."""

    @classmethod
    def of(cls, terms: Iterable[tuple[int, float]], constant: float) -> "Sum":
        counts = Counter(terms).items()
        return cls(float(constant), tuple(sorted((*term, count) for term, count in counts)))


class Tilt(NamedTuple):
    """A law times exp(`exponent` - `cumulant`)."""

    change: ChangeOfMeasure
    exponent: Exponent
    cumulant: float


class ChernoffBounds:
    """The bounds of some sums. Raises `Unsuited` if they have none, or are too unlike to solve."""

    def __init__(self, sums: Sequence[Sum], laws: Sequence[Law]) -> None:
        self._sums = sums
        self._laws = laws
        self._distinct = list(dict.fromkeys(sums))
        if sum(len(each.terms) for each in self._distinct) > _MOST_DISTINCT_TERMS:
            raise Unsuited("its sums have too many different terms to tilt")
        self.caps = [self._cap(law) for law in range(len(laws))]
        """By law, the value at which it is capped, which is infinite for a light tail."""
        self._cumulant = cache(lambda law, slope: log_mgf(laws[law], self._exponent(law, slope)))

    def least(self) -> tuple[Floats, Floats]:
        """Each sum's best theta and the log of its bound; 0 and -inf if it cannot reach 0."""
        sizes = [float(np.abs(values_at(law, _NORMAL_SCORES)).max()) for law in self._laws]
        size = max(abs(a) * sizes[law] for each in self._distinct for law, a, _ in each.terms)
        solved = {each: self._least(each, 1 / (size or 1)) for each in self._distinct}
        thetas, log_bounds = np.array([solved[each] for each in self._sums]).T
        if not -math.inf < log_bounds.max() < 0:
            raise Unsuited("one of its sums is not rare, or none can reach the level")
        return thetas, log_bounds

    def tilt(self, law: int, slope: float) -> Tilt:
        """That of a term, whose slope is its sum's theta times its factor."""
        exponent = self._exponent(law, slope)
        return Tilt(tilted(self._laws[law], exponent), exponent, self._cumulant(law, slope))

    def _exponent(self, law: int, slope: float) -> Exponent:
        cap = self.caps[law]
        return Exponent(slope, shape=partial(np.minimum, cap) if cap < math.inf else None)

    def _cap(self, number: int) -> float:
        law = self._laws[number]
        uses = [(each, a) for each in self._distinct for own, a, _ in each.terms if own == number]
        sides = {math.copysign(1, a) for _, a in uses}
        heavy_sides = {side for side in sides if is_heavy(law, Exponent(side))}
        if not heavy_sides:
            return math.inf
        gaps = [-self._extreme(each, is_highest=False) / a for each, a in uses if a > 0]
        if -1 in heavy_sides or not np.isfinite(gaps).all():
            raise Unsuited("it has a heavy tail in a sum that has no lower bound")
        return law.support[0] + max(gaps)

    def _extreme(self, total: Sum, is_highest: bool) -> float:
        return total.constant + sum(
            count * a * self._laws[law].support[(a > 0) == is_highest]
            for law, a, count in total.terms
        )

    def _least(self, total: Sum, unit: float) -> tuple[float, float]:
        cancellation.check()
        if self._extreme(total, is_highest=True) < 0:
            return 0.0, -math.inf

        def log_bound(power: int) -> float:
            theta = unit * _THETA_STEP**power
            of_terms = sum(count * self._cumulant(law, theta * a) for law, a, count in total.terms)
            return theta * total.constant + of_terms

        # The log of the bound is convex in theta, so it falls until it is least.
        falls = bisect_left(_POWERS, True, key=lambda n: not log_bound(n + 1) < log_bound(n))
        power = _POWERS.start + falls
        return unit * _THETA_STEP**power, log_bound(power)
