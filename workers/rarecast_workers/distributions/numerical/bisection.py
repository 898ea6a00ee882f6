"""Quantiles from a law's tails alone, by bisection.

It halves the number of doubles between the ends, not the distance, so it ends on two neighbouring
doubles within 64 steps at any scale. It works from the smaller tail, in logs, and so is as accurate
as that tail, however far out. It needs no density, and copes with gaps and atoms.
"""

import numpy as np
from scipy import special

from rarecast_workers.distributions.law import Law
from rarecast_workers.distributions.parameters import at
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints

_ALL_BUT_THE_SIGN = np.int64(2**63 - 1)
# A guess is right if its log tail is, to this relative error: some hundreds of roundings.
_CLOSE = 1e-13


def bisect(law: Law, z: Floats, guess: Floats | None = None) -> Floats:
    """inf{x: P(X <= x) >= Phi(z)}. A `guess` is taken only where the law's tail confirms it."""
    x = np.empty(z.size)
    for side, sign in ((z <= 0, 1), (z > 0, -1)):
        (places,) = np.nonzero(side)
        wanted = special.log_ndtr(-np.abs(z[places]))
        if guess is not None:
            x[places] = guess[places]
            is_wrong = ~(
                np.abs(log_tail(at(law, places), sign, x[places]) - wanted) <= -_CLOSE * wanted
            )
            places, wanted = places[is_wrong], wanted[is_wrong]
        part = at(law, places)
        # The quantile's rank is above `low`, and at most `high`.
        low, high = (_ranks(np.full(places.size, end)) for end in part.support)
        low -= 1
        while np.any(low + 1 < high):
            cancellation.check()
            middle = np.where(low + 1 < high, _halfway(low, high), high)
            reached = sign * log_tail(part, sign, _doubles(middle)) >= sign * wanted
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        x[places] = _doubles(high)
    return x


def log_tail(law: Law, sign: int, x: Floats) -> Floats:
    """The log of the tail that rises with x, if `sign` is 1, or else of the one that falls."""
    return law.log_cdf(x) if sign > 0 else law.log_sf(x)


def middle_double(low: Floats, high: Floats) -> Floats:
    """The double with as many between it and each end: `low`, if they are neighbours."""
    return _doubles(_halfway(_ranks(low), _ranks(high)))


def _halfway(low: Ints, high: Ints) -> Ints:
    return (low >> 1) + (high >> 1) + (low & high & 1)  # low + high could overflow.


def _ranks(x: Floats) -> Ints:
    """Whole numbers in the same order as the doubles."""
    bits = x.view(np.int64)
    return np.where(bits < 0, -(bits & _ALL_BUT_THE_SIGN), bits)


def _doubles(ranks: Ints) -> Floats:
    """The inverse of `_ranks`."""
    return np.copysign(np.abs(ranks).view(np.float64), ranks)
