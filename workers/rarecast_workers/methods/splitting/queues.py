"""Splitting for a queue: see `algorithms.queues`."""

from dataclasses import replace
from functools import partial

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import methods
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.first_passage.regenerative import rescaling_of
from rarecast_workers.algorithms.queues import overflow_time
from rarecast_workers.algorithms.queues.depths import Depths, find_depths
from rarecast_workers.algorithms.queues.excursions import ExcursionSampler
from rarecast_workers.algorithms.queues.question import QueueQuestion, question_of, reads_a_queue
from rarecast_workers.algorithms.queues.settling import Settling, settle
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import Course
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled, with_scenarios
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.selection import without_a_pilot
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES

_BUDGET_OVER_SETTLING = 8


def check(spec: methods.Splitting, problem: Problem) -> None:
    for setting, default in methods.Splitting().model_dump().items():
        if getattr(spec, setting) != default:
            raise InvalidJob.at(f"method.{setting}", "does not apply to a `queue`; remove it")
    question_of(problem)


def plan(spec: methods.Splitting, problem: Problem, budget: Budget) -> Plan:
    question = question_of(problem)
    settling = yield from _settling_of(question, budget)
    course = question.course
    if settling:
        course = Course(course.reading, warm_up=settling.warm_up, top=course.top)
    usual = settling.median if settling else course.horizon
    depths = yield from find_depths(course, usual, problem, budget)
    if question.asks_for_a_mean_time:
        estimator = _of_the_mean_time(spec, depths, settling, problem).within(problem, budget)
    else:
        estimator = yield from sampled(spec, ExcursionSampler(depths, usual), problem, budget)
        estimator = yield from with_scenarios(estimator, problem, budget)
    if not depths.has_seen_the_answer:
        # More work would not get past whatever stopped the pilot.
        estimator = estimator.within(problem, budget, ENOUGH_REPLICATES * depths.steps)
    return replace(estimator, warnings=_warnings_of(settling, depths, question))


def _settling_of(question: QueueQuestion, budget: Budget) -> Pilot[Settling | None]:
    """How the long run is reached, if it is needed. Runs from an empty queue need no warm-up."""
    may_use_it = question.asks_for_a_mean_time and question.process.is_stable
    if not (question.course.reading.is_steady or may_use_it):
        return None
    (settling,) = yield from values_of([partial(settle, budget.samples / _BUDGET_OVER_SETTLING)])
    if not question.asks_for_a_mean_time:
        return settling
    (are_long,) = yield from values_of([partial(overflow_time.cycles_are_long, settling)])
    return settling if are_long else None


def _of_the_mean_time(
    spec: methods.Splitting, depths: Depths, settling: Settling | None, problem: Problem
) -> SamplingEstimator:
    sampler = overflow_time.OverflowRateSampler(depths)
    bias = overflow_time.CORRELATION_TIMES_OF_BIAS * settling.correlation_time if settling else 0.0
    statistic = overflow_time.MeanTimeStatistic(
        sampler.design, question_of(problem).process.mean_gap, rescaling_of(problem.estimand), bias
    )
    return SamplingEstimator(
        method=spec, sampler=sampler, statistic=statistic, schedule=sampler.schedule(problem)
    )


def _warnings_of(
    settling: Settling | None, depths: Depths, question: QueueQuestion
) -> tuple[ResultWarning, ...]:
    raised = []
    if settling and not settling.is_settled:
        raised.append(warnings.not_settled(settling.warm_up))
    if settling and not question.process.has_finite_variance():
        raised.append(warnings.endless_excursions())
    if not depths.has_reached_it:
        raised.append(warnings.queue_levels_stalled())
    return tuple(raised)


CANDIDATE = without_a_pilot(
    applies=reads_a_queue,
    plan=partial(plan, methods.Splitting()),
    reason=lambda problem: "This queue cannot be tilted, but its paths can be split as it fills",
)
