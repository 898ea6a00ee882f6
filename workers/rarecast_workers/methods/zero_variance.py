"""`zero_variance`: a Markov chain, steered by what each of its states is worth.

With an `approximation` of that, see `algorithms.proposals.markov`. With none, it lists the states
and solves for it: see `algorithms.chains.listed`. If they are too many, a weighted ensemble serves.
"""

import math
from dataclasses import replace
from functools import partial

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_workers.algorithms.chains import ensemble_plan, listed
from rarecast_workers.algorithms.chains.effort import QUICK, THOROUGH, Effort
from rarecast_workers.algorithms.chains.question import has_one_chain, question_of
from rarecast_workers.algorithms.coverage import proposal_check
from rarecast_workers.algorithms.proposals.markov import by_approximation
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import MarkovProcess
from rarecast_workers.sampling.estimator import sampled
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, Plan, at_once
from rarecast_workers.sampling.sampler import LazySampler, built
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings

# A thorough list that succeeds takes about this share of its cap, and one that fails most of it.
_SHARE_OF_THE_CAP = 1 / 2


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
        estimator = yield from listed.steered_estimator(spec, THOROUGH, problem, budget)
    except Unsuited as reason:
        unlisted = reason
    else:
        return replace(estimator, reason=f"{estimator.reason}.")
    try:
        sized = yield from ensemble_plan.sized(methods.WeightedEnsemble(), problem, budget)
    except Unsuited as reason:
        raise JobFailed(str(reason)) from None
    estimator = yield from ensemble_plan.finished(sized.estimator, problem, budget)
    raised = (warnings.may_not_come_back(),) if _runs_away(unlisted, problem) else ()
    why = f"`zero_variance` splits paths where it cannot steer them, and {unlisted}."
    return replace(estimator, reason=why, warnings=raised)


def _runs_away(reason: Unsuited, problem: Problem) -> bool:
    return isinstance(reason, listed.RunsAway) and question_of(problem).is_steady


def _has_a_fixed_chain(problem: Problem) -> bool:
    """Of any other, the drawn parameters add a variance that another method may do better on."""
    chains = problem.main.having(MarkovProcess)
    return has_one_chain(problem) and not chains[0].node.args


def _outright(effort: Effort, selection: Selection) -> Pilot[Offer]:
    problem = selection.problem
    try:
        estimator = yield from listed.steered_estimator(
            methods.ZeroVariance(), effort, problem, selection.budget
        )
    except listed.Unlisted as reason:
        selection.shared[listed.Unlisted] = reason
        if _runs_away(reason, problem) and effort == THOROUGH:
            selection.warnings.append(warnings.may_not_come_back())
        raise
    overrules = "the chain's states could be listed, which leaves less to chance"
    return Offer(
        partial(at_once, estimator),
        estimator.reason or "",
        math.inf,
        0.0,
        is_measured=False,
        overrules=overrules if selection.best else None,
    )


def _cost_of_a_longer_list(selection: Selection) -> float | None:
    reason = selection.shared.get(listed.Unlisted)
    if reason is None:
        return None
    return (
        0.0 if _runs_away(reason, selection.problem) else _SHARE_OF_THE_CAP * THOROUGH.nanoseconds
    )


def _for_each_draw(selection: Selection) -> Pilot[Offer]:
    problem, budget = selection.problem, selection.budget
    estimator = yield from listed.steered_estimator(methods.ZeroVariance(), QUICK, problem, budget)
    offer = Offer(partial(at_once, estimator), estimator.reason or "", math.inf, is_measured=False)
    if not question_of(problem).is_probability or not selection.best:
        overrules = "it could miss a rare move, or never reach the chain's stop"
        return replace(offer, overrules=overrules if selection.best else None, predicted_cost=1.0)
    run = yield from pilot_run(estimator, PILOT_RUN_SAMPLES // 4, problem, budget)
    if not run:
        raise Unsuited("its pilot run did not fit in `stop`, or met a formula that failed")
    selection.weighted_runs.append(run)
    return selection.offer_from(run, offer.reason)


def _cost_at_once(selection: Selection) -> float | None:
    return 0.0 if _has_a_fixed_chain(selection.problem) else None


METHOD = Method(
    methods.ZeroVariance,
    check=_check,
    plan=_plan,
    candidates=[
        Candidate(Approach.NO_PILOT, _cost_at_once, partial(_outright, QUICK)),
        Candidate(
            Approach.STRUCTURE,
            lambda selection: None if _has_a_fixed_chain(selection.problem) else 0.0,
            _for_each_draw,
        ),
        Candidate(Approach.FRUGAL_SEARCH, _cost_of_a_longer_list, partial(_outright, THOROUGH)),
    ],
)
