"""The two ways to see how far one step of a parameter moves an answer."""

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import eq
from typing import NamedTuple

import numpy as np

from rarecast_spec.job.methods import Auto
from rarecast_spec.job.stop import Stop
from rarecast_spec.parsing.base import Spec
from rarecast_workers.estimands import Statistic
from rarecast_workers.explanations.batches import AIM, FEWEST_BATCHES, Batches, sampling_estimator
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.explanations.sensitivities.parameters import Change, Parameter
from rarecast_workers.explanations.sensitivities.reruns import (
    doubts_of,
    numbers_of,
    rerun,
    stop_of_reruns,
    why_it_failed,
)
from rarecast_workers.explanations.sensitivities.same_noise import BEND, MOVE, moves_and_bends
from rarecast_workers.explanations.sensitivities.scales import scale_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.agenda import Agenda, worked_out
from rarecast_workers.sampling.sampler import Sampler

# A tenth of these cross a threshold that moves, which gives a slope to a few per cent.
_FEWEST_SAMPLES = 2**14
# A trial only has to tell the size of a step.
_BATCHES_OF_A_TRIAL = 8
# Each sample is evaluated at three values, and a trial adds a quarter.
_EVALUATIONS_A_SAMPLE = 3.75
# The counted time at each value that a rough slope gets, if it is named and if all are asked for.
_NANOSECONDS_IF_NAMED, _NANOSECONDS_FOR_ALL = 1e8, 5e7
# A slope with a smaller elasticity is held to the error that this one would have.
_SMALL_ELASTICITY = 0.25
# A slope is measured again only with this many times the samples.
_WORTH_ANOTHER_TRY = 2
# Two runs with this relative error give a slope to about 2%.
_ERROR_OF_A_RERUN = 0.003
# A change of this share is enough to show what a parameter touches.
_NUDGE = 1e-6


class Difference(NamedTuple):
    """What one step showed. Each `Rows` has a row for each number."""

    step: float
    moves: Rows
    """(A(theta + step) - A(theta - step)) / 2."""
    bends: Rows
    """A(theta + step) + A(theta - step) - 2 A(theta)."""
    samples: int = 0
    is_trial: bool = False
    is_out_of_time: bool = False
    doubts: frozenset[str] = frozenset()
    """The codes of its runs' warnings."""


@dataclass(frozen=True)
class ByReruns:
    """Two whole runs, which are independent of each other and of the answer's own."""

    explained: Explained
    parameter: Parameter
    stop: Stop
    method: Spec | None

    power_of_noise = 1.0
    """The slope's error grows as the step to minus this power."""

    def at(self, step: float, is_trial: bool) -> Agenda[Difference | str]:
        """A shorter trial would save little, as a pilot takes most of a run."""
        changes = _changes(self.parameter, step)
        outcomes = yield [rerun(self.explained, each, self.stop, self.method) for each in changes]
        below, above = map(numbers_of, outcomes)
        if isinstance(below, str) or isinstance(above, str):
            return below if isinstance(below, str) else str(above)
        sides = below, self.explained.numbers, above
        estimates = np.array([[each.estimate for each in side] for side in sides])
        errors = np.array([[each.std_error for each in side] for side in sides])
        degrees = np.sum(
            [[each.degrees_of_freedom for each in side] for side in (below, above)], axis=0
        )

        def combined(factors: list[float]) -> Rows:
            noise = np.hypot.reduce(errors * np.array(factors)[:, None], axis=0)
            return Rows.plain(factors @ estimates, noise, degrees)

        is_out_of_time = any(each.is_out_of_time for each in outcomes)
        doubts = frozenset().union(*map(doubts_of, outcomes))
        return Difference(
            step, combined(MOVE), combined(BEND), is_out_of_time=is_out_of_time, doubts=doubts
        )

    def sharpened(self, seen: Difference) -> tuple["ByReruns", float]:
        """Its runs are sized before the first."""
        return self, 1.0


@dataclass(frozen=True)
class OnTheSameNoise:
    """The run's own sampler and statistic, on the same streams at each of three values."""

    explained: Explained
    parameter: Parameter
    batches: Batches
    statistic: Statistic
    are_probabilities: bool
    nanoseconds: float
    """The counted time that it may take, to sharpen a rough slope."""

    power_of_noise = 0.5
    """That is so for the samples that cross a threshold. A smooth formula's does not grow."""

    def at(self, step: float, is_trial: bool) -> Agenda[Difference | str]:
        explained, variant = self.explained, self.explained.answered.variant
        below, above = (
            replace(variant, changes=(each,)) for each in _changes(self.parameter, step)
        )
        batches = replace(self.batches, count=_BATCHES_OF_A_TRIAL) if is_trial else self.batches
        variants = below, variant, above
        pilot = partial(moves_and_bends, batches, self.statistic, explained.places, variants)
        (outcome,) = yield [worked_out(variant, pilot)]
        if outcome.value is None:
            return why_it_failed(outcome)
        if isinstance(outcome.value, str):
            return outcome.value
        moves, bends = outcome.value
        # A probability moves only by samples that cross, and so may an answer that has not moved.
        is_blind = (moves.estimates == 0) & (moves.noise == 0)
        moves = moves.allowing_for(
            (is_blind | self.are_probabilities) * self._worth_of_a_hit(batches)
        )
        return Difference(step, moves, bends, batches.samples, is_trial)

    def sharpened(self, seen: Difference) -> tuple["OnTheSameNoise", float]:
        """The measure that a rough slope calls for, and its errors over those that were seen."""
        scales = np.array([scale_of(each) for each in self.explained.numbers])
        least = _SMALL_ELASTICITY * scales * seen.step / (abs(self.parameter.value) or math.inf)
        with np.errstate(all="ignore"):
            errors = seen.moves.noise / np.fmax(np.abs(seen.moves.estimates), least)
        samples = (np.nan_to_num(errors, nan=0.0, posinf=1.0).max() / AIM) ** 2 * seen.samples
        samples = min(samples, self.batches.samples_in(self.nanoseconds))
        batches = self.batches.of_about(samples) if samples > self.batches.samples else self.batches
        is_worth_it = seen.is_trial or batches.samples >= _WORTH_ANOTHER_TRY * seen.samples
        measure = replace(self, batches=batches) if is_worth_it else self
        return measure, math.sqrt(seen.samples / measure.batches.samples)

    def _worth_of_a_hit(self, batches: Batches) -> Floats:
        """How far one sample that crossed a threshold would move each number."""
        numbers = self.explained.numbers
        worths = [each.std_error**2 / (scale_of(each) or math.inf) for each in numbers]
        return np.array(worths) * self.explained.answered.samples / batches.samples


Measure = ByReruns | OnTheSameNoise


def measure_for(
    explained: Explained, parameter: Parameter, problem: Problem, share: float
) -> Measure:
    """The same noise, unless the run's samples cannot be drawn again at another value."""
    answered = explained.answered
    own = problem.varied(answered.variant)
    estimator = sampling_estimator(answered, own)
    if not (estimator and _can_be_replayed(estimator.sampler, parameter, own)):
        return by_reruns(explained, parameter, problem)
    share /= _EVALUATIONS_A_SAMPLE
    batches = Batches.after(answered, own, share, _FEWEST_SAMPLES, FEWEST_BATCHES)
    are_probabilities = own.estimand.are_probabilities[explained.places[0]]
    is_named = isinstance(own.questions[explained.question].spec.sensitivities, list)
    nanoseconds = _NANOSECONDS_IF_NAMED if is_named else _NANOSECONDS_FOR_ALL
    return OnTheSameNoise(
        explained, parameter, batches, estimator.statistic, are_probabilities, nanoseconds
    )


def by_reruns(explained: Explained, parameter: Parameter, problem: Problem) -> ByReruns:
    """A small step needs no new choice of method, though each run works out its own settings."""
    estimator = explained.answered.estimator
    assert estimator
    method = type(estimator.method)() if isinstance(problem.job.method, Auto) else None
    return ByReruns(
        explained, parameter, stop_of_reruns(explained, problem, _ERROR_OF_A_RERUN), method
    )


def _can_be_replayed(sampler: Sampler, parameter: Parameter, problem: Problem) -> bool:
    if problem.main.beyond(Randomness.VARIABLE_DIMENSION):
        return False
    _, change = _changes(parameter, _NUDGE * (abs(parameter.value) or 1))
    other = problem.varied(replace(problem.variant, changes=(change,)))
    # Levels and the points of a curve are frozen into the statistic.
    places = (
        [getattr(each.spec, each.spec.points_field or "kind") for each in own.questions]
        for own in (problem, other)
    )
    return eq(*places) and other.main.layout == problem.main.layout and sampler.serves(other)


def _changes(parameter: Parameter, step: float) -> list[Change]:
    return [parameter.set_to(parameter.value + each) for each in (-step, step)]
