"""How `auto` tries forcing: before any search by a score, and after, as the winner's check."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rarecast_workers.algorithms import branches
from rarecast_workers.algorithms.branches import Purpose, Survey
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from rarecast_workers.algorithms.proposals.of_normals import ProposalOfNormals
from rarecast_workers.methods.forcing import long_paths, rivals, unions
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, PilotRun, patient_pilot_run
from rarecast_workers.sampling.plan import Estimator, Pilot, Plan
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Retracted, Selection
from rarecast_workers.sampling.suitability import Unsuited

BUDGET_OVER_SURVEY = 2
"""The survey leaves the rest of the budget to the run."""

# A survey of a few branches takes about this many samples.
_SAMPLES_OF_A_SURVEY = 20_000


@dataclass
class _Surveyed:
    """What is kept of the one survey between the two candidates."""

    survey: Survey
    purpose: Purpose
    run: PilotRun | None = None


def _cost_of_a_union(selection: Selection) -> float | None:
    cost = selection.set_up_cost(PILOT_RUN_SAMPLES)
    is_worth_asking = cost < selection.cost_to_beat
    return cost if is_worth_asking and unions.tilts_of(selection.problem) else None


def _pilot_of_a_union(selection: Selection) -> Pilot[Offer]:
    problem, budget = selection.problem, selection.budget
    run = yield from unions.sound_run(problem, budget)
    if not run:
        raise Unsuited("its tilts toward the event's sums gave no sound pilot run")
    selection.weighted_runs.append(run)
    reason = "The event is that one of several sums is large, and each could be tilted toward that"
    offer = selection.offer_from(run, reason)
    if unions.ends_before_a_search(run, problem, budget):
        return replace(offer, predicted_cost=0.0)
    return offer


def _cost_of_going_first(selection: Selection) -> float | None:
    """A step gives a score nothing to climb, and a heavy sum has a region for each of its terms."""
    if branches.has_steps(selection.problem):
        return selection.set_up_cost(PILOT_RUN_SAMPLES)
    cost = selection.set_up_cost(_SAMPLES_OF_A_SURVEY)
    is_worth_asking = cost < selection.cost_to_beat
    return cost if is_worth_asking and branches.is_a_heavy_sum(selection.problem) else None


def _cost_of_checking(selection: Selection) -> float | None:
    """A check is not optional, save of crude sampling on a bounded answer, whose interval holds."""
    problem = selection.problem
    if _Surveyed in selection.shared:
        return 0.0
    if not branches.may_have_branches(problem):
        return None
    if selection.gain <= 1 and not problem.estimand.traits.averages_output:
        return selection.set_up_cost(_SAMPLES_OF_A_SURVEY)
    return 0.0


def _pilot(selection: Selection) -> Pilot[Offer]:
    surveyed = selection.shared.get(_Surveyed) or (yield from _survey(selection))
    survey, evidence = surveyed.survey, surveyed.survey.evidence
    if survey.unfinished:
        raise Unsuited(
            "its search for rare cases did not fit in `stop.samples`, or a formula failed"
        )
    if not evidence:
        raise Unsuited("it found no rare branch of the formulas that matters to the answer")
    missed = yield from rivals.branch_missed_by_the_best(evidence, selection)
    if not missed and (surveyed.purpose.fitted or _follows_a_checked_fit(surveyed, selection)):
        raise Unsuited("a fitted proposal already reached every branch of the formulas")

    run = surveyed.run or (yield from _pilot_run(survey, selection))
    if rivals.saw_more_than(run, evidence, selection):
        surveyed.run = None
        has_tilts_to_offer = selection.best and unions.made(selection.best.run)
        raise (Unsuited if has_tilts_to_offer else Retracted)(
            "another method's pilot run saw more of the answer"
        )
    surveyed.run = run
    reason = (
        f"The formulas have rare branches to sample on purpose ({len(evidence.words) - 1} found)"
    )
    overrules = missed or rivals.fault_beside(run, selection)
    offer = replace(selection.offer_from(run, reason), overrules=overrules)
    if not survey.left_open:
        return offer
    flaw = f"it could not sample or rule out the branch with {survey.left_open}"
    return replace(offer, flaw=flaw, predicted_cost=math.inf)


def _follows_a_checked_fit(surveyed: _Surveyed, selection: Selection) -> bool:
    """Whether the survey only checks a proposal that had its own search for smooth regions."""
    best = selection.best.run if selection.best else None
    return bool(best and isinstance(best.estimator.sampler, ProposalOfNormals) and not surveyed.run)


def _survey(selection: Selection) -> Pilot[_Surveyed]:
    best = selection.best.run if selection.best else None
    if best and isinstance(best.estimator.sampler, GaussianMixture):
        purpose = Purpose(fitted=best.estimator.sampler)
    else:
        purpose = Purpose(wants_a_proposal=branches.is_a_heavy_sum(selection.problem))
    survey = yield from branches.surveyed(selection.budget.samples / BUDGET_OVER_SURVEY, purpose)
    surveyed = selection.shared[_Surveyed] = _Surveyed(survey, purpose)
    selection.last_checks.append(partial(_last_check, surveyed, selection))
    return surveyed


def _pilot_run(survey: Survey, selection: Selection) -> Pilot[PilotRun]:
    problem, budget = selection.problem, selection.budget
    estimator = yield from branches.forcing_estimator(survey, problem, budget)
    estimator = yield from long_paths.completed(estimator, problem, budget)
    run = yield from patient_pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    if not run:
        raise Unsuited("its pilot run did not fit in `stop`, or met a formula that failed")
    selection.weighted_runs.append(run)
    return run


def _last_check(surveyed: _Surveyed, selection: Selection, estimator: Estimator[Any]) -> Plan:
    return branches.checked(estimator, surveyed.survey, surveyed.run, selection.problem)


CANDIDATES = (
    Candidate(Approach.STRUCTURE, _cost_of_a_union, _pilot_of_a_union),
    Candidate(Approach.STRUCTURE, _cost_of_going_first, _pilot),
    Candidate(Approach.BRANCHES, _cost_of_checking, _pilot),
)
