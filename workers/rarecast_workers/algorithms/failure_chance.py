"""How often samples fail, for an answer whose own samples sought the event and not the failures.

Such a run may have met a failure only in a pilot or in a rejected move, and the one here starts
from where it did. Plain samples serve if failures are common, or if no proposal can be fitted:
their interval holds whatever they miss.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from rarecast_spec.job import methods
from rarecast_workers.algorithms.cross_entropy import (
    coverage_checks,
    cross_entropy_pilot,
    require_fittable,
)
from rarecast_workers.algorithms.cross_entropy.region_search import SearchResult, made_typical
from rarecast_workers.algorithms.cross_entropy.weighted_samples import ScoredModel
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.algorithms.splitting import EVENT
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Settled
from rarecast_workers.sampling.estimator import sampled
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult, Plan
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import passes
from rarecast_workers.streams import Stream

# Wide draws put a half-space that is as rare as the event this many deviations out, so that one in
# 15 lands in it, in any dimension. Any wider, and they would mostly find what cannot matter.
_DEVIATIONS_TO_THE_EVENT = 1.5
# With fewer hits, a short plain run says too little of how many a long one would have.
_FEWEST_HITS_SEEN = 4
# Plain samples then put the upper end within a third of the chance itself.
_ENOUGH_HITS = 50
# The fit leaves one part in this many of the budget to the main stage.
_BUDGET_OVER_RESERVE = 3
# Making a point typical takes up to some 50 samples, so that all take a quarter of the budget.
_BUDGET_A_POINT = 200


def can_search(problem: Problem) -> bool:
    """Whether failures can be sought where plain samples do not go."""
    return passes(require_fittable, problem)


def spread_for(probability: float) -> float:
    """The deviation of wide draws that meet the regions which are at least that likely."""
    distance = -float(special.ndtri(max(probability, np.finfo(float).tiny)))
    return max(distance / _DEVIATIONS_TO_THE_EVENT, 1.0)


def search_plan(spread: float, problem: Problem, budget: Budget) -> Plan:
    """Spends its budget on wide draws, only so that any failure among them is seen."""
    yield [partial(_wide_draws, spread, int(budget.samples))]
    return Settled(method=problem.job.method, value=None)


def _wide_draws(spread: float, draws: int, problem: Problem, stream: Stream) -> PilotResult[None]:
    z = stream.normal(np.empty(problem.main.layout.normals * draws)).reshape(-1, draws)
    ScoredModel(problem, stream).scores(spread * z)
    return PilotResult(None, draws)


def measuring_plan(points: Floats | None, spread: float, problem: Problem, budget: Budget) -> Plan:
    """The estimator of a failure's probability. `points` are the normals of some that were seen."""
    if can_search(problem) and not (yield from _is_common(problem, budget)):
        known: list[SearchResult] = []
        if points is not None:
            starts = points[:, : max(int(budget.samples / _BUDGET_A_POINT), 1)]
            known = yield [partial(made_typical, starts, EVENT, spread)]
        reserve = budget.samples / _BUDGET_OVER_RESERVE
        fitted = yield from cross_entropy_pilot(problem, budget, None, "mixture", reserve, known)
        if proposals := fitted.proposals:
            # An upper end needs even weights more than it needs a small error.
            proposal = proposals.safer or proposals.best
            checks = yield from computed(partial(coverage_checks, proposal, fitted.targets))
            estimator = yield from sampled(methods.AdaptiveImportance(), proposal, problem, budget)
            return replace(estimator, coverage_checks=checks)
    return (yield from crude_estimator(problem, budget))


def _is_common(problem: Problem, budget: Budget) -> Pilot[bool]:
    """Whether plain samples would measure it within the budget."""
    estimator = yield from crude_estimator(problem, budget)
    run = yield from pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    if not run or run.answer.hits.hits < _FEWEST_HITS_SEEN:
        return False
    return run.answer.estimate * budget.samples >= _ENOUGH_HITS
