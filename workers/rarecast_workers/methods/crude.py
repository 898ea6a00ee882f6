"""`crude`: independent samples of the model's own law. See `algorithms.nominal`."""

from dataclasses import replace
from functools import partial

from rarecast_spec.job import methods
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.selection import (
    Approach,
    Candidate,
    Offer,
    Selection,
    without_a_pilot,
)
from rarecast_workers.sampling.suitability import require_at_most

# A pilot run that expects fewer hits in a known tail could only say that it is rare.
_FEWEST_HITS_EXPECTED = 4


def _check(spec: methods.Crude, problem: Problem) -> None:
    require_at_most(Randomness.STOPPING_TIME, problem)


def _plan(spec: methods.Crude, problem: Problem, budget: Budget) -> Plan:
    return crude_estimator(problem, budget)


def _pilot(selection: Selection) -> Pilot[Offer]:
    """Its offer is never flawed: a crude interval holds, or warns, however few hits there are."""
    problem, budget = selection.problem, selection.budget
    offer = Offer(partial(crude_estimator, problem, budget), "", 1 / selection.crude_cost)
    if (problem.estimand.tail_probability or 1) * PILOT_RUN_SAMPLES < _FEWEST_HITS_EXPECTED:
        return offer
    estimator = yield from crude_estimator(problem, budget)
    run = yield from pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    if not run:
        return offer
    if run.answer.hits:
        budget.count_plain_draws(problem, run.answer.hits)
    selection.crude_sees_the_answer = not (run.flaw and problem.estimand.target_event)
    return replace(selection.offer_from(run, ""), efficiency=offer.efficiency, flaw=None)


METHOD = Method(
    methods.Crude,
    _check,
    _plan,
    bounds_failures_up_to=Randomness.STOPPING_TIME,
    candidates=[
        without_a_pilot(
            applies=lambda problem: not problem.main.entries,
            plan=crude_estimator,
            reason=lambda problem: "Nothing that the estimate reads is random",
        ),
        Candidate(Approach.CRUDE, lambda selection: 0.0, _pilot),
    ],
)
