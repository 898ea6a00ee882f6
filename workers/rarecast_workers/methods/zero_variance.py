"""`zero_variance`: a Markov chain, steered by what each of its states is worth.

With an `approximation` of that, see `algorithms.proposals.markov`. With none, it lists the states
and solves for it: see `algorithms.chains.listed`. If they are too many, a weighted ensemble serves.
"""

import math
from dataclasses import replace
from functools import partial

from rarecast_spec.job import methods
from rarecast_workers.algorithms.chains.ensembles import plan as ensemble_plan
from rarecast_workers.algorithms.chains.listed import estimator as listed
from rarecast_workers.algorithms.chains.listed.effort import QUICK, THOROUGH, Effort
from rarecast_workers.algorithms.chains.listed.solution import Shortfall, Unlisted
from rarecast_workers.algorithms.chains.restating import is_endless, is_fixed, question_of
from rarecast_workers.algorithms.coverage import proposal_check
from rarecast_workers.algorithms.proposals.markov import by_approximation
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled, with_scenarios
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, patient_pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.sampler import LazySampler, built
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings

# A thorough list in two dimensions mostly succeeds, well within its cap. One in more mostly spends
# its cap and fails, so it is worth trying only if the job would otherwise take much longer.
_COST_OF_A_NARROW_LIST = THOROUGH.nanoseconds / 6
_COST_OF_A_WIDE_LIST = THOROUGH.nanoseconds * 4


def _check(spec: methods.ZeroVariance, problem: Problem) -> None:
    if spec.approximation is not None:
        built(by_approximation, spec, problem)
    elif question_of(problem).readings:
        listed.check(problem)


def _plan(spec: methods.ZeroVariance, problem: Problem, budget: Budget) -> Plan:
    if spec.approximation is None:
        return (yield from _by_its_own_values(spec, problem, budget))
    sampler = LazySampler.by(by_approximation, spec, problem)
    estimator = yield from sampled(spec, sampler, problem, budget)
    return (yield from proposal_check.checked(estimator, problem, budget))


def _by_its_own_values(spec: methods.ZeroVariance, problem: Problem, budget: Budget) -> Plan:
    try:
        estimator = yield from listed.steered_estimator(THOROUGH, problem, budget)
    except Unsuited as reason:
        unlisted = reason
    else:
        return replace(estimator, reason=f"{estimator.reason}.")
    estimator = yield from ensemble_plan.planned(methods.WeightedEnsemble(), problem, budget)
    raised = (warnings.may_not_come_back(),) if _runs_away(unlisted) else ()
    why = f"`zero_variance` splits paths where it cannot steer them, and {unlisted}."
    return replace(estimator, reason=why, warnings=raised)


def _runs_away(reason: Unsuited) -> bool:
    return isinstance(reason, Unlisted) and reason.shortfall.runs_away


def _listed(effort: Effort, selection: Selection) -> Pilot[Offer]:
    """What a quick list lacked is kept for a thorough one."""
    problem, budget = selection.problem, selection.budget
    selection.shared.pop(Shortfall, None)
    try:
        estimator = yield from listed.steered_estimator(effort, problem, budget)
    except Unlisted as reason:
        selection.shared[Unlisted] = reason
        if effort == QUICK:
            selection.shared[Shortfall] = reason.shortfall
        elif _runs_away(reason):
            selection.warnings.append(warnings.may_not_come_back())
        raise
    return _outright(estimator, selection)


def _outright(estimator: SamplingEstimator, selection: Selection) -> Offer:
    plan = partial(with_scenarios, estimator, selection.problem, selection.budget)
    offer = Offer(plan, estimator.reason or "", math.inf, 0.0, is_measured=False)
    overrules = "the chain's states could be listed, which leaves less to chance"
    return replace(offer, overrules=overrules) if selection.best else offer


def _for_each_draw(selection: Selection) -> Pilot[Offer]:
    """Many drawn parameters leave a variance, on which another method may do better."""
    problem, budget = selection.problem, selection.budget
    estimator = yield from listed.steered_estimator(QUICK, problem, budget)
    offer = _outright(estimator, selection)
    if listed.sees_every_branch(estimator, problem):
        return offer
    if not (selection.best and question_of(problem).is_probability):
        # A cost above 0 lets the survey check the branches of those parameters.
        return replace(offer, predicted_cost=1.0)
    run = yield from patient_pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    if not run:
        raise Unsuited("its pilot run did not fit in `stop`, or met a formula that failed")
    selection.weighted_runs.append(run)
    return selection.offer_from(run, offer.reason)


def _quickly(selection: Selection) -> Pilot[Offer]:
    return _listed(QUICK, selection) if is_fixed(selection.problem) else _for_each_draw(selection)


def _quick_list(approach: Approach) -> Candidate:
    """A fixed or an endless chain is listed before anything is sampled, and any other job after."""

    def cost(selection: Selection) -> float | None:
        goes_first = is_fixed(selection.problem) or is_endless(selection.problem)
        return 0.0 if goes_first == (approach is Approach.NO_PILOT) else None

    return Candidate(approach, cost, _quickly)


def _thorough_list(approach: Approach, if_wide: float | None) -> Candidate:
    """`if_wide` is what it is taken to cost in more than two dimensions, or None to leave it."""

    def cost(selection: Selection) -> float | None:
        shortfall = selection.shared.get(Shortfall)
        if not shortfall or (approach is Approach.NO_PILOT and not is_endless(selection.problem)):
            return None
        if shortfall.runs_away:
            return 0.0
        return _COST_OF_A_NARROW_LIST if shortfall.is_narrow else if_wide

    return Candidate(approach, cost, partial(_listed, THOROUGH))


METHOD = Method(
    methods.ZeroVariance,
    check=_check,
    plan=_plan,
    bounds_failures_up_to=None,
    candidates=[
        _quick_list(Approach.NO_PILOT),
        _thorough_list(Approach.NO_PILOT, if_wide=None),
        _quick_list(Approach.STRUCTURE),
        _thorough_list(Approach.STRUCTURE, if_wide=None),
        _thorough_list(Approach.FRUGAL_SEARCH, if_wide=_COST_OF_A_WIDE_LIST),
    ],
)
