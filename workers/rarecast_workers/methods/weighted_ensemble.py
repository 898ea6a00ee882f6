"""`weighted_ensemble`: a chain whose states cannot be listed. See `algorithms.chains.ensembles`."""

import math
from dataclasses import replace
from functools import partial

from rarecast_spec.job import methods
from rarecast_workers.algorithms.chains.ensembles import plan as ensemble_plan
from rarecast_workers.algorithms.chains.listed.solution import Unlisted
from rarecast_workers.algorithms.chains.restating import (
    has_one_chain,
    is_endless,
    is_fixed,
    question_of,
)
from rarecast_workers.processes.capabilities import MarkovProcess
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Pilot
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES

# Its plain run and the first stage of its pilot take about this long, on a short path.
_NANOSECONDS_TO_SET_UP = 3e8
# On a long one, that stage costs about this many plain paths for each of the chain's moves.
_PATHS_A_MOVE = 256


def _may_be_misled(selection: Selection) -> bool:
    """A share of plain samples has an interval that holds, whatever they missed. A mean has not."""
    is_crude = selection.best is not None and not selection.best.reason
    return is_crude and selection.problem.estimand.traits.averages_output


def _cost_beside_crude_sampling(selection: Selection) -> float | None:
    problem = selection.problem
    if is_endless(problem):
        return None
    if _may_be_misled(selection) or not has_one_chain(problem):
        return 0.0
    moves = problem.main.having(MarkovProcess)[0].entry.moves
    return _NANOSECONDS_TO_SET_UP + _PATHS_A_MOVE * moves * problem.main.cost


def _pilot(selection: Selection) -> Pilot[Offer]:
    problem, budget = selection.problem, selection.budget
    outlook = yield from computed(ensemble_plan.prospect)
    is_needed = outlook.has_rare_moves or outlook.has_rare_turns or outlook.has_home
    if _may_be_misled(selection) and selection.crude_sees_the_answer and not is_needed:
        raise Unsuited("nothing that matters is rare, so plain sampling sees it all")
    reason = _reason(selection)
    estimator, run = yield from ensemble_plan.sized(methods.WeightedEnsemble(), problem, budget)
    offer = Offer(
        partial(ensemble_plan.finished, estimator, problem, budget), reason, 0.0, is_measured=False
    )
    if run:
        least = ENOUGH_REPLICATES * estimator.schedule.first * run.cost_per_sample
        measured = selection.offer_from(run, reason)
        offer = replace(
            measured, plan=offer.plan, predicted_cost=max(measured.predicted_cost, least)
        )
        selection.weighted_runs.append(run)
    if not selection.best:
        return _trusted_alone(offer)
    is_rare = not selection.crude_sees_the_answer and not selection.best.reason
    is_cut_short = run and "runs_cut_short" in run.answer.faults and not outlook.has_home
    if is_cut_short or not (run or is_rare):
        raise Unsuited("its paths are too long, or its pilot did not fit in `stop`")
    # Splitting by restarts meets a rare move or a long wait only by chance, and may not show it.
    misleads_others = outlook.has_rare_moves or question_of(problem).drifts or is_fixed(problem)
    is_surest = not run or (run.answer.estimate and misleads_others)
    if _may_be_misled(selection) or (is_rare and is_surest):
        overrules = "it could miss a rare move, cost or event, or never reach the chain's stop"
        return replace(_trusted_alone(offer), overrules=overrules)
    return offer


def _reason(selection: Selection) -> str:
    unlisted = selection.shared.get(Unlisted)
    why = str(unlisted or "the chain's states could not all be listed")
    return f"{why[:1].upper()}{why[1:]}, so the chain's paths are split on their way to the event"


def _trusted_alone(offer: Offer) -> Offer:
    """What may be wrong with it is left to the run's own warnings."""
    return replace(offer, flaw=None, efficiency=math.inf, is_measured=False)


METHOD = Method(
    methods.WeightedEnsemble,
    check=lambda spec, problem: ensemble_plan.check(problem),
    plan=ensemble_plan.planned,
    bounds_failures_up_to=None,
    candidates=[
        Candidate(
            Approach.NO_PILOT, lambda each: 0.0 if is_endless(each.problem) else None, _pilot
        ),
        Candidate(Approach.STRUCTURE, _cost_beside_crude_sampling, _pilot),
    ],
)
