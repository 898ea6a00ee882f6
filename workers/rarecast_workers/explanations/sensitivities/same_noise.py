"""A run's statistic at three values of a parameter, on common random numbers."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate
from operator import add
from typing import Any

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.estimands import Accumulator, Statistic
from rarecast_workers.explanations.batches import Batches, dealt
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.model import Problem, Variant
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.estimator import collect
from rarecast_workers.sampling.plan import Pilot, PilotResult
from rarecast_workers.sampling.stages import computed, values_of
from rarecast_workers.streams import Stream, seed_from

MOVE, BEND = [-0.5, 0.0, 0.5], [1.0, -2.0, 1.0]
"""The factors of the answers below, at and above the parameter's value."""


def moves_and_bends(
    batches: Batches,
    statistic: Statistic,
    places: Sequence[int],
    variants: Sequence[Variant],
    problem: Problem,
) -> Pilot[tuple[Rows, Rows] | str]:
    """Those two sums of the variants' answers, or else why there are none."""
    chunk = partial(_summaries, batches, statistic, variants)
    by_chunk = yield from values_of([chunk] * (batches.count // batches.in_a_chunk))
    by_variant = [reduce(add, own) for own in zip(*by_chunk, strict=True)]
    return (yield from computed(partial(_jackknifed, statistic, places, by_variant)))


def _summaries(
    batches: Batches,
    statistic: Statistic,
    variants: Sequence[Variant],
    problem: Problem,
    stream: Stream,
) -> PilotResult[list[list[Any]]]:
    """For each variant, the summaries of one chunk's batches."""
    dealers_seed, *seeds = (seed_from(stream) for _ in range(1 + max(batches.replicates, 1)))
    together = batches.in_a_chunk
    by_variant, samples = [], 0
    for variant in variants:
        merged = []
        for seed in seeds:
            dealer = _Dealer(statistic, together, Stream(dealers_seed))
            size, own = together * batches.size, problem.varied(variant)
            merged.append(collect(batches.sampler, dealer, size, own, Stream(seed)))
        by_variant.append(
            [reduce(add, own) for own in zip(*(each.summary for each in merged), strict=True)]
        )
        samples += sum(each.samples for each in merged)
    return PilotResult(by_variant, samples)


class _Dealer(Accumulator):
    """Deals each block's samples out to the accumulators of some batches."""

    def __init__(self, statistic: Statistic, batches: int, stream: Stream) -> None:
        self._accumulators = [statistic.accumulator() for _ in range(batches)]
        self._counts = [0] * batches
        self._stream = stream

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        if len(self._accumulators) == 1:
            return self._accumulators[0].add(outputs, weights)
        if any(np.isnan(each).any() for each in outputs):
            return False
        batches = dealt(self._stream, weights.size, len(self._accumulators))
        for number, accumulator in enumerate(self._accumulators):
            lanes = np.flatnonzero(batches == number)
            self._counts[number] += lanes.size
            if lanes.size and not accumulator.add(
                [each[lanes] for each in outputs], weights[lanes]
            ):
                raise JobFailed("a weighted sample is not finite")
        return True

    def summary(self, count: int) -> list[Any]:
        counts = self._counts if len(self._counts) > 1 else [count]
        return [
            each.summary(own) for each, own in zip(self._accumulators, counts, strict=True) if own
        ]


def _jackknifed(
    statistic: Statistic,
    places: Sequence[int],
    by_variant: Sequence[Sequence[Any]],
    problem: Problem,
) -> tuple[Rows, Rows] | str:
    def estimates(summary: Any) -> list[float]:
        numbers = statistic.estimate(summary, problem.job.confidence).numbers
        return [numbers[each].estimate if numbers[each].known else math.nan for each in places]

    with np.errstate(all="ignore"):
        # By variant, then the whole and each batch left out, then by number.
        answers = np.array([list(map(estimates, _without_each(own))) for own in by_variant])
    if np.isnan(answers).any():
        return "moves the answer to where too few of the samples go"

    def combined(factors: list[float]) -> Rows:
        whole, *others = np.tensordot(factors, answers, axes=1)
        return Rows.of(whole, (len(others) - 1) * (whole - np.array(others)))

    return combined(MOVE), combined(BEND)


def _without_each(summaries: Sequence[Any]) -> list[Any]:
    """The sum of them all, and then the sums that leave out each in turn."""
    before, after = list(accumulate(summaries)), list(accumulate(reversed(summaries)))[::-1]
    between = [earlier + later for earlier, later in zip(before, after[2:], strict=False)]
    return [before[-1], after[1], *between, before[-2]]
