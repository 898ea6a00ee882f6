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
from functools import partial

import numpy as np

from rarecast_workers.explanations.batches import AIM, BATCHES, FEWEST_BATCHES, Batches
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.rows import Rows, jackknifed
from rarecast_workers.explanations.sensitivities.riding import (
    MOST_ROWS_THAT_RIDE,
    cost_of,
    wanted_of,
)
from rarecast_workers.explanations.sensitivities.scales import scale_of
from rarecast_workers.explanations.sensitivities.score_sums import (
    DRAWN,
    TOTALS,
    Scoring,
    Wanted,
    count_of,
)
from rarecast_workers.explanations.sensitivities.scored import Scored, parameters_in
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Agenda, Request, worked_out
from rarecast_workers.sampling.estimator import SamplingEstimator
from rarecast_workers.sampling.plan import Pilot, PilotResult
from rarecast_workers.sampling.sampler import ChunkStats
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

# The density of a quantile rests on a small part of the tail's samples, so it needs about so many.
_FEWEST_SAMPLES = 2**15
# The counted time that rough rows get, if the job names them and if it asks for all.
_NANOSECONDS_IF_NAMED, _NANOSECONDS_FOR_ALL = 1e9, 3e7
# Further samples are drawn only if they would be at least this share of those that there are.
_WORTH_DRAWING = 0.5
# A row with less than this share of the largest elasticity is held to that one's error.
_SMALL_ROW = 1 / 4
# A value that a run of n effective hits never shows may hold this many nths of the answer.
_UNSEEN_HITS = 2


def estimated(
    explained: Explained, scored: Sequence[Scored], problem: Problem, share: float
) -> Agenda[list[Rows] | str | None]:
    """The rows of each number, or else why there are none: None if time ran out."""
    answered, question, numbers = explained.answered, explained.question, explained.numbers
    estimator, own = answered.estimator, problem.varied(answered.variant)
    assert isinstance(estimator, SamplingEstimator)
    tails = [number.tail_place for number in numbers]
    wanted = wanted_of(question, explained.places, tails, estimator, own)
    slower = 1 + cost_of(scored, own) / (estimator.schedule.cost or own.main.cost)
    is_large = len(numbers) * count_of(scored) > MOST_ROWS_THAT_RIDE
    count = FEWEST_BATCHES if is_large else BATCHES
    batches = Batches.after(answered, own, share / slower, _FEWEST_SAMPLES, count)

    def further(batches: Batches) -> list[Request]:
        return [worked_out(answered.variant, partial(_further_sums, wanted, batches))]

    sums = _ridden(explained)
    if sums is None:
        (outcome,) = yield further(batches)
        if outcome.value is None:
            return outcome.failure
        sums = outcome.value
    rows = _rows(sums, wanted, numbers, scored, batches)

    is_named = isinstance(problem.questions[question].spec.sensitivities, list)
    nanoseconds = (_NANOSECONDS_IF_NAMED if is_named else _NANOSECONDS_FOR_ALL) / slower
    samples = sums[:, 0, DRAWN].sum() * batches.samples_a_draw
    more = min(samples * (_work_to_sharpen(rows, scored) - 1), batches.samples_in(nanoseconds))
    if more < _WORTH_DRAWING * samples:
        return rows
    (outcome,) = yield further(batches.of_about(more))
    if outcome.value is None:
        return rows
    sums = sums.copy()
    sums[: len(outcome.value)] += outcome.value
    return _rows(sums, wanted, numbers, scored, batches)


def _ridden(explained: Explained) -> Floats | None:
    """The sums from the run's own samples, if it has some for just these numbers."""
    sums = explained.answered.ridden.get(explained.question)
    if sums is None or sums.shape[1] != len(explained.numbers):
        return None
    return sums if np.count_nonzero(sums[:, 0, DRAWN]) > 1 else None


def _work_to_sharpen(by_number: list[Rows] | str, scored: Sequence[Scored]) -> float:
    """The work that brings every row's noise to the aim, over that which gave them."""
    if isinstance(by_number, str):
        return math.inf
    sizes = np.abs([each.value for each in parameters_in(scored)])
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
    batches: Batches,
) -> list[Rows] | str:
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
        saw_nothing = number.estimate and not number.tail_place and not terms.any()
        if saw_nothing or not np.isfinite(pseudo_values).all():
            return "too few samples reached its event, or a density was infinite"
        rows = Rows.of(estimates, pseudo_values)
        found.append(
            rows.allowing_for(
                _biases(estimates, number, scored, batches.samples_a_draw * drawn.sum())
            )
        )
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
    sizes = np.abs([each.value for each in parameters_in(scored)])
    may_be_rare = np.concatenate(
        [np.full(len(one.parameters), one.has_rare_values) for one in scored]
    )
    biases = np.divide(unseen, sizes, out=np.zeros(sizes.size), where=may_be_rare & (sizes > 0))
    place = number.tail_place
    if not (place and place.slope):
        return biases
    return np.hypot(biases, estimates * place.std_error / max(abs(place.quantile), place.slope))
