"""Puts scores on the samples of a run that answers, as far as they do not double its cost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from rarecast_spec.formula.graph import rows_of
from rarecast_spec.job.methods import PLAIN_METHODS
from rarecast_workers import methods
from rarecast_workers.explanations.sensitivities.choice import parameters_of
from rarecast_workers.explanations.sensitivities.score_sums import (
    ScoreRider,
    Wanted,
    count_of,
)
from rarecast_workers.explanations.sensitivities.scored import Scored
from rarecast_workers.model import Problem
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.statistics.intervals import TailPlace

# The cost model's price of one item's two log densities, and of adding its score up.
_NANOSECONDS_A_SCORE = 20
# A tied variable also takes a tail of each law, which may be a special function.
_SLOWER_IF_TIED = 10
# Past about as long as a pilot takes, scores get this share of the run's own cost.
_NANOSECONDS_OF_FREE_SCORES = 3e7
_SHARE_OF_THE_RUN = 0.4
# Every chunk of a run carries sums for each batch and row, so more rows than this do not ride.
MOST_ROWS_THAT_RIDE = 1000


def plan_with_scores(
    problem: Problem, budget: Budget, sequel: Callable[[Problem, Budget], Plan] | None = None
) -> Plan:
    """The method's own plan, with an estimator that also sums the scores of its samples."""
    estimator = yield from methods.plan(problem, budget, sequel)
    if not isinstance(estimator, SamplingEstimator):
        return estimator
    places: dict[int, list[int]] = {}
    for place, quantity in enumerate(problem.variant.quantities):
        places.setdefault(quantity.question, []).append(place)
    wanted = [
        wanted_of(question, own, [None] * len(own), estimator, problem)
        for question, own in places.items()
        if _may_ride(question, own, problem)
    ]
    if not (wanted and estimator.sampler.gives_whole_samples(problem)):
        return estimator
    return replace(estimator, rider=_rider(wanted, estimator, problem))


def _may_ride(question: int, places: Sequence[int], problem: Problem) -> bool:
    if not problem.questions[question].spec.sensitivities:
        return False
    rows = len(places) * count_of(parameters_of(problem, question).scored)
    part, _, _ = problem.estimand.part_at(places[0])
    return 0 < rows <= MOST_ROWS_THAT_RIDE and not part.tail_probability


def wanted_of(
    question: int,
    places: Sequence[int],
    tails: Sequence[TailPlace | None],
    estimator: SamplingEstimator,
    problem: Problem,
) -> Wanted:
    """A covariance needs samples outside the target that are as sound as those inside."""
    is_plain = isinstance(estimator.method, PLAIN_METHODS)
    parts = [problem.estimand.part_at(place)[0] for place in places]
    are_sound = [bool(is_plain or each.condition or not each.importance_function) for each in parts]
    return Wanted(question, tuple(places), tuple(are_sound), tuple(tails))


def cost_of(scored: Sequence[Scored], problem: Problem) -> float:
    """The nanoseconds of one sample's scores. Beside a user's function they cost nothing."""
    if problem.main.calls_user_function:
        return 0.0
    watched = [change.watched for one in scored for change in one.changes]
    items = (
        rows_of(problem.named(name)) * (_SLOWER_IF_TIED if tie else 1) for name, *tie in watched
    )
    return _NANOSECONDS_A_SCORE * sum(items)


def _rider(wanted: Sequence[Wanted], estimator: SamplingEstimator, problem: Problem) -> ScoreRider:
    cost = sum(cost_of(parameters_of(problem, each.question).scored, problem) for each in wanted)
    period = cost / (_SHARE_OF_THE_RUN * (estimator.schedule.cost or problem.main.cost))
    first_samples = _NANOSECONDS_OF_FREE_SCORES / max(cost, _NANOSECONDS_A_SCORE)
    return ScoreRider(tuple(wanted), int(first_samples), max(math.ceil(period), 1))
