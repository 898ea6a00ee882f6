"""Forcing: importance sampling from a mixture with a component for each branch of the model.

A component makes some stated causes occur, as failure biasing does in dependability, and tilts the
rest of the noise toward the answer. The estimate is the mean of h(X) p(X) / q(X) over fresh draws
from the frozen mixture q, and is unbiased. It fails where the answer needs noise that it cannot
steer, such as a chain's, or lies in a smooth region that no climb leads to.
"""

from dataclasses import replace

from rarecast_spec.job import methods
from rarecast_workers.algorithms import branches
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.methods.forcing import long_paths, unions
from rarecast_workers.methods.forcing.candidates import BUDGET_OVER_SURVEY, CANDIDATES
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.cost import spare_samples
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.sampling.suitability import require_at_most
from rarecast_workers.statistics.diagnostics import warnings

# After a survey that found nothing, crude sampling is unlikely to reach the job's error.
_MOST_CRUDE_SAMPLES = 2**20


def _check(spec: methods.Forcing, problem: Problem) -> None:
    require_at_most(Randomness.STOPPING_TIME, problem)


def _plan(spec: methods.Forcing, problem: Problem, budget: Budget) -> Plan:
    run = yield from unions.sound_run(problem, budget)
    if run and unions.ends_before_a_search(run, problem, budget):
        return run.estimator.within(problem, budget)
    purpose = branches.Purpose(wants_a_proposal=True)
    survey = yield from branches.surveyed(budget.samples / BUDGET_OVER_SURVEY, purpose)
    if survey.evidence:
        estimator = yield from branches.forcing_estimator(survey, problem, budget)
        estimator = yield from long_paths.completed(estimator, problem, budget)
    else:
        most = spare_samples(problem, _MOST_CRUDE_SAMPLES)
        estimator = yield from crude_estimator(problem, budget, most)
        estimator = replace(estimator, warnings=(warnings.fit_stalled(),))
    return (yield from branches.checked(estimator, survey, None, problem))


METHOD = Method(methods.Forcing, _check, _plan, CANDIDATES)
