"""The mean of independent terms, and whether its error bar can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec.results.result import Diagnostics, ResultWarning
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.tails import Largest, largest, pareto_k
from rarecast_workers.statistics.intervals import IntervalEstimate, Verdict, around, critical_value
from rarecast_workers.statistics.moments import Moments, extremes

# From this many normal terms, their standard deviation is known to under 5%.
_LEAST_SAMPLES = 256
# A run that would end with a warning first goes on for some milliseconds, which often clears it.
_LEAST_SAMPLES_WITH_A_WARNING = 2**20
# The most extreme terms, whose share of the variance says how well that is known.
_FEW = 10
# A tail whose extremes hold less of the variance than this is harmless, whatever its shape.
_HARMLESS_SHARE = 0.1
# Up to this share, the variance rests on some 40 terms or more, and a run may stop on it.
_RELIABLE_SHARE = 0.25
# Among this many weighted hits, a larger share comes from a few outliers, which overstate the
# variance and take ten times the samples to dilute. So a run may stop with this margin instead.
_HITS_THAT_SHOW_A_BULK = 10_000
_MARGIN_OF_AN_UNSURE_ERROR = 1.5
# Past this share, the variance rests on those few terms all but alone.
_DOMINANT_SHARE = 0.75
# With this many hits, a few that dominate mean uneven weights rather than too few hits.
_HITS_THAT_SHOULD_BE_EVEN = 5 * _FEW
# A generalised Pareto tail of shape k has no moment of order 1 / k or more.
_K_OF_INFINITE_VARIANCE = 0.5
# The relative rounding error of a product of some thousands of likelihood ratios.
_ROUNDING = 1e-12
# Weighted terms that vary by less are those of a zero-variance proposal, and show only rounding.
_ALL_BUT_EQUAL = 1e-9


@dataclass(frozen=True)
class Terms:
    """The moments of some independent terms, and the most extreme of them on each side."""

    moments: Moments
    highest: Floats
    lowest_negated: Floats
    weighted_hits: int | None = None
    """How many terms are not 0, if they carry likelihood ratios."""

    @property
    def samples(self) -> int:
        return self.moments.count

    def __add__(self, other: "Terms") -> "Terms":
        hits = self.weighted_hits
        return Terms(
            self.moments + other.moments,
            largest(self.highest, other.highest),
            largest(self.lowest_negated, other.lowest_negated),
            None if hits is None else hits + (other.weighted_hits or 0),
        )

    def estimate(self, confidence: float) -> IntervalEstimate:
        """The mean, with Student's interval."""
        moments = self.moments
        degrees_of_freedom = self.samples - 1
        half_width = critical_value(confidence, degrees_of_freedom) * moments.std_error
        raised, error_is_reliable = self.judge()
        answer = IntervalEstimate(
            moments.mean,
            moments.std_error,
            around(moments.mean, half_width),
            stopping_error=moments.std_error if error_is_reliable else self._unsure_error(raised),
            degrees_of_freedom=degrees_of_freedom,
            crude_sd=moments.sd,
            warnings=raised,
        )
        if self.weighted_hits is None:
            return answer
        # A product of many ratios is not exact to the last bit, even when it has no variance.
        low, high = around(moments.mean, _ROUNDING * abs(moments.mean))
        return replace(
            answer, interval=(min(low, answer.interval[0]), max(high, answer.interval[1]))
        )

    def _unsure_error(self, raised: list[ResultWarning]) -> float:
        """The error to stop on, while a few terms hold more of the variance than is reliable."""
        if raised or (self.weighted_hits or 0) < _HITS_THAT_SHOW_A_BULK:
            return math.inf
        return _MARGIN_OF_AN_UNSURE_ERROR * self.moments.std_error

    def judge(self) -> Verdict:
        """Warns of terms that do not vary, have a heavy tail, or are carried by a few."""
        moments, count, hits = self.moments, self.samples, self.weighted_hits
        if hits and moments.sd <= _ALL_BUT_EQUAL * abs(moments.mean):
            return Verdict([], count >= _LEAST_SAMPLES)
        if not moments.sd:
            return Verdict([warnings.no_variation(count)], count >= _LEAST_SAMPLES_WITH_A_WARNING)
        share, tail = self._heavier_side()
        k = self._pareto_k(tail) if share > _HARMLESS_SHARE else None
        if k is not None and k >= _K_OF_INFINITE_VARIANCE:
            warning = warnings.heavy_tail(k) if hits is None else self._uneven(k)
            return Verdict([warning], count >= _LEAST_SAMPLES_WITH_A_WARNING)
        if share <= _DOMINANT_SHARE:
            return Verdict([], share <= _RELIABLE_SHARE and count >= _LEAST_SAMPLES)
        if hits is None or hits < _HITS_THAT_SHOULD_BE_EVEN:
            return Verdict([warnings.few_hits(min(_FEW, hits or count))], False)
        return Verdict([self._uneven(None)], False)

    def diagnostics(self) -> Diagnostics:
        """The effective sample size and Pareto k, which only weighted terms report."""
        if self.weighted_hits is None:
            return Diagnostics()
        varies = self.moments.sd > _ALL_BUT_EQUAL * abs(self.moments.mean)
        return Diagnostics(
            effective_sample_size=self.moments.effective_sample_size,
            pareto_k=self._pareto_k(self._heavier_side()[1]) if varies else None,
        )

    def _heavier_side(self) -> tuple[float, Floats]:
        """The larger share of the variance in one side's few extremes, and that side's tail."""
        return max(
            (self.moments.share_of_squares(self.highest[-_FEW:]), self.highest),
            (self.moments.share_of_squares(-self.lowest_negated[-_FEW:]), self.lowest_negated),
            key=lambda side: side[0],
        )

    def _pareto_k(self, tail: Floats) -> float | None:
        k = pareto_k(tail, self.weighted_hits or self.samples)
        return k if k is None or math.isfinite(k) else None

    def _uneven(self, k: float | None) -> ResultWarning:
        return warnings.uneven_weights(self.moments.effective_sample_size, k)


class TermAccumulator:
    """Summarises blocks of terms."""

    def __init__(self, weighted: bool = False) -> None:
        self._moments = Moments()
        self._highest, self._lowest_negated = Largest(), Largest()
        self._hits = 0 if weighted else None

    def add(self, terms: Floats) -> bool:
        """Takes a block. Returns False, and takes nothing, if a term is not finite."""
        low, high = extremes(terms)
        if not (math.isfinite(low) and math.isfinite(high)):
            return False
        self._moments += Moments.within(terms, low, high)
        if high > self._highest.cutoff:
            self._highest.add(terms, 1.0)
        if -low > self._lowest_negated.cutoff:
            self._lowest_negated.add(terms, -1.0)
        if self._hits is not None:
            self._hits += int(np.count_nonzero(terms != 0))
        return True

    def summary(self) -> Terms:
        highest, lowest = self._highest.values(), self._lowest_negated.values()
        return Terms(self._moments, highest, lowest, self._hits)
