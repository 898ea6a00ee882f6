"""One round of the cross-entropy method, and when the rounds end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.defensive import defensive_mixture, widened
from rarecast_workers.algorithms.cross_entropy.mixture_fit import fit_mixture
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.cross_entropy.weighted_samples import (
    WeightedSample,
    draw_from_mixture,
)
from rarecast_workers.algorithms.proposals.gaussian_mixture import Gaussian, GaussianMixture
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class Fit:
    """A mixture as the pilot has it so far, and the evidence by which it is judged."""

    components: list[Gaussian] = field(default_factory=list)
    target: OptimalDensitySample | None = None
    """The sample to which the components were last fitted."""
    splitting_targets: tuple[OptimalDensitySample, ...] = ()
    """Samples from runs of splitting, which owe nothing to the mixture and so can check it."""
    overflowed: bool = False
    """Whether a mean drew the refits to where its formula is too large to hold."""

    @property
    def final_target(self) -> OptimalDensitySample | None:
        """The target, if it is the estimand's own and not an intermediate level."""
        return self.target if self.target and not self.target.is_intermediate_level else None

    @property
    def targets(self) -> list[OptimalDensitySample]:
        """Every sample of the optimal density, ending with the one that was fitted last."""
        return [*self.splitting_targets, self.final_target] if self.final_target else []

    def second_moment(self, problem: Problem) -> float:
        """The relative second moment of its defensive mixture's terms, by its own target."""
        target = self.final_target
        if not target:
            return math.inf
        return target.second_moment(target.log_terms_under(defensive_mixture(self.components)))


def fit_to_event(z: Floats, probability: float, problem: Problem) -> Fit:
    """The fit to equally weighted draws, a row each, from inside an event of that probability."""
    target = OptimalDensitySample.of_event(z, math.log(probability))
    return Fit(fit_mixture(target), target)


def fit_to_splitting(runs: list[WeightedSample], problem: Problem) -> Fit:
    """The fit to the draws of some runs of splitting. It is empty if none mattered."""
    target = WeightedSample.pooled(runs).target(problem.estimand)
    return Fit(fit_mixture(target), target) if target else Fit()


def draw_round(
    components: Sequence[Gaussian], dimension: int, draws: int, problem: Problem, stream: Stream
) -> WeightedSample:
    """A round's draws: from the fit so far, a loose copy, and a broad component at the origin."""
    proposal = _exploring_mixture(components, dimension)
    return draw_from_mixture(proposal, draws, problem, stream)


def _exploring_mixture(components: Sequence[Gaussian], dimension: int) -> GaussianMixture:
    origin = np.zeros(dimension)
    widening = 1 / math.sqrt(max(dimension / 2, 1))
    broad = Gaussian.isotropic(tuning.BROAD_WEIGHT, origin, 1 + tuning.BROAD_WIDENING * widening)
    if not components:
        return GaussianMixture([Gaussian.isotropic(tuning.NOMINAL_WEIGHT, origin), broad])
    if dimension > tuning.MOST_DIMENSIONS_TO_EXPLORE:
        broad = replace(broad, weight=tuning.TOKEN_BROAD_WEIGHT)
    fitted = [
        replace(component, weight=tuning.FIT_WEIGHT * component.weight)
        for component in defensive_mixture(components, fills_gaps=False).components
    ]
    loose_scale = 1 + tuning.LOOSE_WIDENING * widening
    loose = [
        Gaussian.isotropic(tuning.LOOSE_WEIGHT * component.weight, component.mean, loose_scale)
        for component in components
    ]
    return GaussianMixture([*fitted, *loose, broad])


def refit(
    start: Sequence[Gaussian],
    may_be_intermediate: bool,
    runs: list[WeightedSample],
    problem: Problem,
) -> Fit:
    """The fit to a round's draws, from those components. It is empty if no draw mattered."""
    if not runs:
        return Fit()
    target = WeightedSample.pooled(runs).target(problem.estimand, may_be_intermediate)
    if not target:
        return Fit()
    components = fit_mixture(target, start)
    if target.is_intermediate_level:
        # Components narrower than the model's own law would only creep toward the event.
        components = [widened(component, least_variance=1.0) for component in components]
    return Fit(components, target, overflowed=target.overflows)


class Convergence:
    """Follows the rounds, and says when another would not help."""

    def __init__(self) -> None:
        self._thresholds = [-math.inf] * tuning.PATIENCE
        self._previous_ess = 0.0
        self._best_ess, self._best_log_total = 0.0, -math.inf
        self._rounds_without_gain = 0

    @property
    def is_stuck(self) -> bool:
        """Whether the draws reach the event, but no mixture of this family evens their weights."""
        return self._rounds_without_gain >= tuning.PATIENCE_WITH_UNEVEN_WEIGHTS

    def ends_with(self, target: OptimalDensitySample, draws: int) -> bool:
        """Takes a round's target. True if the levels or the weights have stalled, or settled."""
        if target.is_intermediate_level:
            self._previous_ess = 0.0
            has_stalled = target.score_threshold <= self._thresholds[-tuning.PATIENCE]
            self._thresholds.append(target.score_threshold)
            return has_stalled
        ess = target.effective_sample_size
        is_good = ess > tuning.GOOD_ESS_SHARE * draws
        has_levelled_off = ess < tuning.ESS_GROWTH_WORTH_A_ROUND * self._previous_ess
        self._previous_ess = ess
        if target.has_enough_ess:
            return is_good or has_levelled_off
        self._count_gain(ess, target.log_total)
        return self.is_stuck

    def _count_gain(self, ess: float, log_total: float) -> None:
        self._rounds_without_gain += 1
        if ess > tuning.ESS_GROWTH_WORTH_A_ROUND * self._best_ess:
            self._best_ess, self._rounds_without_gain = ess, 0
        if log_total > self._best_log_total + tuning.LOG_ANSWER_GROWTH_WORTH_A_ROUND:
            self._best_log_total, self._rounds_without_gain = log_total, 0
