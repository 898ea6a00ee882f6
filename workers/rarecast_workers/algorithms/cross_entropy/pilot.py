"""The cross-entropy method (Rubinstein and Kroese, 2004), with a Gaussian mixture as its family.

Each round draws from the mixture so far, weights the draws to the zero-variance density h phi, and
refits the mixture to them by weighted EM. While too few draws reach the event, the elite tenth with
the highest scores stands in for it. The pilot is:

1. Fit to the draws of splitting, if there are levels. Otherwise start from the model's own law.
2. Refit until the weights are even.
3. Search for regions that the score did not lead to, and hold the fit against splitting's draws.
4. If any region is uncovered, add components there and go back to 2, whose weights decide how much
   it matters.
5. Freeze a defensive mixture.

Its draws are thrown away, so it adds no bias. It fails if the score leads nowhere and the search
hits nothing, and it misses a region that neither of them finds.

This file only decides which stage comes next. All arithmetic on draws runs on workers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from rarecast_workers.algorithms.cross_entropy import tuning
from rarecast_workers.algorithms.cross_entropy.defensive import has_many
from rarecast_workers.algorithms.cross_entropy.factors import factor_rows, rows_fitted
from rarecast_workers.algorithms.cross_entropy.freezing import Family, Proposals, freeze
from rarecast_workers.algorithms.cross_entropy.optimal_density import OptimalDensitySample
from rarecast_workers.algorithms.cross_entropy.refit import (
    Convergence,
    Fit,
    draw_round,
    fit_to_event,
    fit_to_splitting,
    refit,
)
from rarecast_workers.algorithms.cross_entropy.region_search import (
    SearchResult,
    search_draws,
    search_stages,
)
from rarecast_workers.algorithms.cross_entropy.review import (
    Review,
    review_refit,
    review_search,
    review_search_and_splitting,
)
from rarecast_workers.algorithms.cross_entropy.weighted_samples import draw_by_splitting
from rarecast_workers.algorithms.proposals.gaussian_mixture import Gaussian
from rarecast_workers.algorithms.splitting import LevelSchedule, most_lanes, samples_a_lane_of_draws
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.cost import chunks_for, is_expensive
from rarecast_workers.sampling.plan import Budget, Chunk, Pilot
from rarecast_workers.sampling.stages import FailureTolerantChunk, computed, sample_then, values_of
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited, require_at_most


@dataclass(frozen=True)
class CrossEntropyResult:
    """What the pilot learnt."""

    targets: list[OptimalDensitySample]
    """Its samples of the optimal density, ending with the fitted one. Empty if it fell short."""
    proposals: Proposals | None
    overflowed: bool
    """Whether a mean drew the fit to where its formula is too large to hold."""
    is_searched: bool
    """Whether the budget allowed a region search, and a refit to whatever that found."""


def require_fittable(problem: Problem) -> None:
    """Raises `Unsuited` unless the model is a function of a moderate, fixed number of normals."""
    require_at_most(Randomness.NORMALS, problem)
    dimension, most = problem.main.layout.normals, tuning.MOST_DIMENSIONS
    if not 0 < dimension <= most:
        raise Unsuited(f"it fits from 1 to {most:,} random numbers, not {dimension:,}")


def cross_entropy_pilot(
    problem: Problem,
    budget: Budget,
    schedule: LevelSchedule | None,
    family: Family | None,
    reserve: float = 0,
    known_points: Sequence[SearchResult] = (),
    may_fit_factors: bool = False,
) -> Pilot[CrossEntropyResult]:
    """Finds where the answer comes from, and fits proposals of the `family` to that, if any.

    It starts from splitting's `schedule` if there is one, and leaves `reserve` samples unspent.
    Any `known_points` of the event count as found by each of its searches. If it
    `may_fit_factors`, all that it gives may be in a factor model's few dimensions: see `factors`.
    """
    reserve = reserve if reserve < math.inf else 0
    pilot = _CrossEntropyPilot(problem, budget, schedule, family, reserve, known_points)
    return pilot.run(may_fit_factors)


class _CrossEntropyPilot:
    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        schedule: LevelSchedule | None,
        family: Family | None,
        reserve: float,
        known_points: Sequence[SearchResult],
    ) -> None:
        self._problem = problem
        self._budget = budget
        self._schedule = schedule
        self._family = family
        self._reserve = reserve
        self._known_points = known_points
        self._dimension = problem.main.layout.normals
        self._fit = Fit()
        self._is_searched = False
        self._is_stuck = False

    @property
    def _samples_left(self) -> float:
        return 0 if self._budget.out_of_time else self._budget.samples - self._reserve

    def run(self, may_fit_factors: bool) -> Pilot[CrossEntropyResult]:
        if self._schedule:
            first = (yield from self._fit_to_factors(self._schedule)) if may_fit_factors else None
            first = first or (yield from self._first_fit(self._schedule))
            self._fit = replace(first, splitting_targets=(first.target,) if first.target else ())
        left = self._samples_left
        kept_back = left * tuning.SHARE_KEPT_FOR_SEARCH if left < math.inf else 0
        yield from self._refit_until_converged(self._fit.components, kept_back)
        proposals = yield from self._complete_and_freeze()
        targets = self._fit.targets
        overflowed = bool(targets) and self._fit.overflowed
        return CrossEntropyResult(targets, proposals, overflowed, self._is_searched)

    def _fit_to_factors(self, schedule: LevelSchedule) -> Pilot[Fit | None]:
        """A first fit to the factors, if they lead to the answer. Later stages keep to them."""
        normals, factors = self._dimension, factor_rows(self._problem).size
        if not factors or schedule.stalled:
            return None
        self._dimension = factors
        fit = yield from self._first_fit(schedule)
        if (yield from computed(fit.second_moment)) < tuning.MOST_SECOND_MOMENT_BY_FACTORS:
            return fit
        self._dimension = normals
        return None

    def _first_fit(self, schedule: LevelSchedule) -> Pilot[Fit]:
        """The fit to splitting's draws. In few dimensions, those that its pilot ended with do."""
        has_few_dimensions = self._dimension <= tuning.FEW_DIMENSIONS
        is_in_event = self._problem.estimand.is_event_probability and not schedule.stalled
        if has_few_dimensions and is_in_event and schedule.population:
            z = rows_fitted(schedule.population.noise.normals, self._dimension, self._problem).T
            return (yield from computed(partial(fit_to_event, z, schedule.probability)))
        chunks = self._splitting_chunks(1 if has_few_dimensions else tuning.LEVEL_RUNS)
        if not chunks:
            return Fit()
        return (yield from sample_then(chunks, fit_to_splitting))

    def _splitting_chunks(self, runs: int) -> list[Chunk]:
        """That many runs along the levels, or none if there are no levels or too few samples."""
        schedule = self._schedule
        if not schedule or (schedule.stalled and not schedule.levels):
            return []
        samples_a_lane = runs * samples_a_lane_of_draws(schedule)
        affordable = self._samples_left / (tuning.BUDGET_OVER_LEVEL_RUNS * samples_a_lane)
        lanes = int(min(most_lanes(self._problem), affordable))
        if lanes < tuning.FEWEST_LANES:
            return []
        levels = replace(schedule, population=None)
        return [partial(draw_by_splitting, levels, lanes, self._dimension)] * runs

    def _refit_until_converged(
        self, components: Sequence[Gaussian], kept_back: float = 0
    ) -> Pilot[None]:
        """Runs rounds from these components. What is `kept_back` goes only to reach the event."""
        is_frugal = not self._schedule and is_expensive(self._problem, self._budget)
        convergence = Convergence()
        for _ in range(tuning.MOST_ROUNDS):
            draws = self._draws_of_a_round(len(components), is_frugal, kept_back)
            if draws < tuning.FEWEST_DRAWS:
                return
            fit = yield from self._round(components, draws)
            if not fit.target:
                return
            self._fit = replace(fit, splitting_targets=self._fit.splitting_targets)
            if convergence.ends_with(fit.target, draws):
                self._is_stuck = convergence.is_stuck
                return
            components = fit.components

    def _draws_of_a_round(self, components: int, is_frugal: bool, kept_back: float) -> int:
        wanted = max(
            self._frugal_draws if is_frugal else tuning.DRAWS,
            tuning.DRAWS_A_DIMENSION * self._dimension,
            tuning.DRAWS_A_COMPONENT * components,
        )
        spendable = self._samples_left - (kept_back if self._fit.final_target else 0)
        most_in_memory = tuning.MOST_NUMBERS_A_ROUND / self._dimension
        return int(min(wanted, most_in_memory, spendable / tuning.BUDGET_OVER_ROUND))

    @property
    def _frugal_draws(self) -> float:
        """More where the job's error makes its run long, as a better fit then repays them."""
        error = StopRule.of(self._problem.job).relative_error or math.inf
        return min(max(tuning.DRAWS_AT_UNIT_ERROR / error**2, tuning.FRUGAL_DRAWS), tuning.DRAWS)

    def _round(self, components: Sequence[Gaussian], draws: int) -> Pilot[Fit]:
        chunks = chunks_for(self._problem, draws)
        draws_a_chunk = draws // chunks
        draw = partial(draw_round, components, self._dimension, draws_a_chunk)
        chunk = FailureTolerantChunk(draw, draws_a_chunk)
        # Splitting has climbed the levels already, where there is a schedule.
        may_be_intermediate = not self._schedule
        return sample_then([chunk] * chunks, partial(refit, components, may_be_intermediate))

    def _complete_and_freeze(self) -> Pilot[Proposals | None]:
        """Searches and refits until no region is missing. The review that says so also freezes."""
        for _ in range(tuning.MOST_SEARCHES):
            review = yield from self._search()
            splitting_targets = self._fit.splitting_targets + review.new_targets
            self._fit = replace(self._fit, splitting_targets=splitting_targets)
            if review.is_complete:
                return review.proposals
            if self._is_stuck:
                # What it misses would be lost again, as it was by the rounds before.
                break
            before = self._fit.components
            # The old weights add up to 1, and so do those fitted to each uncovered sample.
            joined = before + review.missing
            halved = [replace(component, weight=component.weight / 2) for component in joined]
            yield from self._refit_until_converged(halved)
            review = yield from computed(partial(review_refit, self._fit, self._family, before))
            if review.is_complete:
                return review.proposals
        return (yield from computed(partial(freeze, self._fit, self._family)))

    def _search(self) -> Pilot[Review]:
        """Runs the region search, and splitting again if need be, and reviews the fit."""
        fit, family = self._fit, self._family
        most_samples = self._samples_left / tuning.BUDGET_OVER_SEARCH
        is_frugal = is_expensive(self._problem, self._budget)
        draws = search_draws(self._problem, fit.final_target, most_samples, is_frugal)
        self._is_searched |= draws >= tuning.FEWEST_SEARCH_DRAWS_TO_TRUST
        stages = search_stages(self._problem, fit.final_target, draws)
        splits_again = self._should_split_again()
        if len(stages) == 1 and not (splits_again or self._known_points):
            return (yield from sample_then(stages[0], partial(review_search, fit, family)))
        searched = [*(yield from _until_points_are_found(stages)), *self._known_points]
        chunks = self._splitting_chunks(tuning.LEVEL_RUNS) if splits_again else []
        review = partial(review_search_and_splitting, fit, family, searched)
        return (yield from sample_then(chunks, review))

    def _should_split_again(self) -> bool:
        """Whether there are so many regions, or so little probability, that some may be lost."""
        schedule, target = self._schedule, self._fit.target
        has_split_enough = len(self._fit.splitting_targets) >= tuning.MOST_SPLITTING_TARGETS
        if not (schedule and target) or has_split_enough:
            return False
        if has_many(self._fit.components):
            return True
        if schedule.stalled or not self._problem.estimand.is_event_probability:
            return False
        return target.log_total < math.log(schedule.probability / tuning.SUSPECT_SHORTFALL)


def _until_points_are_found(stages: list[list[Chunk]]) -> Pilot[list[SearchResult]]:
    for chunks in stages:
        searched = yield from values_of(chunks)
        if any(result.value.size for result in searched):
            return searched
    return []
