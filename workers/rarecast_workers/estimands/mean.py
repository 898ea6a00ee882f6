"""A mean E[f], and a probability as the mean of its event.

The estimator is the average of f times its weight, and is unbiased. A crude probability has
Clopper and Pearson's interval, and any other estimate Student's, corrected for skewness. That fails
if the terms have no finite variance, so their tail is watched.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_spec.results.result import Diagnostics
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.estimand import (
    Estimand,
    Traits,
)
from rarecast_workers.estimands.statistic import (
    Accumulator,
    SamplingDesign,
    Statistic,
    unseen_share_of,
)
from rarecast_workers.formulas.analysis.support import support_of
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    as_probability,
    as_probability_of_replicates,
    of_one_sign,
    skewed,
    student_t_interval,
    unseen_probability,
)
from rarecast_workers.statistics.moments import Moments, root_of_products
from rarecast_workers.statistics.terms import TermAccumulator, Terms
from rarecast_workers.statistics.unseen import allowing_for_the_unseen

# Replicates of one constant differ by this much of it at most, as their weights round differently.
_ROUNDING = 1e-15
# A constant's standard deviation, taken from the difference of two squares, is below this share.
_ROOT_OF_ROUNDING = 1e-6


class _Expectation(Estimand):
    @property
    def outputs(self) -> tuple[Node, ...]:
        return (self.or_if_failed(self.output, 0),)

    @property
    def support(self) -> Node:
        return self.output

    @cached_property
    def target_event(self) -> Node | None:
        """The event outside which the output is plainly 0, as a payoff is out of the money."""
        return support_of(self.graph, self.output)

    def statistic(self, design: SamplingDesign, pilot: HighestDraws | None) -> Statistic:
        return MeanStatistic(design, self.traits.is_probability)

    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        return np.log(np.abs(outputs[0]))

    def influences(self, outputs: Floats, weights: Floats) -> Floats:
        return outputs


class Probability(_Expectation):
    """P(output)."""

    traits = Traits(
        is_expectation=True, is_probability=True, averages_output=False, has_scenarios=True
    )

    def events_sought(self, most: int) -> list[Node]:
        return [self.output]


class Mean(_Expectation):
    """E[output]."""

    traits = Traits(
        is_expectation=True, is_probability=False, averages_output=True, has_scenarios=False
    )


@dataclass(frozen=True)
class MeanStatistic(Statistic):
    """The weighted average of one output."""

    is_probability: bool
    usual: float = 0.0
    """A value c. The mean is taken as c + E[w (f - c)], so weights add no error where f is c."""

    def about(self, usual: float) -> "MeanStatistic":
        return replace(self, usual=usual, bounds=(self.bounds[0] - usual, self.bounds[1] - usual))

    def accumulator(self) -> Accumulator:
        if self.design is SamplingDesign.CRUDE:
            return _HitCounter() if self.is_probability else _PlainAverage()
        return _WeightedAverage(self)

    def estimate(self, summary: Any, confidence: float) -> IntervalEstimate:
        if self.design is SamplingDesign.REPLICATES:
            return self._of_replicates(summary, confidence)
        if self.design is SamplingDesign.WEIGHTED:
            answer = self._of_weighted_terms(summary, confidence)
            low, high = (end + self.usual for end in answer.interval)
            return replace(answer, estimate=answer.estimate + self.usual, interval=(low, high))
        answer = summary.estimate(confidence)
        if self.is_probability:
            return answer
        if not answer.std_error:
            return self._all_equal(answer, summary.samples, "samples", confidence)
        return skewed(answer, summary.moments.skewness_of_mean)

    def _of_weighted_terms(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        terms = summary.tail_diagnostic
        assert terms
        answer = terms.estimate(confidence)
        if self.is_probability:
            return as_probability(answer) if answer.estimate > 0 else unseen_probability()
        crude_sd = summary.main.crude_sd(answer.estimate, summary.count)
        # Equal terms of a formula that varies are those of a zero-variance proposal, and are sound.
        if not terms.moments.sd and (crude_sd or 0) <= _ROOT_OF_ROUNDING * abs(answer.estimate):
            return self._all_equal(answer, summary.count, "samples", confidence)
        return skewed(replace(answer, crude_sd=crude_sd), terms.moments.skewness_of_mean)

    def _of_replicates(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        totals, sizes = summary.main.totals, summary.main.sizes
        # By their sizes, since a mean near 0 from both signs is no sign of uneven replicates.
        raised, is_reliable = summary.judge_as_replicates(sizes.effective_sample_size)
        answer = student_t_interval(
            totals.mean,
            totals.std_error,
            totals.count - 1,
            confidence,
            raised if sizes.mean else [],
            is_reliable,
        )
        skewness = totals.skewness_of_mean
        if self.is_probability:
            is_seen = answer.estimate > 0
            return (
                as_probability_of_replicates(answer, skewness) if is_seen else unseen_probability()
            )
        if totals.sd <= _ROUNDING * sizes.mean:
            return self._all_equal(answer, totals.count, "replicates", confidence)
        answer = replace(answer, crude_sd=summary.main.crude_sd(answer.estimate, summary.count))
        has_one_sign = abs(totals.mean) == sizes.mean
        return of_one_sign(answer, skewness) if has_one_sign else skewed(answer, skewness)

    def _all_equal(
        self, answer: IntervalEstimate, count: int, what: str, confidence: float
    ) -> IntervalEstimate:
        share = unseen_share_of(self.design, count, confidence)
        warning = warnings.no_variation(count, what)
        return allowing_for_the_unseen(answer, self.bounds, share, warning)

    def diagnostics(self, summary: Any) -> Diagnostics:
        if self.design is SamplingDesign.CRUDE:
            return Diagnostics()
        return super().diagnostics(summary)


class _HitCounter(Accumulator):
    _hits = 0

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        count = np.add.reduce(outputs[0])
        if math.isnan(count):
            return False
        self._hits += int(count)
        return True

    def summary(self, count: int) -> Hits:
        return Hits(self._hits, count)


class _PlainAverage(Accumulator):
    def __init__(self) -> None:
        self._terms = TermAccumulator()

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        return self._terms.add(outputs[0])

    def summary(self, count: int) -> Terms:
        return self._terms.summary()


@dataclass(frozen=True)
class _WeightedSums:
    totals: Moments
    """The moments of the replicates' sums of w f."""
    sizes: Moments
    """The moments of those sums' absolute values."""
    norm: float
    """sqrt(sum(w f^2)), from which crude sampling's variance follows."""

    def __add__(self, other: "_WeightedSums") -> "_WeightedSums":
        return _WeightedSums(
            self.totals + other.totals,
            self.sizes + other.sizes,
            math.hypot(self.norm, other.norm),
        )

    def crude_sd(self, mean: float, count: int) -> float | None:
        """sqrt(E[f^2] - mean^2), with no square of a number that may be tiny."""
        root_mean_square = self.norm / math.sqrt(count)
        if not abs(mean) < root_mean_square < math.inf:
            return None
        return root_mean_square * math.sqrt(1 - (mean / root_mean_square) ** 2)


class _WeightedAverage(Accumulator):
    def __init__(self, statistic: MeanStatistic) -> None:
        self._is_unbounded = not statistic.is_probability
        self._is_replicate = statistic.design is SamplingDesign.REPLICATES
        self._terms = statistic.tail_diagnostic(self._is_unbounded)
        self._usual = statistic.usual
        self._total = self._norm = 0.0

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        values = outputs[0] - self._usual if self._usual else outputs[0]
        terms = values * weights
        if self._terms and not self._terms.add(terms):
            return False
        if self._is_replicate:
            total = float(terms.sum())
            if not math.isfinite(total):
                return False
            self._total += total
        if self._is_unbounded:
            self._norm = math.hypot(self._norm, root_of_products(terms, values))
        return True

    def summary(self, count: int) -> DiagnosedSummary:
        total = np.array([self._total])
        sums = _WeightedSums(Moments.of(total), Moments.of(np.abs(total)), self._norm)
        return DiagnosedSummary.of(sums, self._terms, count)
