"""Freezes levels into a source of weighted samples, which any estimand can read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecast_spec.job import methods
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.splitting import EVENT, Level, LevelSchedule, tuning
from rarecast_workers.algorithms.splitting.levels import mixing_warnings
from rarecast_workers.algorithms.splitting.sizing import (
    ReplicateSize,
    size_replicate,
    within_budget,
)
from rarecast_workers.algorithms.splitting.weighted import WeightedSplittingSampler, samples_a_lane
from rarecast_workers.methods.splitting.widening import widening
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.intervals import LevelEstimate


def plan_pcn(
    spec: methods.Splitting, schedule: LevelSchedule, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """Chains go up all the levels, and then sample inside the last."""
    levels, estimand = schedule.levels, problem.estimand
    size = size_replicate(schedule.kernel, levels, problem, spec.samples_per_level, can_widen=False)
    size = size._replace(steps=[*size.steps, _steps_inside(problem, size.steps)])
    # Pasted levels would be read as the condition's, so those of a nested score are not shown.
    if levels and (spec.levels or not estimand.nested_importance_function):
        chosen = {
            "levels": [level.threshold for level in levels],
            "keep": [level.correlation for level in levels],
        }
        spec = spec.model_copy(update=chosen)
    # More work would not get past whatever stopped the pilot.
    is_futile = bool(schedule.stalled) and not estimand.tail_probability
    estimator = yield from _estimator(spec, schedule, levels, size, problem, budget, is_futile)
    return _WatchingMixing(**vars(estimator))


def plan_restarts(
    spec: methods.Splitting, schedule: LevelSchedule, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """Paths go up the levels below the event, and then run to their ends.

    That last stage is sized as the pilot's last level. A pilot that stalled still leaves a sound
    run, with a last stage that hits less often.
    """
    stages = _stages_of_restarts(spec, schedule, problem)
    size = size_replicate(schedule.kernel, stages, problem, spec.samples_per_level)
    levels = stages[:-1]
    spec = spec.model_copy(update={"levels": [level.threshold for level in levels] or None})
    estimator = yield from _estimator(spec, schedule, levels, size, problem, budget)
    reads_hits_alone = problem.estimand.is_event_probability and len(problem.outputs) == 1
    if reads_hits_alone and not (schedule.stalled or spec.samples_per_level):
        return widening(estimator, problem, budget)
    return estimator


def _steps_inside(problem: Problem, steps: Sequence[int]) -> int:
    """A mean inside the last level is worth as much work as getting there."""
    estimand, least = problem.estimand, tuning.LEAST_STEPS_INSIDE
    if estimand.traits.averages_output:
        inside = sum(steps) if estimand.condition else sum(steps) // tuning.STEPS_BELOW_OVER_INSIDE
        return max(inside, least)
    # A quantile lies inside the last level, and anything else only counts what reaches it.
    return max(steps, default=least) if estimand.tail_probability else min(steps, default=least)


def _stages_of_restarts(
    spec: methods.Splitting, schedule: LevelSchedule, problem: Problem
) -> list[Level]:
    """The job's levels or the pilot's, and then the event. Any not measured are taken as usual."""

    def unmeasured(threshold: float, score_threshold: float) -> Level:
        return Level(threshold, score_threshold, 0.0, tuning.SHARE, correlation_time=1.0)

    stages = list(schedule.levels)
    score = schedule.kernel.score(problem)
    for threshold in (spec.levels or [])[len(stages) :]:
        stages.append(unmeasured(threshold, score.floor(threshold)))
    if not stages or stages[-1].score_threshold != EVENT:
        stages.append(unmeasured(score.sign * EVENT, EVENT))
    return stages


def _estimator(
    spec: methods.Splitting,
    schedule: LevelSchedule,
    levels: Sequence[Level],
    size: ReplicateSize,
    problem: Problem,
    budget: Budget,
    is_futile: bool = False,
) -> Pilot[SamplingEstimator]:
    """The estimator within the budget. It makes just one pass if the job says so, or is futile."""
    kernel = schedule.kernel
    lanes, steps = within_budget(
        budget.samples, size.lanes, size.steps, samples_a_lane(kernel, size.steps)
    )
    sampler = WeightedSplittingSampler(kernel, levels, schedule.top_correlation, lanes, steps)
    most_samples = math.inf
    if is_futile or StopRule.of(problem.job).is_one_pass:
        most_samples = size.replicates_a_pass * sampler.schedule(problem).first
    return sampled(spec, sampler, problem, budget, most_samples)


@dataclass(frozen=True, kw_only=True)
class _WatchingMixing(SamplingEstimator):
    """An estimator that warns if the chains of a level hardly move."""

    def warnings_of(self, levels: list[LevelEstimate]) -> list[ResultWarning]:
        return mixing_warnings(levels)
