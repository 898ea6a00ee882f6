"""Euler's allocation of a shortfall to parts X_i that add up to its subject Y.

    C_i = (E[X_i; Y > q] + b E[X_i; Y = q]) / tail,

where b is the share of the atom at the quantile q that belongs to the tail (Acerbi and Tasche 2002,
"On the coherence of expected shortfall"). The samples never put exactly `tail` past the run's q, so
the rest is made up with the parts' means in a narrow band around q. So q's error enters C_i's.
Last, the rows are moved to add up to the run's own estimate, each by its regression on their sum.

The bias is of order 1 / (samples in the tail). A row's interval fails if few samples show its part.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import InvalidJob, excerpt
from rarecast_spec.formula.graph import SCALAR, Node, rows_of
from rarecast_spec.job.questions import Question
from rarecast_workers.estimands.quantile import TailMeasures
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.batches import (
    BATCHES,
    FEWEST_BATCHES,
    Batches,
    sampling_estimator,
)
from rarecast_workers.explanations.explained import Explained, Explanations
from rarecast_workers.explanations.rows import Rows, jackknifed
from rarecast_workers.model import Problem
from rarecast_workers.model.probes import probe
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Agenda, worked_out
from rarecast_workers.sampling.plan import Pilot, PilotResult
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

# A part that is there in one sample of a hundred is then known to about a tenth.
_FEWEST_SAMPLES = 2**15
# Each batch sends numbers for each row, so from this many rows there are few batches.
_MANY_ROWS = 10_000
# A row that fewer samples of the tail show may be far off, and gets a warning.
_FEW_HITS = 10
# Sums of 100,000 terms in two orders differ by less than this share of the terms' sizes.
_ROUNDING = 1e-9
# Parts may differ from their subject only in its tail, which wider normals reach.
_WIDENING = 3.0


def check(question: Question, problem: Problem) -> None:
    """Raises `InvalidJob` if a few draws show that the parts do not add up to the subject."""
    graph = problem.graph
    total = graph.constant(0)
    size = graph.apply("abs", question.subject)
    for part in question.parts:
        total = graph.apply("add", total, _sum_of(part, problem))
        size = graph.apply("add", size, _sum_of(graph.apply("abs", part), problem))
    gap = graph.apply("abs", graph.apply("subtract", question.subject, total))
    differs = graph.apply("greater", gap, graph.apply("multiply", size, _ROUNDING))
    if question.condition:
        differs = graph.apply("and", question.condition, differs)
    if problem.program(differs).calls_user_function:
        return
    if (probe(problem.entries, problem.functions, differs, _WIDENING) == 1).any():
        raise InvalidJob.at(
            f"{question.field}.contributions",
            f"do not add up to {excerpt(question.spec.formula)}; add a part for the rest",
        )


def _sum_of(part: Node, problem: Problem) -> Node:
    return part if part.shape == SCALAR else problem.graph.apply("sum", part)


def allocated(explained: Explained, problem: Problem, into: Explanations) -> Agenda[None]:
    """Finds the contributions to each of a run's shortfalls of one question."""
    answered, question = explained.answered, explained.question
    own = problem.varied(answered.variant)
    if not sampling_estimator(answered, own):
        into.note(
            question, notes.not_explained("contributions", "its method drew no whole samples")
        )
        return
    rows = sum(map(rows_of, problem.questions[question].parts))
    count = BATCHES if rows * len(explained.places) < _MANY_ROWS else FEWEST_BATCHES
    batches = Batches.after(answered, own, 1.0, _FEWEST_SAMPLES, count)
    variant = replace(answered.variant, watched_parts=question)
    (outcome,) = yield [worked_out(variant, partial(_allocations, explained, batches))]
    if outcome.value is None:
        into.note(question, notes.not_explained("contributions", outcome.failure))
        return
    for quantity, allocation in zip(explained.quantities, outcome.value, strict=True):
        if isinstance(allocation, str):
            into.note(question, notes.not_explained("contributions", allocation))
            continue
        into.contributions[quantity] = allocation.rows
        if allocation.seldom_seen:
            into.note(question, notes.rough_contributions(allocation.seldom_seen, rows))


class _Sums(NamedTuple):
    """Weighted sums of one batch. Each array has a row for each shortfall."""

    totals: Floats
    """Of 1 within the condition, within the tail, and within the band."""
    in_tail: Floats
    in_band: Floats
    """Of the parts."""
    hits: Floats
    """How many samples of the tail each part is not 0 in."""
    largest: float
    adds_up: bool


class _Allocation(NamedTuple):
    rows: Rows
    seldom_seen: int


def _allocations(
    explained: Explained, batches: Batches, problem: Problem
) -> Pilot[list[_Allocation | str]]:
    """For each shortfall, its rows or else why there are none."""
    chunk = partial(_sums, explained.places, explained.numbers, batches)
    sums = yield from values_of([chunk] * batches.count)
    if not all(each.adds_up for each in sums):
        return ["they do not add up to the subject in its tail"] * len(explained.places)
    return [
        _allocation(sums, row, place, number, problem)
        for row, (place, number) in enumerate(zip(explained.places, explained.numbers, strict=True))
    ]


def _sums(
    places: Sequence[int],
    numbers: Sequence[IntervalEstimate],
    batches: Batches,
    problem: Problem,
    stream: Stream,
) -> PilotResult[_Sums]:
    own = len(problem.estimand.outputs)
    rows = sum(map(rows_of, problem.outputs[own:]))
    totals = np.zeros((len(places), 3))
    in_tail, in_band, hits = np.zeros((3, len(places), rows))
    largest, adds_up = 0.0, True
    drawn: list[int] = []
    for outputs, weights in batches.blocks(problem, stream, drawn):
        for row, (place, number) in enumerate(zip(places, numbers, strict=True)):
            measures, its_outputs, _ = problem.estimand.part_at(place)
            assert isinstance(measures, TailMeasures) and number.tail_place
            subject, *condition = outputs[its_outputs]
            tail, band = measures.tail_and_band(subject, number.tail_place)
            lanes = np.flatnonzero(tail + band)
            parts = np.vstack([each[..., lanes] for each in outputs[own:]])
            counted = weights @ condition[0] if condition else 0.0
            totals[row] += counted, weights @ tail, weights @ band
            in_tail[row] += parts @ (weights * tail)[lanes]
            in_band[row] += parts @ (weights * band)[lanes]
            hits[row] += (parts != 0) @ tail[lanes]
            sizes = np.abs(parts)
            largest = max(largest, sizes.max(initial=0))
            gaps = np.abs(parts.sum(axis=0) - subject[lanes])
            adds_up &= bool((gaps <= _ROUNDING * sizes.sum(axis=0)).all())
    return PilotResult(_Sums(totals, in_tail, in_band, hits, largest, adds_up), sum(drawn))


def _allocation(
    sums: Sequence[_Sums], row: int, place: int, shortfall: IntervalEstimate, problem: Problem
) -> _Allocation | str:
    measures, _, level = problem.estimand.part_at(place)
    assert isinstance(measures, TailMeasures)
    totals = np.array([each.totals[row] for each in sums])
    counted, tails, bands = totals.T[:, :, None]
    if np.count_nonzero(tails) < 2 or not bands.sum():
        return "too few of the further samples reached the tail"
    wanted = measures.levels[level].tail * (counted if measures.condition else np.ones(tails.shape))
    # The error of these means is multiplied by a small number, and so is left out.
    at_the_quantile = sum(each.in_band[row] for each in sums) / bands.sum()
    estimates, pseudo_values = jackknifed(
        lambda in_tail, tail, wanted: (in_tail + at_the_quantile * (wanted - tail)) / wanted,
        np.array([each.in_tail[row] for each in sums]),
        tails,
        wanted,
    )
    rows = _adding_up_to(shortfall, estimates, pseudo_values)

    largest = max(each.largest for each in sums)
    sizes = _largest_sizes(problem, largest)
    hits = np.sum([each.hits[row] for each in sums], axis=0)
    is_seldom = (hits < _FEW_HITS) & (sizes > 0)
    # One more hit would be worth about this share of the tail, which the commonest part counts.
    share_of_a_hit = max(tails.var() / tails.mean() ** 2 / tails.size, 1 / max(hits.max(), 1))
    rows = rows.allowing_for(is_seldom * sizes * share_of_a_hit)
    return _Allocation(rows, int(is_seldom.sum()))


def _adding_up_to(shortfall: IntervalEstimate, estimates: Floats, pseudo_values: Floats) -> Rows:
    """The rows, with their sum as a control variate whose mean the run itself has estimated."""
    gaps = pseudo_values - pseudo_values.mean(axis=0)
    of_the_sum = gaps.sum(axis=1)
    if np.abs(of_the_sum).max() > _ROUNDING * abs(shortfall.estimate):
        slopes = of_the_sum @ gaps / (of_the_sum @ of_the_sum)
    else:
        slopes = np.abs(estimates) / (np.abs(estimates).sum() or 1)
    moved = estimates + slopes * (shortfall.estimate - estimates.sum())
    rows = Rows.of(moved, gaps - np.outer(of_the_sum, slopes))
    noise = np.hypot(rows.noise, slopes * shortfall.std_error)
    return replace(
        rows, noise=noise, skewness=rows.skewness * (rows.noise / np.where(noise, noise, 1)) ** 3
    )


def _largest_sizes(problem: Problem, largest_seen: float) -> Floats:
    """How large each part can be, but no more than the largest that any has been."""
    parts = problem.outputs[len(problem.estimand.outputs) :]
    sizes = [np.broadcast_to(_bound_on(part, problem), rows_of(part)) for part in parts]
    return np.minimum(np.concatenate(sizes), largest_seen)


def _bound_on(part: Node, problem: Problem) -> Floats:
    """A range holds all of a vector's items alike, so a factor such as an exposure is taken out."""
    if part.is_constant:
        return np.abs(part.value)
    if part.op == "multiply":
        one, other = (_bound_on(each, problem) for each in part.args)
        with np.errstate(invalid="ignore"):
            return np.where((one == 0) | (other == 0), 0.0, one * other)
    low, high = problem.range_of(part)
    return np.maximum(-low, high)
