"""The survey of a model's branches: which hold a part of the answer, and a proposal that has all.

It is one chunk of a pilot. Its draws only steer and check, and no estimate includes them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.evidence import (
    Evidence,
    Found,
    plain_sample_of,
    sample_of,
    weigh,
)
from rarecast_workers.algorithms.branches.seeker import Seeker
from rarecast_workers.algorithms.branches.trials import OutOfSamples, Trials
from rarecast_workers.algorithms.branches.ways import as_one_way
from rarecast_workers.algorithms.proposals.gaussian_mixture import GaussianMixture
from rarecast_workers.estimands import Estimand
from rarecast_workers.model import Problem
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.weighted_quantile import upper_quantile
from rarecast_workers.streams import Stream


class Purpose(NamedTuple):
    """Why a survey is run. By default it is a check, which ends at once if nothing is in doubt."""

    wants_a_proposal: bool = False
    fitted: GaussianMixture | None = None
    """The proposal to check, if that comes from a pilot with its own search for smooth regions."""


@dataclass(frozen=True)
class Survey:
    """What a survey found. With nothing in it, no branch was in doubt."""

    evidence: Evidence | None = None
    unfinished: ResultWarning | None = None
    """Why it gave up with a branch in doubt, if it did."""
    left_open: str | None = None
    """A branch that may matter, and that its proposal cannot reach."""


def run_survey(
    most_samples: float, purpose: Purpose, problem: Problem, stream: Stream
) -> PilotResult[Survey]:
    """Surveys the problem, unless it is a check and no branch is in doubt."""
    trials = Trials(problem, stream, most_samples, seeks_regions=not purpose.fitted)
    with np.errstate(all="ignore"):
        survey = _survey(purpose, trials)
    return PilotResult(survey, trials.samples)


def _survey(purpose: Purpose, trials: Trials) -> Survey:
    estimand = trials.problem.estimand
    events = estimand.events_sought(tuning.MOST_THRESHOLDS)
    seeker = Seeker(trials, events, _numbers_read(estimand))
    doubt: str | None = "a rare branch"
    try:
        doubt = seeker.first_doubt(events or _some_event_of_the_tail(trials), purpose.fitted)
        if not (doubt or purpose.wants_a_proposal):
            return Survey()
        evidence = _evidence(events, seeker, trials)
    except OutOfSamples:
        return Survey(unfinished=warnings.not_checked(doubt) if doubt else None)
    except JobFailed:
        # It goes where the model hardly ever does, so that a failure there is not the job's.
        return Survey(unfinished=warnings.check_failed(doubt) if doubt else None)
    return Survey(evidence, left_open=seeker.left_open.in_words if seeker.left_open else None)


def _numbers_read(estimand: Estimand) -> list[Node]:
    """The formulas whose values matter, beside the events."""
    if len(estimand.parts) > 1:
        return [output for output, _ in estimand.averaged]
    return [] if estimand.traits.is_probability else [estimand.output]


def _some_event_of_the_tail(trials: Trials) -> list[Node]:
    """An event of the same form as a rare quantile's, which is not yet placed."""
    problem, estimand = trials.problem, trials.problem.estimand
    is_rare = (estimand.tail_probability or 1) <= tuning.SELDOM
    is_cheap = not problem.main.calls_user_function
    if not (is_rare and is_cheap and trials.most_samples >= tuning.FEWEST_SAMPLES):
        return []
    values = estimand.sign * sample_of([], trials, tuning.FEW_SAMPLES).outputs[0]
    return [estimand.event_past(float(np.nan_to_num(np.median(values))))]


def _evidence(events: list[Node], seeker: Seeker, trials: Trials) -> Evidence | None:
    """Weighs the branches of each probability and each mean that the answer is made of."""
    if trials.most_samples < tuning.FEWEST_SAMPLES:
        raise OutOfSamples
    problem, estimand = trials.problem, trials.problem.estimand
    groups = [seeker.seek(event, event) for event in events]
    if estimand.tail_probability:
        return weigh([*groups, *_branches_of_the_tails(seeker, trials)], trials)
    usual = 0.0
    for output, condition in estimand.averaged:
        # A branch matters by how far it takes the output from its usual value.
        usual = float(np.nan_to_num(np.median(plain_sample_of(output, trials))))
        groups.append(seeker.seek(problem.graph.apply("subtract", output, usual), condition))
    return weigh(groups, trials, usual if estimand.traits.is_expectation else 0.0)


class _Placed(NamedTuple):
    """A threshold near a quantile, and the branches past the last two that were tried."""

    threshold: float
    latest: list[list[Found]]


def _branches_of_the_tails(seeker: Seeker, trials: Trials) -> list[list[Found]]:
    """Those of each tail that is aimed at. Each is placed from the likelier one before it."""
    problem, estimand = trials.problem, trials.problem.estimand
    placed = _Placed(-math.inf, [])
    groups: list[list[Found]] = []
    for tail in reversed(estimand.tails_aimed_at):
        if placed.latest and not any(each is placed.latest[-1] for each in groups):
            groups.append(placed.latest[-1])
        placed = _place(tail, placed, seeker, trials)
    groups += [each for each in placed.latest if not any(each is other for other in groups)]
    if estimand.traits.averages_output:
        excess = problem.graph.apply(
            "subtract", estimand.outputs[0], estimand.sign * placed.threshold
        )
        groups.append(seeker.seek(excess, estimand.event_past(placed.threshold)))
    return groups


def _place(tail: float, start: _Placed, seeker: Seeker, trials: Trials) -> _Placed:
    """Places a quantile in passes, each of which seeks the event past the last one's estimate.

    It ends short of the quantile, since a proposal may have no draws below its own threshold.
    """
    problem, estimand = trials.problem, trials.problem.estimand
    # The pass before the last is kept, since the last may be at an atom with nothing beyond it.
    threshold, latest = start
    wanted = min(tuning.TAIL_TO_SPARE * tail, 1.0)
    for _ in range(tuning.MOST_PASSES):
        sample = sample_of(latest, trials)
        values = np.nan_to_num(estimand.sign * sample.outputs[0], nan=-math.inf)
        tails_beyond = sample.weights[values > threshold].sum() / wanted
        highest = float(np.sort(values)[-tuning.DRAWS_PAST_A_THRESHOLD])
        estimate = min(upper_quantile(values, sample.weights, wanted), highest)
        if latest and (1 / tuning.TAIL_TO_SPARE < tails_beyond < tuning.TAIL_TO_SPARE):
            break
        if latest and estimate == threshold:
            break
        threshold = estimate
        event = estimand.event_past(threshold)
        latest = [*latest[-1:], seeker.seek(event, event)]
    else:
        seeker.left_open = as_one_way(event, problem)
    return _Placed(threshold, latest)
