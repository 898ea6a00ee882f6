"""The branch check: a survey as a stage of a pilot, and an estimator held to what it found."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rarecast_spec.job import methods
from rarecast_workers.algorithms.branches.causes import unforced_causes
from rarecast_workers.algorithms.branches.evidence import Evidence
from rarecast_workers.algorithms.branches.survey import Purpose, Survey, run_survey
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import SamplingEstimator, sampled
from rarecast_workers.sampling.pilot_runs import PilotRun, patient_pilot_run
from rarecast_workers.sampling.plan import Budget, Estimator, Pilot
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.sampling.stages import computed
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.missed_branch import BranchCheck, Doubts
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream


def surveyed(most_samples: float, purpose: Purpose) -> Pilot[Survey]:
    """A survey within that many samples."""
    (result,) = yield [partial(run_survey, most_samples, purpose)]
    return result.value


def forcing_estimator(survey: Survey, problem: Problem, budget: Budget) -> Pilot[SamplingEstimator]:
    """The estimator that draws from a survey's own proposal."""
    assert survey.evidence
    estimator = yield from sampled(methods.Forcing(), survey.evidence.mixture, problem, budget)
    raised = (warnings.branch_left_open(survey.left_open),) if survey.left_open else ()
    statistic = estimator.statistic.about(survey.evidence.usual)
    return replace(estimator, statistic=statistic, warnings=raised)


def reference_run(
    survey: Survey, samples: int, problem: Problem, budget: Budget
) -> Pilot[PilotRun | None]:
    """A short run of that estimator, if there is one."""
    if not survey.evidence:
        return None
    estimator = yield from forcing_estimator(survey, problem, budget)
    return (yield from patient_pilot_run(estimator, samples, problem, budget))


def doubts_about(estimator: Estimator[Any], evidence: Evidence) -> Pilot[Doubts | None]:
    """What the estimator's runs would miss, if it has a sampler with a density."""
    if not isinstance(estimator, SamplingEstimator):
        return None
    return (yield from computed(partial(_doubts, estimator.sampler, evidence)))


def checked(
    estimator: Estimator[Any], survey: Survey, reference: PilotRun | None, problem: Problem
) -> Pilot[Estimator[Any]]:
    """The estimator, made to warn of a branch that it misses or that could not be checked."""
    if survey.unfinished:
        return replace(estimator, warnings=(*estimator.warnings, survey.unfinished))
    evidence = survey.evidence
    check = BranchCheck(unforced=unforced_causes(problem))
    if not evidence or isinstance(estimator.method, methods.Forcing):
        return replace(estimator, branch_check=check)
    doubts = yield from doubts_about(estimator, evidence)
    check = replace(check, words=evidence.words, doubts=doubts, suspect=evidence.suspect)
    if reference and reference.answer.known:
        # A run that may itself lack a part can only show that another lacks more.
        is_whole = not (reference.flaw or survey.left_open)
        sides = (-1.0, 1.0) if is_whole else (side_of_more(reference.answer, problem),)
        check = replace(check, reference=reference.answer, sides=sides)
    return replace(estimator, branch_check=check)


def side_of_more(answer: IntervalEstimate, problem: Problem) -> float:
    """The direction in which an answer is likeliest to move if a branch is added to it."""
    estimand = problem.estimand
    return estimand.sign if estimand.tail_probability else math.copysign(1, answer.estimate)


def _doubts(sampler: Sampler, evidence: Evidence, problem: Problem) -> Doubts | None:
    with np.errstate(all="ignore"):
        noise = evidence.draws(problem).as_noise()
        log_ratios = sampler.log_ratios_at(problem, Stream(evidence.seed), noise)
        if log_ratios is None:
            return None
        visits = np.nan_to_num(np.minimum(evidence.weights * np.exp(-log_ratios), 1))
        return Doubts.of(evidence.influences, evidence.weights, visits, evidence.branches)
