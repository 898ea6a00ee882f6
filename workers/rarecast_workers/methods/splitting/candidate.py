"""How `auto` tries splitting: its efficiency follows from the levels that a pilot finds."""

from functools import partial

from rarecast_spec.job import methods
from rarecast_workers.algorithms.splitting import (
    LevelSchedule,
    level_search,
    level_search_cost,
    tuning,
)
from rarecast_workers.algorithms.splitting.sizing import trials_for
from rarecast_workers.methods.splitting.planning import plan, plan_along
from rarecast_workers.sampling.cost import cost_per_sample
from rarecast_workers.sampling.plan import Pilot
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.suitability import Unsuited


def _pilot(selection: Selection) -> Pilot[Offer]:
    problem, budget, spec = selection.problem, selection.budget, methods.Splitting()
    search = yield from level_search(selection, is_brief=False)
    if not search:
        raise Unsuited("`stop.samples` is too small for its pilot")
    schedule = search.schedule
    along = partial(plan_along, schedule, spec, problem, budget)
    if not schedule.levels:
        raise Unsuited(f"its pilot found no level: {schedule.stalled or 'the tail is not rare'}")
    if schedule.stalled:
        flaw = f"its pilot stalled: {schedule.stalled}"
        return Offer(along, "No method found a way to the event", 0.0, flaw=flaw)

    for run in selection.weighted_runs:
        gap = search.disagreement(run, schedule.probability, problem)
        # A run with a flaw may well lack a part, so it counts only if it saw more.
        if gap > 1 or (gap < -1 and not run.flaw):
            raise Unsuited(
                "its pilot disagrees with importance sampling, so its levels may lead astray"
            )
    afresh = partial(plan, spec, problem, budget)
    reason = f"A pilot run reached the event in {len(schedule.levels)} levels"
    return Offer(afresh if search.is_brief else along, reason, _efficiency(schedule, selection))


def _efficiency(schedule: LevelSchedule, selection: Selection) -> float:
    """The crude samples that a nanosecond is worth. A relative variance of 1 takes 1 / p such."""
    problem, levels = selection.problem, schedule.levels
    probability = problem.estimand.tail_probability or schedule.probability
    if problem.estimand.is_event_probability:
        sound_runs = [run for run in selection.weighted_runs if not run.flaw]
        probability = max([probability, *(run.answer.estimate for run in sound_runs)])
    nanoseconds = sum(
        trials * cost_per_sample(problem, selection.budget, level.trial_cost)
        for level, trials in zip(levels, trials_for(levels, 1.0), strict=True)
    )
    return 1 / (tuning.VARIANCE_OVER_PREDICTED * nanoseconds * probability)


CANDIDATE = Candidate(Approach.LEVEL_SEARCH, level_search_cost, _pilot)
