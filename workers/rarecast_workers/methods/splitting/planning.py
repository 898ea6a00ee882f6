"""From a job's settings to a splitting estimator."""

from dataclasses import replace

from rarecast_spec.job import methods
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.algorithms.splitting import LevelSchedule, LevelSettings, adapt_levels, tuning
from rarecast_workers.algorithms.splitting.pcn_moves import PcnKernel
from rarecast_workers.methods.splitting import probability, weighted
from rarecast_workers.model import Problem
from rarecast_workers.sampling.cost import spare_samples
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.statistics.diagnostics import warnings


def settings_of(spec: methods.Splitting) -> LevelSettings:
    """What the job fixes of its levels."""
    keep = () if spec.keep is None else spec.keep
    correlations = (keep,) if isinstance(keep, int | float) else tuple(keep)
    return LevelSettings(tuple(spec.levels or ()), correlations, spec.score)


def plan(spec: methods.Splitting, problem: Problem, budget: Budget) -> Plan:
    schedule = yield from adapt_levels(problem, budget, settings=settings_of(spec))
    return (yield from plan_along(schedule, spec, problem, budget))


def plan_along(
    schedule: LevelSchedule, spec: methods.Splitting, problem: Problem, budget: Budget
) -> Plan:
    """The plan once a pilot has found its levels, or has stalled."""
    kernel = schedule.kernel
    if not isinstance(kernel, PcnKernel):
        return (yield from weighted.plan_restarts(spec, schedule, problem, budget))

    needs_outputs = problem.variant.needs_whole_samples or not problem.estimand.is_event_probability
    if needs_outputs and (schedule.levels or not schedule.stalled):
        return (yield from weighted.plan_pcn(spec, schedule, problem, budget))
    if not schedule.stalled:
        return probability.freeze(spec, kernel, schedule.levels, problem, budget)

    in_time = int(tuning.NANOSECONDS_AFTER_A_STALL / kernel.program(problem).cost)
    most = spare_samples(problem, max(in_time, tuning.FEWEST_SAMPLES_AFTER_A_STALL))
    fallback = yield from crude_estimator(problem, budget, most)
    return replace(fallback, warnings=(warnings.levels_stalled(schedule.stalled),))
