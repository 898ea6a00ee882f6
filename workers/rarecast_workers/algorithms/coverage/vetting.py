"""The trial of a proposal that was quick to find, before `auto` gives up its slower searches."""

from dataclasses import replace

from rarecast_workers.algorithms.coverage.proposal_check import checks_by_splitting
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, PilotRun, pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_mass import MissedMass

# The check's samples add nothing to the estimate, so it leaves most of the budget to the run.
_BUDGET_OVER_CHECK = 4
# A short run often makes sound weights look uneven, and the searches after it take seconds.
_SAMPLES_OF_A_LONGER_RUN = 2**16
_NANOSECONDS_OF_A_LONGER_RUN = 6e8
# A run with a larger relative error rests on a few samples, as that of a poor proposal does.
_ROUGHEST_PROMISE = 0.4
# A run this precise has a hundred effective samples.
_PRECISE_ENOUGH_FOR_THE_CHECK = 0.1


def checks_of(sampler: Sampler, problem: Problem, budget: Budget) -> Pilot[list[MissedMass]]:
    """What a small run of splitting says that it misses, if that reaches the event."""
    return checks_by_splitting(sampler, problem, budget, budget.samples / _BUDGET_OVER_CHECK)


def held_to_splitting(
    estimator: SamplingEstimator, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator, made to warn of a region that it misses, or that none could be sought."""
    checks = yield from checks_of(estimator.sampler, problem, budget)
    raised = () if checks else (warnings.not_checked("a second region of the event"),)
    return replace(estimator, coverage_checks=checks, warnings=raised).within(problem, budget)


def sound_run(
    estimator: SamplingEstimator, problem: Problem, budget: Budget, may_miss: bool = True
) -> Pilot[PilotRun]:
    """A pilot run with no flaw, held to splitting if it `may_miss`. Raises `Unsuited` otherwise."""
    run = yield from pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    is_in_doubt = run and run.flaw and not (may_miss and _is_precise_but_uneven(run))
    if run and is_in_doubt and _is_promising(run, problem):
        run = yield from pilot_run(
            estimator, _SAMPLES_OF_A_LONGER_RUN, problem, budget, _NANOSECONDS_OF_A_LONGER_RUN
        )
    if not run:
        raise Unsuited("its pilot run did not fit in `stop`, or met a formula that failed")
    if may_miss and _is_precise_but_uneven(run):
        # Terms that are spread over many powers of e look unbounded until a run is long. The check
        # sees their true tail, and the main stage does not stop while the doubt lasts.
        run = replace(run, answer=replace(run.answer, warnings=[]))
    if may_miss and not run.flaw:
        run = replace(run, estimator=(yield from held_to_splitting(estimator, problem, budget)))
    if run.flaw or run.estimator.warnings:
        raise Unsuited(run.flaw or "splitting did not reach the event, to check its proposal")
    return run


def _is_promising(run: PilotRun, problem: Problem) -> bool:
    """Whether a longer run could show that it is sound, and better than crude sampling."""
    is_rough = run.answer.std_error >= _ROUGHEST_PROMISE * abs(run.answer.estimate)
    return not is_rough and run.efficiency * problem.main.cost > 1


def _is_precise_but_uneven(run: PilotRun) -> bool:
    answer = run.answer
    is_precise = answer.std_error < _PRECISE_ENOUGH_FOR_THE_CHECK * abs(answer.estimate)
    return is_precise and set(answer.faults) == {"uneven_weights"}
