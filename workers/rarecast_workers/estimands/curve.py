"""A distribution or survival function at some points, all from the same samples.

Each point is the weighted share of the samples past it, and is unbiased. Its interval holds for
that point alone, and not for the whole curve at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.estimand import (
    Estimand,
    Response,
    Traits,
    log_density_for_events,
)
from rarecast_workers.estimands.statistic import ENOUGH_HITS, Accumulator, SamplingDesign, Statistic
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import judge_replicates
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.effective_size import effective_size_from_error
from rarecast_workers.statistics.histogram import HUGE, Histogram, Tails
from rarecast_workers.statistics.hits import FEW_HITS, Hits
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    TailPlace,
    Verdict,
    as_probability,
    as_probability_of_replicates,
    joined,
    student_t_interval,
    unseen_probability,
)


@dataclass(frozen=True)
class _Curve(Estimand):
    at: tuple[float, ...] = field(default=(), kw_only=True)

    traits = Traits(
        is_expectation=False, is_probability=True, averages_output=False, has_scenarios=False
    )

    @property
    def thresholds(self) -> tuple[float, ...]:
        return self.at

    @cached_property
    def outputs(self) -> tuple[Node, ...]:
        return (self.or_if_failed(self.graph.exact(self.output), -self.sign * HUGE),)

    @property
    def support(self) -> Node:
        """The event of the likeliest point, which holds those of all the others."""
        return self._event_at(min(self.thresholds, key=lambda x: self.sign * x))

    @cached_property
    def target_event(self) -> Node:
        """The event of the rarest point."""
        return self._event_at(max(self.thresholds, key=lambda x: self.sign * x))

    def _event_at(self, threshold: float) -> Node:
        comparison = "greater" if self.sign > 0 else "less_equal"
        return self.graph.apply(comparison, self.output, self.graph.constant(threshold))

    def statistic(self, design: SamplingDesign, pilot: HighestDraws | None) -> Statistic:
        return CurveStatistic(design, self.thresholds, self.sign)

    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        events = [self._is_past(outputs[0], x) for x in np.unique(self.thresholds)]
        return log_density_for_events(events, weights)

    def influences(self, outputs: Floats, weights: Floats) -> Floats:
        return np.array([self._is_past(outputs[0], x) for x in self.thresholds], dtype=float)

    def response(self, outputs: Sequence[Floats], number: int, place: TailPlace | None) -> Response:
        return Response(self._is_past(outputs[0], self.at[number]).astype(float), None)

    def events_sought(self, most: int) -> list[Node]:
        """Evenly spread points, which end with the rarest."""
        rising = sorted(set(self.thresholds), key=lambda x: self.sign * x)
        places = np.linspace(0, len(rising) - 1, min(most, len(rising))).round()
        return [self._event_at(rising[int(place)]) for place in places]

    def _is_past(self, values: Floats, threshold: float) -> Flags:
        return values > threshold if self.sign > 0 else values <= threshold


class Survival(_Curve):
    """P(output > x) at each point x."""


class Cdf(_Curve):
    """P(output <= x) at each point x."""

    @property
    def sign(self) -> float:
        return -1.0


@dataclass(frozen=True)
class CurveStatistic(Statistic):
    """The weighted share of the samples above each point, or with a `sign` of -1 at or below it."""

    at: tuple[float, ...]
    sign: float

    @cached_property
    def cuts(self) -> Floats:
        """Where each point's upper tail begins: P(f <= x) is that of -f from just below -x."""
        at = np.array(self.at)
        return at if self.sign > 0 else np.nextafter(-at, -math.inf)

    @cached_property
    def edges(self) -> Floats:
        return np.unique(self.cuts)

    def accumulator(self) -> Accumulator:
        return _CurveAccumulator(self)

    def estimate(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        tails: Tails = summary.main
        places = np.searchsorted(self.edges, self.cuts)
        estimates, errors = tails.means[0, places].tolist(), tails.std_errors[0, places].tolist()
        points = [
            self._point(estimate, error, tails.count, confidence)
            for estimate, error in zip(estimates, errors, strict=True)
        ]
        curve = joined(points)
        raised, is_reliable = summary.judge()
        stopping_error = curve.stopping_error if is_reliable else math.inf
        return replace(curve, warnings=[*curve.warnings, *raised], stopping_error=stopping_error)

    def _point(
        self, estimate: float, std_error: float, count: int, confidence: float
    ) -> IntervalEstimate:
        if self.design is SamplingDesign.CRUDE:
            return Hits(round(estimate * count), count).estimate(confidence)
        if estimate <= 0:
            return unseen_probability()
        effective = effective_size_from_error(estimate, std_error, count)
        if self.design is SamplingDesign.REPLICATES:
            verdict = judge_replicates(effective, count)
        else:
            raised = [warnings.few_hits(effective)] if effective < 3 * FEW_HITS else []
            verdict = Verdict(raised, effective >= ENOUGH_HITS)
        answer = student_t_interval(estimate, std_error, count - 1, confidence, *verdict)
        if self.design is SamplingDesign.REPLICATES:
            return as_probability_of_replicates(answer)
        return as_probability(answer)


class _CurveAccumulator(Accumulator):
    """Sums the weights past each point. Its tail diagnostic watches those past the rarest."""

    def __init__(self, statistic: CurveStatistic) -> None:
        self._histogram = Histogram(statistic.edges, math.inf)
        self._sign, self._rarest = statistic.sign, float(statistic.edges[-1])
        self._terms = statistic.tail_diagnostic(is_unbounded=False)

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        (values,) = outputs
        if math.isnan(values.max()):
            return False
        self._histogram.add(values, self._sign, weights)
        if self._terms:
            self._terms.add((self._sign * values > self._rarest) * weights)
        return True

    def summary(self, count: int) -> DiagnosedSummary:
        return DiagnosedSummary.of(self._histogram.tails(count), self._terms, count)
