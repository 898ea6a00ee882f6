"""Whether `auto` should believe a survey or its other pilots. Either may have missed a part."""

import math

from rarecast_spec.job import methods
from rarecast_workers.algorithms import branches
from rarecast_workers.algorithms.branches import Evidence
from rarecast_workers.algorithms.splitting import LevelSearch
from rarecast_workers.model import Problem
from rarecast_workers.sampling.pilot_runs import PilotRun
from rarecast_workers.sampling.plan import Pilot
from rarecast_workers.sampling.selection import Selection
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics.missed_branch import disagreement
from rarecast_workers.statistics.diagnostics.missed_mass import NEGLIGIBLE_SHARE

# A doubt of half a standard error takes 3 points off an interval's coverage.
_MOST_DOUBT_OVER_ERROR = 0.5
# A run that only the clock ends is taken to be this long.
_SAMPLES_OF_A_TIMED_RUN = 1e7


def branch_missed_by_the_best(evidence: Evidence, selection: Selection) -> Pilot[str | None]:
    """In words, a branch that the best offer so far would or might miss; None if there is none."""
    best = selection.best
    if not best or (best.run and isinstance(best.run.estimator.method, methods.Forcing)):
        return None
    least_share = NEGLIGIBLE_SHARE
    if run := best.run:
        samples = _length_of(run, selection)
        # The doubt that the job could bear, in standard errors of the pilot run.
        bearable = _MOST_DOUBT_OVER_ERROR * math.sqrt(run.samples / samples)
        if doubts := (yield from branches.doubts_about(run.estimator, evidence)):
            ratio, _, branch = doubts.worst(run.answer, samples)
            words = evidence.words[branch]
            return f"it would seldom visit the branch with {words}" if ratio > bearable else None
        if size := abs(run.answer.estimate):
            least_share = min(least_share, bearable * run.answer.std_error / size)
    if evidence.stated_share <= least_share:
        return None
    return f"nothing shows that it would visit the branch with {evidence.words[evidence.suspect]}"


def fault_beside(run: PilotRun, selection: Selection) -> str | None:
    """Why the best offer so far must give way to a run of forcing, if it must."""
    best, problem = selection.best, selection.problem
    if best and best.run and _has_more(run, best.run, problem):
        return "a survey of the model's branches saw more of the answer"
    if best and not (best.run or run.flaw) and branches.has_steps(problem):
        return "the formula is flat until it jumps, and its samples might never get past the jump"
    return None


def saw_more_than(run: PilotRun, evidence: Evidence, selection: Selection) -> bool:
    """Whether another pilot found a part of the answer that a run of forcing lacks."""
    problem = selection.problem
    if any(_has_more(other, run, problem) for other in selection.weighted_runs if not other.flaw):
        return True
    search = selection.shared.get(LevelSearch)
    # Splitting meets a stated cause by luck alone, and is then far too high.
    if not search or search.schedule.stalled or evidence.stated_share > NEGLIGIBLE_SHARE:
        return False
    return bool(search.disagreement(run, search.schedule.probability, problem) < -1)


def _has_more(run: PilotRun, other: PilotRun, problem: Problem) -> bool:
    return branches.side_of_more(run.answer, problem) * disagreement(run.answer, other.answer) > 0


def _length_of(run: PilotRun, selection: Selection) -> float:
    """About how many samples the job would take by the estimator of a pilot run."""
    stop = StopRule.of(selection.problem.job)
    needed = run.samples_needed(stop) if stop.asks_for_precision else math.inf
    samples = min(max(needed, run.estimator.schedule.first), selection.budget.samples)
    return max(samples, 1) if samples < math.inf else _SAMPLES_OF_A_TIMED_RUN
