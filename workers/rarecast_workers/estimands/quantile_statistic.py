"""A quantile, or the expected shortfall beyond it, from the tails past a grid.

A pilot lays a fine grid around the quantile, and the run estimates the tail past every edge. The
quantile is where that tail crosses the level asked for, and its interval inverts the tail's own.
The shortfall is q + E[(Y - q)+] / tail. Both have a bias of order 1 / (samples in the tail), and
have no answer if the samples do not reach past the level. Where the distribution function is flat
at the level, a quantile's interval holds both ends of that step, and the run gives up on it.
"""

import math
from dataclasses import dataclass, replace

from rarecast_workers.estimands.quantities import TailLevel
from rarecast_workers.estimands.statistic import SamplingDesign, judged, unseen_share_of
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.tail_diagnostic import DiagnosedSummary
from rarecast_workers.statistics.effective_size import effective_size_from_error
from rarecast_workers.statistics.histogram import HUGE, Tails
from rarecast_workers.statistics.hits import FEW_HITS
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    Verdict,
    bernoulli_sd,
    critical_value,
    negated,
    skewed,
    student_t_interval,
    unknown,
)
from rarecast_workers.statistics.quantiles import (
    Grid,
    QuantileInterval,
    find_quantile,
    possible_range,
    shortfall,
    tail_place,
)
from rarecast_workers.statistics.steps import CONFIDENCE_AGAINST_A_JUMP, over_any_step
from rarecast_workers.statistics.unseen import Bounds, allowing_for_the_unseen

# A run gives up on a step once the tail is known to this relative error and still may be the level.
_FINEST_TAIL_ERROR = 5e-4
# A rare tail would take too long to get there, so this error will do after so much work.
_FINE_TAIL_ERROR = 0.01
_MANY_SAMPLES = 2**24
_MANY_REPLICATES = 512


@dataclass(frozen=True)
class QuantileStatistic:
    """One level's quantile or shortfall, from the tails past a grid."""

    design: SamplingDesign
    grid: Grid
    level: TailLevel
    lattice: float
    """The spacing of a lattice that the output lives on, or 0."""
    bounds: Bounds
    """What the model allows of `sign` x the output."""

    @property
    def tail(self) -> float:
        return self.level.tail

    @property
    def sign(self) -> float:
        return self.level.sign

    def estimate(self, summary: DiagnosedSummary, confidence: float) -> IntervalEstimate:
        tails: Tails = summary.main
        critical = self._critical(tails, confidence)
        quantile = find_quantile(tails, self.tail, critical, self.lattice, self._known_error(tails))
        if not -HUGE < quantile.low <= quantile.high < HUGE:
            return self._beyond_reach(quantile)
        if self.level.is_shortfall and self._is_off_the_grid(quantile):
            return unknown(warnings.beyond_reach(None))
        quantile = self._over_any_step(quantile, tails, critical)

        effective = effective_size_from_error(self.tail, quantile.tail_error, tails.count)
        verdict = judged(self.design, summary, effective, few=FEW_HITS)
        if self.level.is_shortfall:
            answer = self._shortfall(summary, quantile, effective, confidence, verdict)
            answer = answer if self.sign > 0 else negated(answer)
        else:
            answer = self._quantile(quantile, critical, verdict, tails.count)
        place = tail_place(tails, quantile, self.tail, self.lattice, critical)
        return replace(answer, bias_sample_size=effective, tail_place=place)

    def _critical(self, tails: Tails, confidence: float) -> float:
        is_crude = self.design is SamplingDesign.CRUDE
        return critical_value(confidence, math.inf if is_crude else tails.count - 1)

    def _known_error(self, tails: Tails) -> float | None:
        is_crude = self.design is SamplingDesign.CRUDE
        return bernoulli_sd(self.tail) / math.sqrt(tails.count) if is_crude else None

    def least_error(self, tails: Tails) -> float:
        """Even replicates may all count the same, though one sample more or less was likely."""
        return self.grid.grain / tails.count if self.design is SamplingDesign.REPLICATES else 0

    def _over_any_step(
        self, quantile: QuantileInterval, tails: Tails, critical: float
    ) -> QuantileInterval:
        strict = self._critical(tails, CONFIDENCE_AGAINST_A_JUMP)
        possible = possible_range(
            tails,
            self.tail,
            strict,
            self.lattice,
            self._known_error(tails),
            self.least_error(tails),
        )
        relative_error = quantile.tail_error / self.tail
        return over_any_step(quantile, possible, tails, relative_error, critical, self.lattice)

    def _shortfall(
        self,
        summary: DiagnosedSummary,
        quantile: QuantileInterval,
        effective: float,
        confidence: float,
        verdict: Verdict,
    ) -> IntervalEstimate:
        value, std_error, crude_sd = shortfall(summary.main, self.grid, quantile, self.tail)
        answer = student_t_interval(value, std_error, effective - 1, confidence, *verdict)
        answer = replace(answer, crude_sd=crude_sd)
        if not std_error and value < self.bounds[1]:
            # The whole tail is one atom, so what was not seen can only lie above it.
            bounds = value, self.bounds[1]
            share = unseen_share_of(self.design, summary.count, confidence) / self.tail
            warning = warnings.no_variation(round(effective), "samples in the tail")
            return allowing_for_the_unseen(answer, bounds, share, warning)
        # The terms are the excesses. Those within a replicate are dependent, and say nothing of it.
        terms = None if self.design is SamplingDesign.REPLICATES else summary.tail_diagnostic
        return skewed(answer, terms.moments.skewness_of_mean) if terms else answer

    def _beyond_reach(self, quantile: QuantileInterval) -> IntervalEstimate:
        side = "at least" if self.sign > 0 else "at most"
        bound = f"{side} {self.sign * quantile.low:.6g}" if abs(quantile.low) < HUGE else None
        return unknown(warnings.beyond_reach(bound))

    def _is_off_the_grid(self, quantile: QuantileInterval) -> bool:
        return not 0 < quantile.edge < self.grid.edges.size - 1 and quantile.low < quantile.high

    def _quantile(
        self, quantile: QuantileInterval, critical: float, verdict: Verdict, count: int
    ) -> IntervalEstimate:
        raised, is_futile = verdict.warnings, False
        if quantile.step:
            start, end = sorted(self.sign * end + 0.0 for end in quantile.step)
            raised = [*raised, warnings.quantile_on_a_step(start, end)]
            is_futile = verdict.error_is_reliable and self._has_looked_enough(quantile, count)
            if is_futile:
                # Where the distribution function equals the level, the quantile is the least value.
                quantile = replace(quantile, value=self.sign * start)
        std_error = quantile.std_error(critical)
        low, high = sorted((self.sign * quantile.low, self.sign * quantile.high))
        gain = bernoulli_sd(self.tail) / quantile.tail_error if quantile.tail_error else 0.0
        return IntervalEstimate(
            self.sign * quantile.value + 0.0,  # Never -0.0.
            std_error,
            (low, high),
            stopping_error=std_error if verdict.error_is_reliable else math.inf,
            degrees_of_freedom=count - 1,
            crude_sd=float(std_error * gain),
            warnings=raised,
            futile=is_futile,
        )

    def _has_looked_enough(self, quantile: QuantileInterval, count: int) -> bool:
        """Whether to give up telling the tail at a step from the level, which it may truly be."""
        many = _MANY_REPLICATES if self.design is SamplingDesign.REPLICATES else _MANY_SAMPLES
        enough = _FINE_TAIL_ERROR if count >= many else _FINEST_TAIL_ERROR
        return bool(quantile.tail_error <= enough * self.tail)
