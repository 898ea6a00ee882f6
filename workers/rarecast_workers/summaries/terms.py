"""The mean of independent terms, and whether its error bar can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from rarecast_spec.result import Doubt
from rarecast_workers.compiled import Floats
from rarecast_workers.summaries import doubts
from rarecast_workers.summaries.moments import Moments
from rarecast_workers.summaries.reading import Reading, around, critical_value
from rarecast_workers.summaries.tails import Largest, largest, pareto_k

_LEAST_SAMPLES = 256
_LEAST_SAMPLES_IF_ALL_EQUAL = 2**20
_FEW = 10


@dataclass(frozen=True)
class Terms:
    moments: Moments
    highest: Floats
    lowest_negated: Floats

    @property
    def samples(self) -> int:
        return self.moments.count

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(
            self.moments + other.moments,
            largest(self.highest, other.highest),
            largest(self.lowest_negated, other.lowest_negated),
        )

    def read(self, confidence: float) -> Reading:
        """The mean, with Student's interval."""
        moments, freedom = self.moments, self.samples - 1
        found, settled = self._judge()
        return Reading(
            moments.mean,
            moments.std_error,
            around(moments.mean, critical_value(confidence, freedom) * moments.std_error),
            sure_error=moments.std_error if settled else math.inf,
            freedom=freedom,
            crude_sd=moments.sd,
            doubts=found,
        )

    def _judge(self) -> tuple[list[Doubt], bool]:
        """The doubts, and whether more samples would no longer change them."""
        moments, count = self.moments, self.samples
        if not moments.sd:
            return [doubts.no_variation(count)], count >= _LEAST_SAMPLES_IF_ALL_EQUAL
        share, tail = max(
            (moments.share_of_squares(self.highest[-_FEW:]), self.highest),
            (moments.share_of_squares(-self.lowest_negated[-_FEW:]), self.lowest_negated),
            key=lambda side: side[0],
        )
        # A tail whose extremes hold little of the variance is harmless, whatever its shape.
        if share > 0.1 and (k := pareto_k(tail, count)) is not None and k >= 0.5:
            return [doubts.heavy_tail(k)], count >= _LEAST_SAMPLES_IF_ALL_EQUAL
        if share > 0.75:
            return [doubts.few_hits(min(_FEW, count))], False
        return [], share <= 0.25 and count >= _LEAST_SAMPLES


class TermCollector:
    """Summarises blocks of terms."""

    def __init__(self) -> None:
        self._moments = Moments()
        self._highest, self._lowest_negated = Largest(), Largest()

    def add(self, terms: Floats) -> bool:
        """Returns False, and takes nothing, if a term is not finite."""
        low, high = float(np.minimum.reduce(terms)), float(np.maximum.reduce(terms))
        if not (math.isfinite(low) and math.isfinite(high)):
            return False
        self._moments += Moments.within(terms, low, high)
        if high > self._highest.cutoff:
            self._highest.add(terms[terms > self._highest.cutoff])
        if -low > self._lowest_negated.cutoff:
            self._lowest_negated.add(-terms[terms < -self._lowest_negated.cutoff])
        return True

    def summary(self) -> Terms:
        return Terms(self._moments, self._highest.values(), self._lowest_negated.values())
