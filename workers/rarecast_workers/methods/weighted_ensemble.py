"""`weighted_ensemble`: a chain whose states cannot be listed. See `algorithms.chains.ensemble`."""

import math
from dataclasses import replace
from functools import partial

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_workers.algorithms.chains import ensemble_plan
from rarecast_workers.algorithms.chains.question import has_one_chain
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import Unsuited

# Its plain run and the first stage of its pilot take about this long, on a short path.
_NANOSECONDS_TO_SET_UP = 3e8
_REASON = "The chain's states were not listed, so its paths are split on their way to the event"


def _plan(spec: methods.WeightedEnsemble, problem: Problem, budget: Budget) -> Plan:
    try:
        sized = yield from ensemble_plan.sized(spec, problem, budget)
    except Unsuited as reason:
        raise JobFailed(str(reason)) from None
    return (yield from ensemble_plan.finished(sized.estimator, problem, budget))


def _is_endless(problem: Problem) -> bool:
    return has_one_chain(problem) and bool(problem.main.beyond(Randomness.STOPPING_TIME))


def _may_mislead_crude_sampling(problem: Problem) -> bool:
    """A share of plain samples has an interval that holds, whatever they missed. A mean has not."""
    return has_one_chain(problem) and problem.estimand.traits.averages_output


def _cost_beside_crude_sampling(selection: Selection) -> float | None:
    problem = selection.problem
    if _is_endless(problem):
        return None
    if _may_mislead_crude_sampling(problem) or not has_one_chain(problem):
        return 0.0
    return _NANOSECONDS_TO_SET_UP


def _pilot(selection: Selection) -> Pilot[Offer]:
    problem, budget = selection.problem, selection.budget
    overrules = None
    if selection.best and not selection.best.reason and _may_mislead_crude_sampling(problem):
        outlook = yield from computed(ensemble_plan.prospect)
        if not (outlook.hides_something or outlook.has_home):
            raise Unsuited("plain paths make every move, and meet every event in the mean")
        overrules = "it could miss a rare move or a rare cost, or never reach the chain's stop"
    estimator, run = yield from ensemble_plan.sized(methods.WeightedEnsemble(), problem, budget)
    plan = partial(ensemble_plan.finished, estimator, problem, budget)
    if not run:
        if selection.best and not overrules:
            raise Unsuited("its pilot did not fit in `stop`")
        return Offer(plan, _REASON, 0.0, is_measured=False, overrules=overrules)
    selection.weighted_runs.append(run)
    offer = replace(selection.offer_from(run, _REASON), plan=plan, overrules=overrules)
    if not selection.best or overrules:
        # No other is trusted, so what is wrong with this one is left to its own warnings.
        return replace(offer, flaw=None, efficiency=math.inf, is_measured=False)
    return offer


METHOD = Method(
    methods.WeightedEnsemble,
    check=lambda spec, problem: ensemble_plan.check(problem),
    plan=_plan,
    candidates=[
        Candidate(
            Approach.NO_PILOT, lambda each: 0.0 if _is_endless(each.problem) else None, _pilot
        ),
        Candidate(Approach.STRUCTURE, _cost_beside_crude_sampling, _pilot),
    ],
)
