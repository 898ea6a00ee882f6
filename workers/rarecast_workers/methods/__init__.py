"""One entry for each value of a job's `method`. None imports another, save `auto`."""

from collections.abc import Callable
from dataclasses import replace

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job.methods import (
    Auto,
    Crude,
    Forcing,
    Importance,
    Metropolis,
    Splitting,
    Surrogate,
)
from rarecast_spec.parsing.base import Spec
from rarecast_workers.algorithms import branches
from rarecast_workers.algorithms.chains.additions import (
    checked_by_its_states,
    doubts_about_restarts,
    held_to_rare_moves,
)
from rarecast_workers.methods import auto, surrogate
from rarecast_workers.methods.registry import METHODS
from rarecast_workers.model import Problem
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.sampling.suitability import GaveUp, Unsuited, passes
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.gelman_rubin import LARGEST_GOOD_R_HAT

BY_NAME = {method.name: method for method in (auto.METHOD, *METHODS)}

GIVING_WHOLE_SAMPLES = BY_NAME.keys() - {"conditional", "zero_variance", "weighted_ensemble"}
"""The methods that can draw all the variables of a model with no chain or queue in each sample."""

# The check's samples add nothing to the estimate, so it leaves most of the budget to the method.
_BUDGET_OVER_SURVEY = 4
# A method with no density is only compared with this run, whose error is then about 1%.
_REFERENCE_SAMPLES = 2**16


def check(problem: Problem) -> None:
    """Refuses a method that cannot serve the problem, and names those that can."""
    spec = problem.job.method
    try:
        BY_NAME[spec.type].admit(spec, problem)
    except Unsuited as reason:
        able = [
            f"`{method.name}`"
            for method in METHODS
            if method.candidates and method.name != spec.type
            if passes(method.check_defaults, problem)
        ]
        remedy = f"use {' or '.join(able)}" if able else "give the process a `horizon` or `steps`"
        if problem.bounds_failures and not able:
            remedy += ", or take out `on_nan`"
        raise InvalidJob.at(
            "method", f"`{spec.type}` cannot serve this job: {reason}; {remedy}"
        ) from None


def _is_a_plain_share(method: Spec, problem: Problem) -> bool:
    """A share of plain samples has an interval that holds, whatever they missed."""
    return isinstance(method, Crude) and not problem.estimand.traits.averages_output


def _checked(own_plan: Plan, problem: Problem, budget: Budget) -> Plan:
    """A method's plan, made to warn of a branch, or a chain's move, that it misses."""
    spec = problem.job.method
    if _is_a_plain_share(spec, problem):
        return (yield from own_plan)
    if isinstance(spec, Crude | Splitting | Importance):
        check = yield from checked_by_its_states(problem, budget)
        if check:
            return replace((yield from own_plan), branch_check=check)
    estimator = yield from _with_branches_checked(own_plan, problem, budget)
    if _is_a_plain_share(estimator.method, problem):
        return estimator
    return (yield from held_to_rare_moves(estimator, problem))


def _with_branches_checked(own_plan: Plan, problem: Problem, budget: Budget) -> Plan:
    """A method's plan, after a survey of the branches that it could miss."""
    surveys_for_itself = isinstance(problem.job.method, Auto | Forcing | Surrogate)
    if surveys_for_itself or not branches.may_have_branches(problem):
        return (yield from own_plan)
    survey = yield from branches.surveyed(budget.samples / _BUDGET_OVER_SURVEY, branches.Purpose())
    reference = yield from branches.reference_run(survey, _REFERENCE_SAMPLES, problem, budget)
    estimator = yield from own_plan
    return (yield from branches.checked(estimator, survey, reference, problem))


def _or_the_others(own_plan: Plan, problem: Problem, budget: Budget) -> Plan:
    """A method's plan or, if it gives up, that of the best of the others."""
    try:
        return (yield from own_plan)
    except GaveUp as why:
        return (yield from auto.plan_without(surrogate.METHOD, str(why), problem, budget))


def plan(
    problem: Problem, budget: Budget, sequel: Callable[[Problem, Budget], Plan] | None = None
) -> Plan:
    """The plan of the job's method, with a warning if a `density`'s own chains do not agree.

    The `sequel` of an earlier run takes the place of the method's own plan.
    """
    spec = problem.job.method
    own_plan = sequel(problem, budget) if sequel else BY_NAME[spec.type].plan(spec, problem, budget)
    own_plan = _or_the_others(own_plan, problem, budget)
    estimator = yield from _checked(own_plan, problem, budget)
    if isinstance(estimator.method, Splitting):
        estimator = replace(
            estimator, warnings=(*estimator.warnings, *doubts_about_restarts(problem))
        )
    r_hat = max((entry.r_hat() for entry in problem.main.entries.values()), default=1.0)
    # Metropolis judges its own chains, which may have another step.
    if r_hat <= LARGEST_GOOD_R_HAT or isinstance(estimator.method, Metropolis):
        return estimator
    return replace(estimator, warnings=(*estimator.warnings, warnings.chains_disagree(r_hat)))
