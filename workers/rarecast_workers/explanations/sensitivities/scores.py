"""The likelihood ratio method: d E[f] / d theta = E[f s], with s the score of the laws it changes.

One sample serves every parameter (Glynn 1990, "Likelihood ratio gradient estimation for stochastic
systems"), and those samples are the run's own. Where they cover the whole law evenly, or there is a
condition, this is taken as a covariance. A quantile's derivative is that of its tail over the
density in a narrow band, and a shortfall's that of its mean excess: see `Estimand.response`. Those
two need the quantile first, and so take further samples, as do rows that the run left rough.

It is unbiased, save for the bias of a ratio. It is noisy for a variable that hardly varies, and
cannot see a value that was never drawn, which the error allows for.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count, groupby
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import rows_of
from rarecast_spec.job.methods import PLAIN_METHODS
from rarecast_workers import methods
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.explanations.batches import AIM, BATCHES, FEWEST_BATCHES, Batches
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.rows import Rows, jackknifed
from rarecast_workers.explanations.sensitivities.choice import parameters_of
from rarecast_workers.explanations.sensitivities.scales import scale_of
from rarecast_workers.explanations.sensitivities.score_sums import (
    DRAWN,
    TOTALS,
    ScoreRider,
    Scoring,
    Wanted,
    count_of,
)
from rarecast_workers.explanations.sensitivities.scored import Scored
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Agenda, worked_out
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult, Plan
from rarecast_workers.sampling.sampler import ChunkStats
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

# The cost model's price of one item's two log densities, and of adding its score up.
_NANOSECONDS_A_SCORE = 20
# Past about as long as a pilot takes, scores get this share of the run's own cost.
_NANOSECONDS_OF_FREE_SCORES = 3e7
_SHARE_OF_THE_RUN = 0.4
# Every chunk of a run carries sums for each batch and row, so more rows than this do not ride.
_MOST_ROWS_THAT_RIDE = 1000
# The density of a quantile rests on a small part of the tail's samples, so it needs about so many.
_FEWEST_SAMPLES = 2**15
# The counted time that rough rows get, if the job names them and if it asks for all.
_NANOSECONDS_IF_NAMED, _NANOSECONDS_FOR_ALL = 1e9, 3e7
# A row with less than this share of the largest elasticity is held to that one's error.
_SMALL_ROW = 1 / 4
# A value that a run of n effective hits never shows may hold this many nths of the answer.
_UNSEEN_HITS = 2


def plan_with_scores(problem: Problem, budget: Budget) -> Plan:
    """The method's own plan, with an estimator that also sums the scores of its samples."""
    estimator = yield from methods.plan(problem, budget)
    if not (
        isinstance(estimator, SamplingEstimator) and estimator.sampler.gives_whole_samples(problem)
    ):
        return estimator
    wanted, scored = [], []
    by_question = sorted(enumerate(problem.variant.quantities), key=lambda each: each[1].question)
    for question, own in groupby(by_question, key=lambda each: each[1].question):
        places = [place for place, _ in own]
        asks = problem.questions[question].spec.sensitivities
        its_scored = parameters_of(problem, question).scored if asks else []
        has_a_tail = problem.estimand.part_at(places[0])[0].tail_probability
        if 0 < len(places) * count_of(its_scored) <= _MOST_ROWS_THAT_RIDE and not has_a_tail:
            wanted.append(_wanted(question, places, [None] * len(places), estimator, problem))
            scored += its_scored
    return (
        replace(estimator, rider=_rider(wanted, scored, estimator, problem))
        if wanted
        else estimator
    )


def _wanted(
    question: int,
    places: Sequence[int],
    tails: Sequence[Any],
    estimator: SamplingEstimator,
    problem: Problem,
) -> Wanted:
    """A covariance needs samples outside the target that are as sound as those inside."""
    is_plain = isinstance(estimator.method, PLAIN_METHODS)
    parts = (problem.estimand.part_at(place)[0] for place in places)
    are_covariances = (
        bool(is_plain or each.condition or not each.importance_function) for each in parts
    )
    return Wanted(question, tuple(places), tuple(are_covariances), tuple(tails))


def _cost_of(scored: Sequence[Scored], problem: Problem) -> float:
    """The nanoseconds of one sample's scores. Beside a user's function they cost nothing."""
    items = sum(rows_of(problem.names[each.variable]) for one in scored for each in one.changes)
    return 0.0 if problem.main.calls_user_function else _NANOSECONDS_A_SCORE * items


def _rider(
    wanted: Sequence[Wanted],
    scored: Sequence[Scored],
    estimator: SamplingEstimator,
    problem: Problem,
) -> ScoreRider:
    cost, schedule = _cost_of(scored, problem), estimator.schedule
    period = math.ceil(cost / (_SHARE_OF_THE_RUN * (schedule.cost or problem.main.cost)))
    if period <= 1:
        return ScoreRider(tuple(wanted), 0, 1)
    first_rounds = (
        next(n for n in count(1) if schedule.start(n) * cost > _NANOSECONDS_OF_FREE_SCORES) - 1
    )
    if estimator.sampler.design is SamplingDesign.REPLICATES:
        first_rounds = max(first_rounds, FEWEST_BATCHES)
    return ScoreRider(tuple(wanted), first_rounds, period)


def estimated(
    explained: Explained, scored: Sequence[Scored], problem: Problem, share: float
) -> Agenda[list[Rows] | str | None]:
    """The rows of each number, or else why there are none: None if time ran out."""
    answered, question = explained.answered, explained.question
    estimator, own = answered.estimator, problem.varied(answered.variant)
    assert isinstance(estimator, SamplingEstimator)
    tails = [number.tail_place for number in explained.numbers]
    wanted = _wanted(question, explained.places, tails, estimator, own)
    slower = 1 + _cost_of(scored, own) / (estimator.schedule.cost or own.main.cost)
    many = FEWEST_BATCHES if len(tails) * count_of(scored) > _MOST_ROWS_THAT_RIDE else BATCHES
    sums = answered.ridden.get(question)
    # A rider has the sums of all the question's numbers in its run, though some may be explained
    # elsewhere.
    if sums is not None and sums.shape[1] != len(tails):
        sums = None
    if sums is None or np.count_nonzero(sums[:, 0, DRAWN]) < 2:
        batches = Batches.after(answered, own, share / slower, _FEWEST_SAMPLES, many)
        (outcome,) = yield [worked_out(answered.variant, partial(_further_sums, wanted, batches))]
        if outcome.value is None:
            return outcome.failure
        sums = outcome.value
    size = estimator.schedule.first if estimator.sampler.design is SamplingDesign.REPLICATES else 1
    rows = _rows(sums, wanted, explained.numbers, scored, size)

    is_named = isinstance(problem.questions[question].spec.sensitivities, list)
    nanoseconds = (_NANOSECONDS_IF_NAMED if is_named else _NANOSECONDS_FOR_ALL) / slower
    least = Batches.after(answered, own, 0.0, 0.0, len(sums))
    drawn = sums[:, 0, DRAWN].sum() / (least.count * (least.replicates or least.size))
    more = least.grown(drawn * (_work_to_sharpen(rows, scored) - 1), nanoseconds)
    if more.samples < drawn * least.samples / 2 or more == least:
        return rows
    (outcome,) = yield [worked_out(answered.variant, partial(_further_sums, wanted, more))]
    if outcome.value is None:
        return rows
    sums = sums.copy()
    sums[: len(outcome.value)] += outcome.value
    return _rows(sums, wanted, explained.numbers, scored, size)


def _work_to_sharpen(by_number: list[Rows] | str, scored: Sequence[Scored]) -> float:
    """The work that brings every row's noise to the aim, over that which gave them."""
    if isinstance(by_number, str):
        return math.inf
    sizes = np.abs([each.value for one in scored for each in one.parameters])
    factor = 0.0
    for rows in by_number:
        slopes = np.abs(rows.estimates)
        with np.errstate(all="ignore"):
            errors = rows.noise / np.fmax(slopes, _SMALL_ROW * (slopes * sizes).max() / sizes)
        factor = max(factor, float(np.nan_to_num(errors, posinf=1).max() / AIM) ** 2)
    return factor


def _further_sums(wanted: Wanted, batches: Batches, problem: Problem) -> Pilot[Floats]:
    together = batches.in_a_chunk
    chunk = partial(_sums_of_a_chunk, wanted, batches, together)
    return np.concatenate((yield from values_of([chunk] * (batches.count // together))))


def _sums_of_a_chunk(
    wanted: Wanted, batches: Batches, together: int, problem: Problem, stream: Stream
) -> PilotResult[Floats]:
    scoring = Scoring(batches.sampler, (wanted,), together, 0 if together == 1 else None)
    chunks = [ChunkStats(together * batches.size) for _ in range(max(batches.replicates, 1))]
    with np.errstate(all="ignore"):
        for stats in chunks:
            deque(scoring.blocks(problem, stream, stats), maxlen=0)
    sums = np.sum([stats.ridden[wanted.question] for stats in chunks], axis=0)
    return PilotResult(sums, sum(stats.samples for stats in chunks))


def _rows(
    sums: Floats,
    wanted: Wanted,
    numbers: Sequence[IntervalEstimate],
    scored: Sequence[Scored],
    size: int,
) -> list[Rows] | str:
    """`size` is the samples of one that is drawn: those of a replicate, or 1."""
    sums = sums[sums[:, 0, DRAWN] > 0]
    found = []
    for own, is_a_covariance, number in zip(
        sums.swapaxes(0, 1), wanted.are_covariances, numbers, strict=True
    ):
        drawn, counted, terms, divisors = own[:, :TOTALS].T[:, :, None]
        products, scores = np.hsplit(own[:, TOTALS:], 2)
        if is_a_covariance:
            estimates, pseudo_values = jackknifed(
                _covariance, products, scores, terms, counted, divisors
            )
        else:
            # The weights add up to 1 only on average, and outside the target they are wild.
            estimates, pseudo_values = jackknifed(
                np.divide, products, divisors if number.tail_place else drawn
            )
        if not np.isfinite(pseudo_values).all() or (
            number.estimate and not number.tail_place and not terms.any()
        ):
            return "too few samples reached its event, or a density was infinite"
        rows = Rows.of(estimates, pseudo_values)
        found.append(rows.allowing_for(_biases(estimates, number, scored, size * drawn.sum())))
    return found


def _covariance(
    products: Floats, scores: Floats, terms: Floats, counted: Floats, divisors: Floats
) -> Floats:
    return (products - terms / counted * scores) / divisors


def _biases(
    estimates: Floats, number: IntervalEstimate, scored: Sequence[Scored], samples: float
) -> Floats:
    """For a value that no sample had, and for the error of the quantile that the run gave."""
    scale = scale_of(number)
    share_of_a_hit = max((number.std_error / scale) ** 2 if scale else 0.0, 1 / samples)
    unseen = _UNSEEN_HITS * share_of_a_hit * scale
    sizes = np.abs([each.value for one in scored for each in one.parameters])
    may_be_rare = np.concatenate(
        [np.full(len(one.parameters), one.has_rare_values) for one in scored]
    )
    biases = np.divide(unseen, sizes, out=np.zeros(sizes.size), where=may_be_rare & (sizes > 0))
    place = number.tail_place
    if not (place and place.slope):
        return biases
    return np.hypot(biases, estimates * place.std_error / max(abs(place.quantile), place.slope))
