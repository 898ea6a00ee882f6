"""From an answer that counts failed samples outside its event to an interval that holds either way.

A probability may be larger by the chance of a failure. A quantile may be that of a tail that is
smaller by as much, and has an open end if that leaves no tail.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rarecast_spec.results.result import Failures, ResultWarning
from rarecast_workers.estimands import Quantity
from rarecast_workers.estimands.quantities import TailLevel, level_of, quantities_of
from rarecast_workers.execution.replication import Replication
from rarecast_workers.execution.runs import Run
from rarecast_workers.model import Problem
from rarecast_workers.model.sightings import Sightings
from rarecast_workers.sampling.watching import Watching
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate

# Failures matter once they add this share to an interval's width: about one standard error.
_SHARE_THAT_MATTERS = 1 / 4
# A region that samples have met may hold less than the half-space behind it, but not this much.
_HALF_SPACE_OVER_REGION = 100


@dataclass(frozen=True)
class _Chance:
    """The probability that a sample fails."""

    estimate: float
    upper_end: float
    is_sound: bool = True


_NONE_SEEN = _Chance(0.0, 0.0)
_UNMEASURED = _Chance(0.0, 1.0, is_sound=False)


class FailureBounds:
    """What some replications found out about failed samples."""

    def __init__(self, problem: Problem, replications: Sequence[Replication]) -> None:
        self._problem = problem
        self._sources = [each.sources() for each in replications]
        runs = [run for each in replications for run in each.runs]
        self._found = {run: found for run in runs if (found := run.failed_samples)}
        self._seen = sum((found.seen for found in self._found.values()), Sightings())
        self._measurements = [
            {run.request.variant.quantities[0]: run.answer for run in each.runs if run.answer}
            for each in replications
        ]
        self._probabilities: list[float] = []
        self._shifted: dict[tuple[Run, float], list[IntervalEstimate]] = {}

    @property
    def failures(self) -> Failures:
        """The result's field, with the largest chance among the answers that were `widened`."""
        return Failures(
            count=self._seen.count,
            probability=max(self._probabilities, default=None),
            examples=list(self._seen.examples),
        )

    def widened(self, question: int, answer: IntervalEstimate) -> IntervalEstimate:
        """A question's answer, whose intervals allow for failures being inside the event."""
        quantities = quantities_of(self._problem.questions, question)
        numbers, raised = [], []
        for quantity, number in zip(quantities, answer.points or [answer], strict=True):
            chance = self._chance_for(quantity)
            if chance is not _UNMEASURED:
                self._probabilities.append(chance.estimate)
            numbers.append(self._widened(quantity, number, chance))
            raised += self._warnings(quantity, number, numbers[-1], chance)
        whole = replace(answer, points=numbers) if answer.points else numbers[0]
        return replace(whole, warnings=[*answer.warnings, *raised])

    def _chance_for(self, quantity: Quantity) -> _Chance:
        """The mean over the replications that measured it, with their margins added as errors."""
        question = self._problem.first_failing_alike(quantity.question)
        measured = []
        for sources, measurements in zip(self._sources, self._measurements, strict=True):
            found = self._found.get(sources[quantity][0]) if quantity in sources else None
            own = found.chances.get(question) if found else None
            if chance := own or measurements.get(Quantity(question, is_failure=True)):
                measured.append(chance)
        if not measured:
            return _UNMEASURED if question in self._seen.points else _NONE_SEEN
        estimate = math.fsum(each.estimate for each in measured) / len(measured)
        margin = math.hypot(*(each.interval[1] - each.estimate for each in measured))
        # A count of plain hits has an interval that holds, however few they are.
        is_sound = all(each.hits or not each.faults for each in measured)
        return _Chance(estimate, min(estimate + margin / len(measured), 1.0), is_sound)

    def _level_of(self, quantity: Quantity) -> TailLevel | None:
        return level_of(self._problem.questions[quantity.question].spec, quantity.point)

    def _widened(
        self, quantity: Quantity, number: IntervalEstimate, chance: _Chance
    ) -> IntervalEstimate:
        if not (number.known and chance.upper_end):
            return number
        low, high = number.interval
        level = self._level_of(quantity)
        if not level:
            # The two estimates are independent or, from the same samples, move against each other.
            margin = math.hypot(high - number.estimate, chance.upper_end - chance.estimate)
            high = min(number.estimate + chance.estimate + margin, 1.0)
        elif level.sign > 0:
            high += self._shift(quantity, level, chance.upper_end)
        else:
            low -= self._shift(quantity, level, chance.upper_end)
        return replace(number, interval=(low, high))

    def _shift(self, quantity: Quantity, level: TailLevel, probability: float) -> float:
        """How far a quantile's outer end moves, in the first run that still has its samples."""
        sources = (each[quantity] for each in self._sources if quantity in each)
        run, place = next(((run, place) for run, place in sources if run.summaries), (None, 0))
        if not run or probability >= level.tail:
            return math.inf
        before, after = (self._with_tails_less(run, less)[place] for less in (0.0, probability))
        if not (before.known and after.known):
            return math.inf
        end = int(level.sign > 0)
        return max(level.sign * (after.interval[end] - before.interval[end]), 0.0)

    def _with_tails_less(self, run: Run, probability: float) -> list[IntervalEstimate]:
        assert isinstance(run.estimator, Watching)
        if (run, probability) not in self._shifted:
            self._shifted[run, probability] = run.estimator.numbers_with_tails_less(
                probability, run.summaries, self._problem.job.confidence
            )
        return self._shifted[run, probability]

    def _warnings(
        self, quantity: Quantity, plain: IntervalEstimate, wide: IntervalEstimate, chance: _Chance
    ) -> list[ResultWarning]:
        if chance.upper_end == 1 and not chance.is_sound:
            return [warnings.failures_unmeasured(is_open=True)]
        width, widened = (each.interval[1] - each.interval[0] for each in (plain, wide))
        matters = widened > (1 + _SHARE_THAT_MATTERS) * width
        matters = matters if plain.known else bool(chance.estimate)
        raised = [warnings.failures_matter(chance.estimate, chance.upper_end)] if matters else []
        if (matters and not chance.is_sound) or self._lacks_a_region(quantity, wide, chance):
            raised.append(warnings.failures_unmeasured(is_open=False))
        return raised

    def _lacks_a_region(self, quantity: Quantity, wide: IntervalEstimate, chance: _Chance) -> bool:
        """Whether a sample failed at a point that is far too likely for the interval."""
        points = self._seen.points_of(self._problem.first_failing_alike(quantity.question))
        if points is None:
            return False
        level = self._level_of(quantity)
        allowed_for = level.tail + chance.upper_end if level else wide.interval[1]
        half_space = special.ndtr(-np.linalg.norm(points, axis=0).min())
        return bool(half_space > _HALF_SPACE_OVER_REGION * allowed_for)
