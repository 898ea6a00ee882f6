"""A mean or a probability given an event G: E[f; G] / P(G).

The estimator is the ratio sum(w f) / sum(w) over the samples inside G, with its error by the delta
method. It has a bias of order 1 / (effective samples inside G), and no answer if there are none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.estimand import (
    Estimand,
    ImportanceFunction,
    Traits,
    log_density_for_events,
)
from rarecast_workers.estimands.statistic import (
    Accumulator,
    SamplingDesign,
    Statistic,
    judged,
    unseen_share_of,
)
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.effective_size import effective_size_from_error
from rarecast_workers.statistics.hits import FEW_HITS, Hits
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    Verdict,
    as_probability,
    skewed,
    student_t_interval,
    unknown,
    unseen_probability,
)
from rarecast_workers.statistics.ratio import Ratio
from rarecast_workers.statistics.unseen import allowing_for_the_unseen

# Below this, the samples inside the condition are in effect one, which has no spread.
_LEAST_EFFECTIVE_SAMPLES = 1.5
# If this many are all equal, any other value has a probability below 1 in 1,000.
_ENOUGH_IF_ALL_EQUAL = 2**12
# The score inside the condition is 1 / (distance to the event), so the event begins at infinity.
_ALL_BUT_INFINITE = 1e300


class _Conditional(Estimand):
    @cached_property
    def outputs(self) -> tuple[Node, ...]:
        """The output, which is 0 outside the condition, and then that condition."""
        zero = self.graph.constant(0)
        return self.graph.apply("where", self.support, self.output, zero), self.support

    @property
    def support(self) -> Node:
        assert self.condition
        return self.condition

    @property
    def target_event(self) -> Node:
        return self.support

    def statistic(self, design: SamplingDesign, pilot: HighestDraws | None) -> Statistic:
        return RatioStatistic(design, self.traits.is_probability)

    def influences(self, outputs: Floats, weights: Floats) -> Floats:
        values, inside = outputs
        probability = inside @ weights
        return (values - inside * (values @ weights) / probability)[None] / probability

    def events_sought(self, most: int) -> list[Node]:
        nested = self.nested_importance_function
        return [self.support, nested.event] if nested else [self.support]


class ConditionalMean(_Conditional):
    """E[output | condition]."""

    traits = Traits(
        is_expectation=False, is_probability=False, averages_output=True, has_scenarios=False
    )

    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        return log_density_for_events([outputs[1] != 0], weights)


class ConditionalProbability(_Conditional):
    """P(output | condition)."""

    traits = Traits(
        is_expectation=False, is_probability=True, averages_output=False, has_scenarios=True
    )

    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        return log_density_for_events([outputs[1] != 0, outputs[0] != 0], weights)

    @cached_property
    def nested_importance_function(self) -> ImportanceFunction:
        """A score that is negative up to the condition, and rises toward the event inside it."""
        graph, condition = self.graph, self.support
        to_condition, to_event = self.distance_to(condition), self.distance_to(self.output)
        inside = graph.apply("divide", graph.constant(1), to_event)
        score = graph.apply("where", condition, inside, graph.apply("negative", to_condition))
        both = graph.apply("and", condition, self.output)
        return ImportanceFunction(both, Score(score, target=_ALL_BUT_INFINITE))


@dataclass(frozen=True)
class RatioStatistic(Statistic):
    """The weighted average of one output, over the samples where a second is not 0."""

    is_probability: bool

    def accumulator(self) -> Accumulator:
        return _RatioAccumulator(self)

    def estimate(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        ratio: Ratio = summary.main
        if ratio.effective_sample_size < _LEAST_EFFECTIVE_SAMPLES:
            return unknown(warnings.condition_not_met())
        crude_sd = ratio.sd / math.sqrt(abs(ratio.total) / summary.count)
        answer = self._interval(summary, confidence)
        return replace(answer, crude_sd=crude_sd, bias_sample_size=ratio.effective_sample_size)

    def _interval(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        ratio: Ratio = summary.main
        if self.is_probability and self.design is SamplingDesign.CRUDE:
            inside = round(ratio.total)
            return replace(Hits(round(ratio.mean * inside), inside).estimate(confidence), hits=None)
        if self.is_probability and ratio.mean <= 0:
            return unseen_probability()
        effective = ratio.effective_sample_size
        if self.is_probability and self.design is SamplingDesign.REPLICATES:
            hits = effective_size_from_error(ratio.mean, ratio.std_error, summary.count)
            effective = min(effective, hits)
        verdict = self._judge(summary, effective)
        answer = student_t_interval(
            ratio.mean, ratio.std_error, effective - 1, confidence, *verdict
        )
        if not ratio.std_error:
            share = unseen_share_of(self.design, effective, confidence)
            warning = warnings.no_variation(round(effective))
            return allowing_for_the_unseen(answer, self.bounds, share, warning)
        if self.is_probability:
            return as_probability(answer)
        # Only crude terms are the values themselves, whose skewness is then the ratio's.
        terms = summary.tail_diagnostic if self.design is SamplingDesign.CRUDE else None
        return skewed(answer, terms.moments.skewness_of_mean) if terms else answer

    def _judge(self, summary: DiagnosedSummary, effective: float) -> Verdict:
        verdict = judged(self.design, summary, effective, few=3 * FEW_HITS)
        if summary.main.sd:
            return verdict
        has_enough = self.design is SamplingDesign.REPLICATES or effective > _ENOUGH_IF_ALL_EQUAL
        return Verdict([], verdict.error_is_reliable and has_enough)


class _RatioAccumulator(Accumulator):
    def __init__(self, statistic: RatioStatistic) -> None:
        self._design = statistic.design
        self._ratio = Ratio()
        self._terms = statistic.tail_diagnostic(is_unbounded=not statistic.is_probability)

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        values, condition = outputs
        if not np.isfinite(values).all():
            return False
        inside = np.flatnonzero(condition != 0)
        self._ratio += Ratio.of(values[inside], weights[inside])
        if self._terms and self._design is SamplingDesign.WEIGHTED:
            self._terms.add(np.abs(values) * weights)
        elif self._terms and inside.size:
            self._terms.add(values[inside] * weights[inside])
        return True

    def summary(self, count: int) -> DiagnosedSummary:
        ratio = self._ratio.as_one() if self._design is SamplingDesign.REPLICATES else self._ratio
        return DiagnosedSummary.of(ratio, self._terms, count)
