"""Which fit to recommend for a tail. That need not be the first by Akaike's criterion (AIC).

AIC judges the bulk of the data, and is not valid for a law whose end is set by the extreme value.
A law with a ceiling gives the far tail no probability at all, so the data must demand one.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rarecast_workers.fitting.fitted import Fitted

# The lead in AIC at which the other law has "essentially no support", by the usual rule of thumb.
DEMANDED = 10
# Laws within this much of the best are about as well supported.
CLOSE = 6


@dataclass(frozen=True)
class Candidate:
    """One line of the ranking."""

    name: str
    whole: Fitted
    tested: Fitted
    """The same without any point mass at 0, which fits by construction."""
    is_count: bool = False
    is_rounded: bool = False
    """Whether it is a density, fitted as rounded to whole numbers beside the laws of counts."""
    is_spliced: bool = False
    is_of_maxima: bool = False
    """Whether it is the GEV, of values that are taken for yearly maxima."""
    handicap: float = 0.0
    """What is added to its AIC, for what is known of the data beside its values."""
    stands_in_for: "Candidate | None" = None
    """A law of extremes that has a ceiling. This one is safer, and keeps that one's uncertainty."""

    @property
    def uncertain(self) -> Fitted:
        """The fit whose likelihood gives its intervals."""
        return (self.stands_in_for or self).whole

    @property
    def ceiling(self) -> float | None:
        # These two are listed only as far as doubles reach, which is no end of theirs.
        if self.name in ("poisson", "negative_binomial"):
            return None
        end = float(self.whole.law.support[1])
        return end if end < math.inf else None


class Judged(NamedTuple):
    candidate: Candidate
    faults: Collection[str]
    """The codes of the checks that it fails."""
    chance_of_the_ends: float
    """How likely it makes the ends of the data, if they refute it, and else 1."""

    @property
    def score(self) -> float:
        return score(self.candidate.whole) + self.candidate.handicap


def score(fit: Fitted) -> float:
    """AIC with Hurvich and Tsai's correction for small samples, and a handicap for a fitted end."""
    count = fit.parameter_count
    correction = 2 * count * (count + 1) / max(fit.rows.size - count - 1, 0.5)
    return fit.aic + correction + CLOSE * fit.has_a_fitted_start


def advice_from(judged: Sequence[Judged]) -> tuple[Candidate | None, list[Candidate]]:
    """The fit to recommend, and its rivals.

    Those have no ceiling, fit about as well, and fail no check that it passes.
    """
    if not judged:
        return None, []
    splices = [each for each in judged if each.candidate.is_spliced]
    best = _recommended(splices) if splices else _by_theory(_recommended(judged), judged)
    return best.candidate, [
        each.candidate
        for each in judged
        if each.candidate.name != best.candidate.name
        and each.candidate.ceiling is None
        and each.score < best.score + CLOSE
        and set(each.faults) <= set(best.faults)
    ]


def _recommended(judged: Sequence[Judged]) -> Judged:
    """The best law with no ceiling, unless all those fail a check and a far better one passes."""
    unbounded = [each for each in judged if each.candidate.ceiling is None]
    if not unbounded:
        return min(judged, key=_rank)
    best = min(unbounded, key=_rank)
    sound = [each for each in judged if not each.faults]
    if not sound or any(each.candidate.ceiling is None for each in sound):
        return best
    bounded = min(sound, key=_rank)
    return bounded if min(each.score for each in unbounded) - bounded.score > DEMANDED else best


def _by_theory(best: Judged, judged: Sequence[Judged]) -> Judged:
    """For maxima the GEV, unless the data demands another law. If it has a ceiling, a stand-in.

    AIC mostly prefers a law of two parameters, whose interval is too narrow to hold.
    """
    gev = next((each for each in judged if each.candidate.is_of_maxima), best)
    is_refuted = gev.chance_of_the_ends < best.chance_of_the_ends
    if gev is best or is_refuted or gev.score - best.score > DEMANDED:
        return best
    if gev.candidate.ceiling is None:
        return gev
    return best._replace(candidate=replace(best.candidate, stands_in_for=gev.candidate))


def _rank(judged: Judged) -> tuple[float, float]:
    """The laws that the ends of the data refute come last, and the worst of them last of all."""
    return -judged.chance_of_the_ends, judged.score
