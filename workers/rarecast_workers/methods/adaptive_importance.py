"""Importance sampling from a Gaussian proposal that the cross-entropy method fits, then freezes.

The estimate is the mean of h(Z) phi(Z) / q(Z) over fresh draws Z from the frozen proposal q, and is
unbiased. It fails when the answer lies in more separate regions than the mixture has components,
which it then says, or in one that neither the score nor the region search leads to.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from rarecast_spec.job import methods
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.coverage.proposal_check import unsearched
from rarecast_workers.algorithms.coverage.vetting import sound_run
from rarecast_workers.algorithms.cross_entropy import (
    FEW_DIMENSIONS,
    coverage_checks,
    cross_entropy_pilot,
    fit_bursts,
    fit_stopped_tilts,
    for_all_normals,
    may_have_a_burst,
    require_fittable,
)
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from rarecast_workers.algorithms.splitting import (
    LevelSearch,
    adapt_levels,
    level_search,
    level_search_cost,
)
from rarecast_workers.model import Problem
from rarecast_workers.sampling.cost import is_expensive, spare_samples
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES, PilotRun, patient_pilot_run
from rarecast_workers.sampling.plan import Budget, Pilot, Plan
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.stages import computed
from rarecast_workers.sampling.suitability import Unsuited, passes
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_mass import MissedMass

# The fit leaves one part in this many of the budget to the main stage. Under `auto` it leaves more,
# since pilot runs follow and another method may win.
_BUDGET_OVER_RESERVE = 3
_BUDGET_OVER_RESERVE_IN_AUTO = 2
# After a failed fit, crude sampling is unlikely to reach the job's error, so it gets an end.
_MOST_CRUDE_SAMPLES = 2**20
# About five rounds of refitting reach most events.
_SAMPLES_OF_A_FRUGAL_FIT = 5000
# Two small runs of splitting: one to fit, and one to check.
_SAMPLES_OF_A_FIT_OF_BURSTS = 100_000

_REASON = "Sampling could be moved to where the answer comes from, by a fitted Gaussian mixture"
_REASON_OF_BURSTS = "The paths that reach the event do so in one burst of steps, which was tilted"
_REASON_OF_STOPPED_TILTS = (
    "The steps could be tilted toward the event, by a fit to the paths that reach it"
)


def _check(spec: methods.AdaptiveImportance, problem: Problem) -> None:
    if not (spec.fit == "mixture" and may_have_a_burst(problem, Budget())):
        require_fittable(problem)


def _plan(spec: methods.AdaptiveImportance, problem: Problem, budget: Budget) -> Plan:
    if spec.fit == "mixture" and may_have_a_burst(problem, budget):
        with suppress(Unsuited):
            return (yield from _sound_run_of_bursts(problem, budget)).estimator
    if not passes(require_fittable, problem):
        return (yield from _crude_after_a_failed_fit(warnings.fit_stalled(), problem, budget))
    reserve = budget.samples / _BUDGET_OVER_RESERVE
    schedule = None
    if problem.estimand.importance_function and not is_expensive(problem, budget):
        schedule = yield from adapt_levels(problem, budget)
        if spec.fit == "mixture":
            search = LevelSearch(schedule, is_brief=False)
            if run := (yield from _sound_run_of_stopped_tilts(search, problem, budget)):
                return run.estimator
    fitted = yield from cross_entropy_pilot(
        problem, budget, schedule, spec.fit, reserve, may_fit_factors=spec.fit == "mixture"
    )
    if fitted.proposals:
        best = for_all_normals(fitted.proposals.best, problem)
        checks = fitted.proposals.coverage_checks
        estimator = yield from _estimator(spec, best, checks, problem, budget)
        return replace(estimator, warnings=unsearched(fitted, problem))
    warning = warnings.heavy_tail(None) if fitted.overflowed else warnings.fit_stalled()
    return (yield from _crude_after_a_failed_fit(warning, problem, budget))


def _crude_after_a_failed_fit(warning: ResultWarning, problem: Problem, budget: Budget) -> Plan:
    most = spare_samples(problem, _MOST_CRUDE_SAMPLES)
    fallback = yield from crude_estimator(problem, budget, most)
    return replace(fallback, warnings=(warning,))


def _estimator(
    spec: methods.AdaptiveImportance,
    proposal: Sampler,
    checks: list[MissedMass],
    problem: Problem,
    budget: Budget,
) -> Pilot[SamplingEstimator]:
    estimator = yield from sampled(spec, proposal, problem, budget)
    return replace(estimator, coverage_checks=checks)


def _sound_run_of_bursts(problem: Problem, budget: Budget) -> Pilot[PilotRun]:
    bursts = yield from fit_bursts(problem, budget)
    estimator = yield from sampled(methods.AdaptiveImportance(), bursts, problem, budget)
    return (yield from sound_run(estimator, problem, budget))


def _sound_run_of_stopped_tilts(
    search: LevelSearch, problem: Problem, budget: Budget
) -> Pilot[PilotRun | None]:
    """A pilot run of that proposal, if the model suits it and the run has no flaw."""
    if is_expensive(problem, budget):
        return None
    fitted = yield from fit_stopped_tilts(problem, search.schedule)
    if not fitted:
        return None
    estimator = yield from _estimator(methods.AdaptiveImportance(), *fitted, problem, budget)
    run = yield from patient_pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    return run if run and not (run.flaw or _falls_short(run, search, problem)) else None


def _offer(selection: Selection, search: LevelSearch | None) -> Pilot[Offer]:
    """Fits proposals, and offers the first whose pilot run is sound, or else the least bad."""
    problem, budget = selection.problem, selection.budget
    if search and (run := (yield from _sound_run_of_stopped_tilts(search, problem, budget))):
        selection.weighted_runs.append(run)
        return selection.offer_from(run, _REASON_OF_STOPPED_TILTS)
    schedule = search.schedule if search else None
    reserve = budget.samples / _BUDGET_OVER_RESERVE_IN_AUTO
    fitted = yield from cross_entropy_pilot(
        problem, budget, schedule, "mixture", reserve, may_fit_factors=True
    )
    if fitted.overflowed:
        selection.warnings.append(warnings.heavy_tail(None))
        raise Unsuited(
            "its fit moved out to where the formula overflows, as happens if the mean is infinite"
        )
    proposals = fitted.proposals
    if not proposals:
        raise Unsuited("its pilot did not reach the event")

    offers = yield from _try(proposals.best, proposals.coverage_checks, selection, search)
    if proposals.safer and all(offer.flaw for offer in offers):
        checks = yield from computed(partial(coverage_checks, proposals.safer, fitted.targets))
        offers += yield from _try(proposals.safer, checks, selection, search)
    if not offers:
        raise Unsuited(
            "its pilot run found less of the answer than splitting did, or could not be made"
        )
    offer = max(offers, key=lambda offer: (not offer.flaw, offer.efficiency))
    return replace(offer, plan=partial(_with_warnings, offer.plan, unsearched(fitted, problem)))


def _with_warnings(plan: Callable[[], Plan], raised: tuple[ResultWarning, ...]) -> Plan:
    return replace((yield from plan()), warnings=raised)


def _try(
    proposal: GaussianMixture,
    checks: list[MissedMass],
    selection: Selection,
    search: LevelSearch | None,
) -> Pilot[list[Offer]]:
    """The offer from a pilot run of the proposal, or none if that run is of no use."""
    problem, budget = selection.problem, selection.budget
    spec = methods.AdaptiveImportance()
    estimator = yield from _estimator(
        spec, for_all_normals(proposal, problem), checks, problem, budget
    )
    run = yield from patient_pilot_run(estimator, PILOT_RUN_SAMPLES, problem, budget)
    if not run or (search and _falls_short(run, search, problem)):
        return []
    selection.weighted_runs.append(run)
    if run.flaw and not run.answer.estimate:
        return []
    return [selection.offer_from(run, _REASON)]


def _falls_short(run: PilotRun, search: LevelSearch, problem: Problem) -> bool:
    """Whether every splitting run saw more of the answer than this one, by more than chance."""
    # The last check is against the fit's own draws, and the others against splitting's.
    answers = [check.answer for check in run.estimator.coverage_checks[:-1]]
    return bool(answers) and search.disagreement(run, min(answers), problem) < -1


def _frugal_cost(selection: Selection) -> float | None:
    if not is_expensive(selection.problem, selection.budget):
        return None
    return selection.set_up_cost(_SAMPLES_OF_A_FRUGAL_FIT)


def _frugal_pilot(selection: Selection) -> Pilot[Offer]:
    selection.shared[_frugal_pilot] = True
    return _offer(selection, None)


def _cost_of_bursts(selection: Selection) -> float | None:
    if not may_have_a_burst(selection.problem, selection.budget):
        return None
    return selection.set_up_cost(_SAMPLES_OF_A_FIT_OF_BURSTS)


def _pilot_of_bursts(selection: Selection) -> Pilot[Offer]:
    run = yield from _sound_run_of_bursts(selection.problem, selection.budget)
    selection.weighted_runs.append(run)
    return selection.offer_from(run, _REASON_OF_BURSTS)


def _pilot_along_levels(selection: Selection) -> Pilot[Offer]:
    # In few dimensions, a fit needs only a rough outline of the event from the splitting pilot.
    is_brief = selection.problem.main.layout.normals <= FEW_DIMENSIONS
    search = yield from level_search(selection, is_brief)
    if not search and _frugal_pilot in selection.shared:
        raise Unsuited(
            "its short pilot run found no sound proposal, and splitting cannot guide it here"
        )
    return (yield from _offer(selection, search))


METHOD = Method(
    methods.AdaptiveImportance,
    _check,
    _plan,
    candidates=[
        Candidate(Approach.FRUGAL_SEARCH, _frugal_cost, _frugal_pilot, require_fittable),
        Candidate(Approach.FRUGAL_SEARCH, _cost_of_bursts, _pilot_of_bursts),
        Candidate(Approach.LEVEL_SEARCH, level_search_cost, _pilot_along_levels, require_fittable),
    ],
)
