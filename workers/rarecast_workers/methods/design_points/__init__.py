"""Importance sampling from a mixture of shifts, one to the design point of each way to the event.

A path passes a level at one date or another, so the event is a union. Each date's likeliest point u
is found by gradients, and drawn around with a chance in proportion to Phi(-|u|) (Au and Beck 2001,
"First excursion probabilities for linear systems by very efficient importance sampling"). The
estimate is unbiased. It fails where the answer lies far from those points: in a region that no
gradient leads to, or spread over many directions, as that of a sum of squares is. So unless the
event is a union of half-spaces, a small run of splitting checks the proposal.
"""

from dataclasses import replace
from functools import partial

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_workers.algorithms.coverage.proposal_check import checks_by_splitting
from rarecast_workers.methods.design_points.search import Found, require_events, search
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import UnnormalisedDensity
from rarecast_workers.sampling.cost import is_expensive
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled, with_scenarios
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, PilotRun, pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.sampling.suitability import Unsuited, require_at_most
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_mass import HARDLY_EVER

# A gradient evaluates the model once for each normal, so its cost grows with their square.
_MOST_DIMENSIONS = 10_000
# With fewer, `auto` fits a Gaussian mixture as quickly, and that also learns the event's shape.
_FEWEST_DIMENSIONS_IN_AUTO = 32
# A usual search takes about this many gradients, and its check and its pilot run these samples.
_GRADIENTS_OF_A_SEARCH = 20
_SAMPLES_BESIDES = 20_000
# The check's samples add nothing to the estimate, so it leaves most of the budget to the run.
_BUDGET_OVER_CHECK = 4
# A short run often makes sound weights look uneven, and the methods after it take seconds.
_SAMPLES_OF_A_LONGER_RUN = 2**16
_PATIENCE = 6e8
# A run with a larger relative error rests on a few samples, as that of a poor proposal does.
_ROUGHEST_PROMISE = 0.4

_REASON = "Gradients led to the likeliest ways to the event, and sampling could be moved to those"


def _check(spec: methods.DesignPoints, problem: Problem) -> None:
    require_at_most(Randomness.NORMALS, problem)
    if problem.main.simulators:
        raise Unsuited("its gradients would take too many calls of a simulator")
    if problem.main.having(UnnormalisedDensity):
        raise Unsuited("a `density` is not a function of normal draws")
    dimension = problem.main.layout.normals
    if not 0 < dimension <= _MOST_DIMENSIONS:
        raise Unsuited(f"it takes 1 to {_MOST_DIMENSIONS:,} random numbers, not {dimension:,}")
    require_events(problem)


def _plan(spec: methods.DesignPoints, problem: Problem, budget: Budget) -> Plan:
    try:
        found = yield from search(problem, budget)
    except Unsuited as reason:
        raise JobFailed(f"`design_points` failed: {reason}; leave `method` out") from None
    estimator = yield from sampled(spec, found.mixture, problem, budget)
    return (yield from _checked(estimator, found, problem, budget)).within(problem, budget)


def _checked(
    estimator: SamplingEstimator, found: Found, problem: Problem, budget: Budget
) -> Pilot[SamplingEstimator]:
    """The estimator, made to warn of a region that it misses, or that none could be sought."""
    if found.is_complete:
        return estimator
    most = budget.samples / _BUDGET_OVER_CHECK
    checks = yield from checks_by_splitting(found.mixture, problem, budget, most)
    raised = () if checks else (warnings.not_checked("a second region of the event"),)
    return replace(estimator, coverage_checks=checks, warnings=raised)


def _set_up_cost(selection: Selection) -> float | None:
    dimension = selection.problem.main.layout.normals
    if dimension < _FEWEST_DIMENSIONS_IN_AUTO or is_expensive(selection.problem, selection.budget):
        return None
    return selection.set_up_cost(_GRADIENTS_OF_A_SEARCH * dimension + _SAMPLES_BESIDES)


def _pilot(selection: Selection) -> Pilot[Offer]:
    """It offers only what is sound, since the methods after it serve whatever it does."""
    problem, budget = selection.problem, selection.budget
    found = yield from search(problem, budget)
    estimator = yield from sampled(methods.DesignPoints(), found.mixture, problem, budget)
    run = yield from _sound_run(estimator, problem, budget)
    run = replace(run, estimator=(yield from _checked(estimator, found, problem, budget)))
    if run.flaw or run.estimator.warnings:
        raise Unsuited(run.flaw or "splitting did not reach the event, to check its proposal")
    selection.weighted_runs.append(run)
    return selection.offer_from(run, _REASON)


def _sound_run(estimator: SamplingEstimator, problem: Problem, budget: Budget) -> Pilot[PilotRun]:
    """A pilot run with no flaw. If the first is flawed but promising, a longer one decides."""
    run = yield from pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    if run and run.flaw and run.answer.std_error < _ROUGHEST_PROMISE * abs(run.answer.estimate):
        longer = pilot_run(estimator, _SAMPLES_OF_A_LONGER_RUN, problem, budget, _PATIENCE)
        run = yield from longer
    if not run:
        raise Unsuited("its pilot run did not fit in `stop`, or met a formula that failed")
    if run.flaw:
        raise Unsuited(run.flaw)
    return run


METHOD = Method(
    methods.DesignPoints,
    _check,
    _plan,
    candidates=[Candidate(Approach.FRUGAL_SEARCH, _set_up_cost, _pilot)],
    bounds_failures_up_to=None,
)
