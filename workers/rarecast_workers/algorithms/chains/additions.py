"""What the methods for chains add to an estimator of any other: checks, and whole scenarios."""

from dataclasses import replace
from functools import partial
from typing import Any

from rarecast_spec.errors import JobFailed
from rarecast_spec.job import methods
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.chains.ensembles.ensemble import NO_TILT
from rarecast_workers.algorithms.chains.ensembles.rarities import rarities_of, rarities_under
from rarecast_workers.algorithms.chains.ensembles.replicates import EnsembleSampler
from rarecast_workers.algorithms.chains.ensembles.scenarios import shown_by_ensembles
from rarecast_workers.algorithms.chains.listed.effort import QUICK
from rarecast_workers.algorithms.chains.listed.estimator import steered_estimator
from rarecast_workers.algorithms.chains.restating import is_fixed, question_of
from rarecast_workers.algorithms.proposals import markov
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import MarkovProcess
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.pilot_runs import pilot_run
from rarecast_workers.sampling.plan import Budget, Estimator, Pilot, Plan
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.sampling.stages import computed, tentatively
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_branch import BranchCheck, Unforced
from rarecast_workers.streams import Stream

# Steered paths hardly vary, so these give the answer well within any other method's error.
_REFERENCE_SAMPLES = 512
# The event is one that another method has reached, so a small ensemble does too.
_PARTICLES = 256
# Past this many nominal nanoseconds a path, or these moves, scenarios would delay the answer.
_COSTLIEST_PATH = 2e5
_MOST_MOVES = 256


def checked_by_its_states(problem: Problem, budget: Budget) -> Pilot[BranchCheck | None]:
    """For a method that meets a rare move only by chance: the answer that steered paths give."""
    if not is_fixed(problem):
        return None
    try:
        estimator = yield from steered_estimator(QUICK, problem, budget)
    except Unsuited:
        return None
    run = yield from pilot_run(estimator, _REFERENCE_SAMPLES, problem, budget)
    if not run or run.flaw:
        return None
    return BranchCheck(words=["a rare move of the chain"], reference=run.answer, sides=(-1.0, 1.0))


def held_to_rare_moves(estimator: Estimator[Any], problem: Problem) -> Plan:
    """The estimator, made to warn until its paths have met each rare move and turn."""
    method = estimator.method
    if isinstance(method, methods.WeightedEnsemble) or method == methods.ZeroVariance():
        return estimator
    proposal = None
    if isinstance(method, methods.Importance | methods.ZeroVariance):
        assert isinstance(estimator, SamplingEstimator)
        proposal = estimator.sampler
    by_splitting, causes = isinstance(method, methods.Splitting), []
    for which, chain in enumerate(problem.main.having(MarkovProcess)):
        if chain.entry.dynamics:
            causes += yield from computed(partial(_rarities, which, proposal, by_splitting))
    if not causes:
        return estimator
    check = estimator.branch_check or BranchCheck()
    return replace(estimator, branch_check=replace(check, unforced=[*check.unforced, *causes]))


def _rarities(
    which: int, proposal: Sampler | None, by_splitting: bool, problem: Problem
) -> list[Unforced]:
    try:
        if kernel := proposal and markov.kernel_of(proposal, problem, Stream(0)):
            return rarities_under(kernel, problem)
        return rarities_of(problem, which, by_splitting)
    except (Unsuited, JobFailed):
        # An ensemble goes where the job's own paths may never, so its failure is not the job's.
        name = problem.main.having(MarkovProcess)[which].node.label
        return [Unforced(f"a rare move or cost of `{name}`", 0.0)]


def doubts_about_restarts(problem: Problem) -> tuple[ResultWarning, ...]:
    """Splitting restarts a path at its moves, so it never lengthens a wait between two."""
    try:
        reads_a_wait = bool(question_of(problem).drifts)
    except Unsuited:
        return ()
    return (warnings.branch_left_open("one long wait of the chain"),) if reads_a_wait else ()


def with_ways(estimator: Estimator[Any], problem: Problem, budget: Budget) -> Plan:
    """The estimator of a probability, with whole paths for its scenarios if they come cheaply."""
    is_wanted = problem.estimand.is_event_probability and not estimator.scenarios.likeliest
    if not (is_wanted and is_fixed(problem)) or budget.out_of_time:
        return estimator
    question = question_of(problem)
    if (
        question.readings
        or problem.main.cost > _COSTLIEST_PATH
        or len(question.moves) > _MOST_MOVES
    ):
        return estimator
    sampler = EnsembleSampler(_PARTICLES, NO_TILT)
    for shown in (yield from tentatively([partial(shown_by_ensembles, sampler)], 0)):
        if shown.value.likeliest:
            return replace(estimator, scenarios=shown.value)
    return estimator
