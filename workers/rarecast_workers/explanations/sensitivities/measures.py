"""The two ways to see how far one step of a parameter moves an answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate
from operator import add
from typing import Any, NamedTuple

import numpy as np

from rarecast_workers.estimands import Statistic
from rarecast_workers.explanations.batches import FEWEST_BATCHES, Batches, sampling_estimator
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.explanations.sensitivities.parameters import Change, Parameter
from rarecast_workers.explanations.sensitivities.reruns import numbers_of, rerun, why_it_failed
from rarecast_workers.explanations.sensitivities.scales import scale_of
from rarecast_workers.model import Problem, Variant
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.agenda import Agenda, worked_out
from rarecast_workers.sampling.estimator import collect
from rarecast_workers.sampling.plan import Pilot, PilotResult
from rarecast_workers.sampling.stages import computed, values_of
from rarecast_workers.streams import Stream

# A tenth of these cross a threshold that moves, which gives a slope to about 3%.
_FEWEST_SAMPLES = 2**14
# A trial only has to tell the size of a step.
_BATCHES_OF_A_TRIAL = 8
# Each sample is evaluated at three values, and a trial adds a quarter.
_EVALUATIONS_A_SAMPLE = 3.75
_SEEDS = 2**52
# A change of this share is enough to show what a parameter touches.
_NUDGE = 1e-6

# The factors of the answers below, at and above the parameter's value.
_MOVE, _BEND = [-0.5, 0.0, 0.5], [1.0, -2.0, 1.0]


class Difference(NamedTuple):
    """What one step showed. Each `Rows` has a row for each number."""

    step: float
    moves: Rows
    """(A(theta + step) - A(theta - step)) / 2."""
    bends: Rows
    """A(theta + step) + A(theta - step) - 2 A(theta)."""
    is_trial: bool = False
    error_factor: float = 1.0
    """The errors that a full measure would have, over these."""
    is_out_of_time: bool = False


@dataclass(frozen=True)
class ByReruns:
    """Two whole runs, which are independent of each other and of the answer's own."""

    explained: Explained
    parameter: Parameter

    def at(self, step: float, is_trial: bool) -> Agenda[Difference | str]:
        """A shorter trial would save little, as a pilot takes most of a run."""
        outcomes = yield [rerun(self.explained, each) for each in _changes(self.parameter, step)]
        below, above = map(numbers_of, outcomes)
        if isinstance(below, str) or isinstance(above, str):
            return below if isinstance(below, str) else str(above)
        sides = below, self.explained.numbers, above
        estimates = np.array([[each.estimate for each in side] for side in sides])
        errors = np.array([[each.std_error for each in side] for side in sides])
        degrees = np.array(
            [
                low.degrees_of_freedom + high.degrees_of_freedom
                for low, high in zip(below, above, strict=True)
            ]
        )

        def combined(factors: list[float]) -> Rows:
            noise = np.hypot.reduce(errors * np.array(factors)[:, None], axis=0)
            return Rows.plain(factors @ estimates, noise, degrees)

        is_out_of_time = any(each.is_out_of_time for each in outcomes)
        return Difference(step, combined(_MOVE), combined(_BEND), is_out_of_time=is_out_of_time)


@dataclass(frozen=True)
class OnTheSameNoise:
    """The run's own sampler and statistic, on the same streams at each of three values."""

    explained: Explained
    parameter: Parameter
    batches: Batches
    statistic: Statistic

    def at(self, step: float, is_trial: bool) -> Agenda[Difference | str]:
        variant = self.explained.answered.variant
        below, above = (
            replace(variant, changes=(each,)) for each in _changes(self.parameter, step)
        )
        batches = replace(self.batches, count=_BATCHES_OF_A_TRIAL) if is_trial else self.batches
        pilot = partial(
            _differences, batches, self.statistic, self.explained.places, (below, variant, above)
        )
        (outcome,) = yield [worked_out(variant, pilot)]
        if outcome.value is None:
            return why_it_failed(outcome)
        if isinstance(outcome.value, str):
            return outcome.value
        moves, bends = outcome.value
        # One more sample that crossed a threshold would have moved the answer by about this much.
        numbers, drawn = self.explained.numbers, batches.count * batches.chunks * batches.size
        scales = np.array([scale_of(each) for each in numbers])
        errors = np.array([each.std_error for each in numbers])
        with np.errstate(all="ignore"):
            shares = np.nan_to_num((errors / scales) ** 2) * self.explained.answered.samples / drawn
        is_blind = (moves.estimates == 0) & (moves.noise == 0)
        moves = moves.allowing_for(is_blind * shares * scales)
        return Difference(
            step, moves, bends, is_trial, math.sqrt(batches.count / self.batches.count)
        )


Measure = ByReruns | OnTheSameNoise


def measure_for(
    explained: Explained, parameter: Parameter, problem: Problem, share: float
) -> Measure:
    """The same noise, unless the run's samples cannot be drawn again at another value."""
    answered = explained.answered
    own = problem.varied(answered.variant)
    estimator = sampling_estimator(answered, own)
    if not estimator or own.main.beyond(Randomness.VARIABLE_DIMENSION):
        return ByReruns(explained, parameter)
    (_, change) = _changes(parameter, _NUDGE * (abs(parameter.value) or 1))
    other = problem.varied(replace(answered.variant, changes=(change,)))
    # A level or the points of a curve are frozen into the statistic.
    asks_the_same = all(
        (a.spec.points or getattr(a.spec, a.spec.points_field or "kind"))
        == (b.spec.points or getattr(b.spec, b.spec.points_field or "kind"))
        for a, b in zip(own.questions, other.questions, strict=True)
    )
    if not (
        asks_the_same and other.main.layout == own.main.layout and estimator.sampler.serves(other)
    ):
        return ByReruns(explained, parameter)
    batches = Batches.after(answered, own, share / _EVALUATIONS_A_SAMPLE, _FEWEST_SAMPLES)
    return OnTheSameNoise(
        explained, parameter, batches.in_fewer(FEWEST_BATCHES), estimator.statistic
    )


def _changes(parameter: Parameter, step: float) -> list[Change]:
    return [parameter.set_to(parameter.value + each) for each in (-step, step)]


def _differences(
    batches: Batches,
    statistic: Statistic,
    places: Sequence[int],
    variants: Sequence[Variant],
    problem: Problem,
) -> Pilot[tuple[Rows, Rows] | str]:
    summaries = yield from values_of(
        [partial(_at_each, batches, statistic, variants)] * batches.count
    )
    return (yield from computed(partial(_jackknifed, statistic, places, summaries)))


def _at_each(
    batches: Batches,
    statistic: Statistic,
    variants: Sequence[Variant],
    problem: Problem,
    stream: Stream,
) -> PilotResult[list[Any]]:
    """One batch's summary for each variant."""
    seeds = (stream.uniform(np.empty(batches.chunks)) * _SEEDS).astype(int).tolist()
    merged = [
        reduce(
            add,
            (
                collect(
                    batches.sampler,
                    statistic.accumulator(),
                    batches.size,
                    problem.varied(variant),
                    Stream(seed),
                )
                for seed in seeds
            ),
        )
        for variant in variants
    ]
    return PilotResult([each.summary for each in merged], sum(each.samples for each in merged))


def _jackknifed(
    statistic: Statistic,
    places: Sequence[int],
    summaries: Sequence[Sequence[Any]],
    problem: Problem,
) -> tuple[Rows, Rows] | str:
    def estimates(summary: Any) -> list[float]:
        numbers = statistic.estimate(summary, problem.job.confidence).numbers
        return [numbers[each].estimate if numbers[each].known else math.nan for each in places]

    with np.errstate(all="ignore"):
        # By variant, then the whole and each batch left out, then by number.
        answers = np.array(
            [list(map(estimates, _without_each(own))) for own in zip(*summaries, strict=True)]
        )
    if np.isnan(answers).any():
        return "moves the answer to where too few of the samples go"

    def combined(factors: list[float]) -> Rows:
        whole, *others = np.tensordot(factors, answers, axes=1)
        return Rows.of(whole, (len(others) - 1) * (whole - np.array(others)))

    return combined(_MOVE), combined(_BEND)


def _without_each(summaries: Sequence[Any]) -> list[Any]:
    """The sum of them all, and then the sums that leave out each in turn."""
    before, after = list(accumulate(summaries)), list(accumulate(reversed(summaries)))[::-1]
    between = [earlier + later for earlier, later in zip(before, after[2:], strict=False)]
    return [before[-1], after[1], *between, before[-2]]
