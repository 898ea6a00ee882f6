"""The sums from which scores give derivatives, taken from samples as they pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.explanations.batches import (
    BATCHES,
    FEWEST_BATCHES,
    dealt,
    drawn_by_the_model,
)
from rarecast_workers.explanations.sensitivities.choice import parameters_of
from rarecast_workers.explanations.sensitivities.scored import Scored
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.sampler import Block, ChunkStats, Rider, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.statistics.intervals import TailPlace
from rarecast_workers.streams import Stream, seed_from

DRAWN, COUNTED, TERMS, DIVISORS, TOTALS = range(5)
"""The first columns of the sums: of samples or replicates; and, weighted, of 1 within any condition
and of a `Response`'s two arrays. Then come the terms times each score, and then each score."""


class Wanted(NamedTuple):
    """The numbers of one question that a run estimates."""

    question: int
    places: tuple[int, ...]
    are_covariances: tuple[bool, ...]
    """Whether each needs the scores of all its samples, and not only of those with a term."""
    tails: tuple[TailPlace | None, ...]


@dataclass(frozen=True)
class Scoring(Sampler):
    """A sampler's own samples. It leaves in `stats.ridden` an array of sums for each question.

    Those have a row for each of the `batches`, then for each number, and then the columns above.
    """

    sampler: Sampler
    wanted: tuple[Wanted, ...]
    batches: int
    batch: int | None = None
    """The one that takes them all, unless they are dealt out."""

    @property
    def design(self) -> SamplingDesign:  # type: ignore[override]
        return self.sampler.design

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        scored = [parameters_of(problem, each.question).scored for each in self.wanted]
        changes = (change for own in scored for one in own for change in one.changes)
        variables = tuple(dict.fromkeys(name for change in changes for name in change.watched))
        watching = problem.varied(replace(problem.variant, watched_entries=variables))
        sums = [
            np.zeros((self.batches, len(each.places), TOTALS + 2 * count_of(own)))
            for each, own in zip(self.wanted, scored, strict=True)
        ]
        dealer, is_replicate = Stream(seed_from(stream)), self.design is SamplingDesign.REPLICATES
        for block in self.sampler.blocks(watching, stream, stats):
            lanes = block.weights.size
            batches = (
                dealt(dealer, lanes, self.batches)
                if self.batch is None
                else np.full(lanes, self.batch)
            )
            outputs, weights, kept = drawn_by_the_model(block)
            for wanted, own, its_sums in zip(self.wanted, scored, sums, strict=True):
                _add(wanted, own, watching, outputs, weights, batches[kept], its_sums)
                if not is_replicate:
                    its_sums[:, :, DRAWN] += np.bincount(batches, minlength=self.batches)[:, None]
            yield block._replace(outputs=block.outputs[: len(problem.outputs)])
        for its_sums in sums if is_replicate else ():
            its_sums[self.batch, :, DRAWN] = 1
        stats.ridden = {each.question: own for each, own in zip(self.wanted, sums, strict=True)}


@dataclass(frozen=True)
class ScoreRider(Rider):
    """Scores all of a run's first samples, and then one in every `period`."""

    wanted: tuple[Wanted, ...]
    first_samples: int
    period: int

    def on(self, sampler: Sampler, schedule: Schedule, round: int) -> Sampler:
        size = schedule.size(round)
        if sampler.design is not SamplingDesign.REPLICATES:
            count = max(self.first_samples - schedule.start(round), size // self.period)
            return _InTwoParts(Scoring(sampler, self.wanted, BATCHES), min(count, size), sampler)
        first_rounds = max(self.first_samples // size, FEWEST_BATCHES)
        later, skipped = divmod(max(round - first_rounds, 0), self.period)
        batch = (min(round, first_rounds) + later) % BATCHES
        return sampler if skipped else Scoring(sampler, self.wanted, BATCHES, batch)


@dataclass(frozen=True)
class _InTwoParts(Sampler):
    """Independent samples, of which the first `count` are scored."""

    scoring: Scoring
    count: int
    rest: Sampler

    @property
    def design(self) -> SamplingDesign:  # type: ignore[override]
        return self.rest.design

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for sampler, size in ((self.scoring, self.count), (self.rest, stats.samples - self.count)):
            if size:
                own = ChunkStats(size)
                yield from sampler.blocks(problem, stream, own)
                stats.cut_short += own.cut_short
                stats.ridden |= own.ridden
                stats.kept += own.kept


def count_of(scored: Sequence[Scored]) -> int:
    return sum(len(one.parameters) for one in scored)


def _add(
    wanted: Wanted,
    scored: Sequence[Scored],
    problem: Problem,
    outputs: Sequence[Floats],
    weights: Floats,
    batches: Ints,
    sums: Floats,
) -> None:
    responses = list(_responses(wanted, problem, outputs, weights))
    pairs = zip(responses, wanted.are_covariances, strict=True)
    needed = [
        counted if is_a_covariance else terms for (counted, terms, _), is_a_covariance in pairs
    ]
    lanes = np.flatnonzero(np.any(needed, axis=0))
    # In the order of their batches, so that each batch's sum is one product of matrices.
    lanes = lanes[np.argsort(batches[lanes].astype(np.uint8), kind="stable")]
    ends = np.searchsorted(batches[lanes], np.arange(len(sums) + 1)).tolist()
    for number, response in enumerate(responses):
        for column, values in zip((COUNTED, TERMS, DIVISORS), response, strict=True):
            sums[:, number, column] += np.bincount(batches, values, len(sums))
    if not lanes.size:
        return
    watched = [each[..., lanes] for each in outputs[len(problem.estimand.outputs) :]]
    scores = _scores(scored, problem, watched).T
    factors = np.array([[terms[lanes], counted[lanes]] for counted, terms, _ in responses])
    for batch in np.flatnonzero(np.diff(ends)).tolist():
        own = slice(ends[batch], ends[batch + 1])
        sums[batch, :, TOTALS:] += (factors[:, :, own] @ scores[own]).reshape(len(responses), -1)


def _responses(
    wanted: Wanted, problem: Problem, outputs: Sequence[Floats], weights: Floats
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each number, the weights times its condition, times its terms, and times its divisors."""
    for place, tail in zip(wanted.places, wanted.tails, strict=True):
        part, its_outputs, within = problem.estimand.part_at(place)
        terms, divisors = part.response(outputs[its_outputs], within, tail)
        counted = weights * outputs[its_outputs][1] if part.condition else weights
        yield counted, weights * terms, counted if divisors is None else weights * divisors


def _scores(scored: Sequence[Scored], problem: Problem, watched: Sequence[Floats]) -> Floats:
    """A row for each parameter, and a column a sample."""
    values = dict(zip(problem.variant.watched_entries, map(np.atleast_2d, watched), strict=True))
    return np.vstack([one.scores(values) for one in scored])
