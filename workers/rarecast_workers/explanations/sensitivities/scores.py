"""The likelihood ratio method: d E[f] / d theta = E[f s], with s the score of the laws it changes.

One sample serves every parameter (Glynn 1990, "Likelihood ratio gradient estimation for stochastic
systems"; Rubinstein 1986). Where the samples cover the whole law evenly, or there is a condition,
this is taken as a covariance. A quantile's derivative is that of its tail over the density in a
narrow band, and a shortfall's that of its mean excess: see `Estimand.response`.

It is unbiased for a mean, save for that of a ratio. It is noisy for a variable that matters little
and hardly varies, and cannot see a value that was never drawn, which the error allows for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import rows_of
from rarecast_spec.job.methods import PLAIN_METHODS
from rarecast_workers.explanations.batches import Batches
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.rows import Rows, jackknifed
from rarecast_workers.explanations.sensitivities.law_changes import Scored, log_probabilities
from rarecast_workers.explanations.sensitivities.scales import scale_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Agenda, worked_out
from rarecast_workers.sampling.plan import Pilot, PilotResult
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

# Fewer would leave most rows of an easy job too rough to rank.
_FEWEST_SAMPLES = 2**13
# The density of a quantile rests on a small part of the tail's samples, so it needs more.
_FEWEST_SAMPLES_OF_A_QUANTILE = 2**16
# The cost model's price of one item's two log densities.
_NANOSECONDS_A_SCORE = 12
# A value that a run of n effective hits never shows may hold this many nths of the answer.
_UNSEEN_HITS = 2


def estimated(
    explained: Explained, scored: Sequence[Scored], problem: Problem, share: float
) -> Agenda[list[Rows] | str | None]:
    """The rows of each number, or else why there are none: None if time ran out."""
    answered = explained.answered
    assert answered.estimator
    own = problem.varied(answered.variant)
    variables = tuple(dict.fromkeys(each.variable for one in scored for each in one.changes))
    items = sum(rows_of(own.names[each.variable]) for one in scored for each in one.changes)
    if not own.main.calls_user_function:
        share /= 1 + _NANOSECONDS_A_SCORE * items / own.main.cost
    is_a_quantile = own.questions[explained.question].spec.kind == "quantile"
    least = _FEWEST_SAMPLES_OF_A_QUANTILE if is_a_quantile else _FEWEST_SAMPLES
    rows = len(explained.places) * sum(len(each.parameters) for each in scored)
    batches = Batches.after(answered, own, share, least, rows)
    is_plain = isinstance(answered.estimator.method, PLAIN_METHODS)
    work = _Work(explained.places, explained.numbers, scored, batches, is_plain)
    variant = replace(answered.variant, watched_entries=variables)
    (outcome,) = yield [worked_out(variant, partial(_rows, work))]
    return outcome.failure if outcome.value is None else outcome.value


class _Work(NamedTuple):
    places: Sequence[int]
    numbers: Sequence[IntervalEstimate]
    scored: Sequence[Scored]
    batches: Batches
    is_plain: bool
    """Whether the samples are of the model's own law."""

    def is_a_covariance(self, place: int, problem: Problem) -> bool:
        """Whether samples outside the target are as sound as those inside, or do not count."""
        part, _, _ = problem.estimand.part_at(place)
        return bool(self.is_plain or part.condition or not part.importance_function)


class _Sums(NamedTuple):
    """Weighted sums of one batch. Each array has a row for each number."""

    totals: Floats
    """Of 1 within any condition, of the terms, and of the divisors."""
    products: Floats
    """Of the terms times each score."""
    scores: Floats
    """Of each score, within any condition."""


def _rows(work: _Work, problem: Problem) -> Pilot[list[Rows] | str]:
    sums = yield from values_of([partial(_sums, work)] * work.batches.count)
    totals, products, scores = (np.array(each) for each in zip(*sums, strict=True))
    found = []
    for row, (place, number) in enumerate(zip(work.places, work.numbers, strict=True)):
        counted, terms, divisors = totals[:, row].T[:, :, None]
        if work.is_a_covariance(place, problem):
            estimates, pseudo_values = jackknifed(
                lambda products, scores, terms, counted, divisors: (
                    (products - terms / counted * scores) / divisors
                ),
                products[:, row],
                scores[:, row],
                terms,
                counted,
                divisors,
            )
        else:
            estimates, pseudo_values = jackknifed(np.divide, products[:, row], divisors)
        if not (np.isfinite(pseudo_values).all() and totals[:, row, 0].any()):
            return "too few of the further samples reached its event, or a density was infinite"
        rows = Rows.of(estimates, pseudo_values)
        found.append(rows.allowing_for(_biases(estimates, number, work)))
    return found


def _biases(estimates: Floats, number: IntervalEstimate, work: _Work) -> Floats:
    """For a value that no sample had, and for the quantile and the band that the run gave."""
    scale = scale_of(number)
    drawn = work.batches.count * work.batches.chunks * work.batches.size
    unseen = (
        _UNSEEN_HITS * max((number.std_error / scale) ** 2, 1 / drawn) * scale if scale else 0.0
    )
    sizes = np.abs([each.value for one in work.scored for each in one.parameters])
    may_be_rare = np.concatenate(
        [np.full(len(one.parameters), one.has_rare_values) for one in work.scored]
    )
    biases = np.divide(unseen, sizes, out=np.zeros(sizes.size), where=may_be_rare & (sizes > 0))
    place = number.tail_place
    if not (place and place.slope):
        return biases
    of_the_quantile = place.std_error / max(abs(place.quantile), place.slope)
    return np.hypot(biases, estimates * of_the_quantile)


def _sums(work: _Work, problem: Problem, stream: Stream) -> PilotResult[_Sums]:
    rows = sum(len(each.parameters) for each in work.scored)
    totals = np.zeros((len(work.places), 3))
    products, score_sums = np.zeros((2, len(work.places), rows))
    drawn: list[int] = []
    with np.errstate(all="ignore"):
        for outputs, weights in work.batches.blocks(problem, stream, drawn):
            terms, counted, divisors = np.swapaxes(
                list(_responses(work, problem, outputs, weights)), 0, 1
            )
            totals += np.column_stack(
                [counted.sum(axis=1), terms.sum(axis=1), divisors.sum(axis=1)]
            )
            is_centred = np.array([work.is_a_covariance(each, problem) for each in work.places])
            lanes = np.flatnonzero(terms.any(axis=0) | counted[is_centred].any(axis=0))
            if lanes.size:
                watched = outputs[len(problem.estimand.outputs) :]
                scores = _scores(work.scored, problem, [each[..., lanes] for each in watched])
                products += terms[:, lanes] @ scores.T
                score_sums += counted[:, lanes] @ scores.T
    for row, place in enumerate(work.places):
        part, _, _ = problem.estimand.part_at(place)
        if not (work.is_a_covariance(place, problem) or part.tail_probability):
            # The weights add up to 1 only on average, and outside the target they are wild.
            totals[row, 2] = 1
    return PilotResult(_Sums(totals, products, score_sums), sum(drawn))


def _responses(
    work: _Work, problem: Problem, outputs: Sequence[Floats], weights: Floats
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each number, the weights times its terms, times its condition, and times its divisors."""
    for place, number in zip(work.places, work.numbers, strict=True):
        part, its_outputs, within = problem.estimand.part_at(place)
        terms, divisors = part.response(outputs[its_outputs], within, number)
        counted = weights * outputs[its_outputs][1] if part.condition else weights
        yield weights * terms, counted, counted if divisors is None else weights * divisors


def _scores(scored: Sequence[Scored], problem: Problem, watched: Sequence[Floats]) -> Floats:
    """A row for each parameter, and a column a sample."""
    values = dict(zip(problem.variant.watched_entries, map(np.atleast_2d, watched), strict=True))
    rows = []
    for one in scored:
        moves = []
        for variable, *sides in one.changes:
            x = values[variable]
            laws = [
                each.law(x.shape[1])
                if each.values
                else problem.once((one.parameters[0].name, variable, side), partial(each.law, 1))
                for side, each in enumerate(sides)
            ]
            low, high = (log_probabilities(law, x.ravel(), one.has_rare_values) for law in laws)
            by_item = (high - low).reshape(x.shape)
            moves.append(
                by_item.sum(axis=0, keepdims=True) if one.items is None else by_item[one.items]
            )
        rows.append(sum(moves) / one.widths[:, None])
    return np.vstack(rows)
