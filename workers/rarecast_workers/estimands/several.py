"""Several estimands from the same samples, as one whose answer has a point for each number.

Each is as unbiased as it would be alone, and has its own interval and warnings. Methods and their
checks see the influences of all, so samples are held to serve each, and the stop waits for each.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_spec.results.result import Diagnostics
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.estimand import Estimand, ImportanceFunction, Traits
from rarecast_workers.estimands.statistic import Accumulator, SamplingDesign, Statistic
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.intervals import IntervalEstimate, joined

# Each averaged output costs a search for its branches. Past this many items of one vector, the
# branches of their sum stand for them all.
_MOST_ITEMS_APART = 8


@dataclass(frozen=True)
class Several(Estimand):
    """Its own `output` is that of the first member, which leads if any does."""

    members: tuple[Estimand, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, members: Sequence[Estimand]) -> "Several":
        first = members[0]
        is_shared = all(each.condition is first.condition for each in members)
        is_led = is_shared and not any(each.tail_probability for each in members)
        condition = first.condition if is_led else None
        return cls(first.graph, first.output, condition, first.laws, members=tuple(members))

    @cached_property
    def traits(self) -> Traits:  # type: ignore[override]
        return Traits(
            is_expectation=False,
            is_probability=all(self.are_probabilities),
            averages_output=any(each.traits.averages_output for each in self.members),
            has_scenarios=False,
        )

    @property
    def parts(self) -> Sequence[Estimand]:
        return self.members

    def part_at(self, number: int) -> tuple[Estimand, slice, int]:
        return self._parts_by_number[number]

    @cached_property
    def _parts_by_number(self) -> list[tuple[Estimand, slice, int]]:
        rows = _runs_of([len(each.outputs) for each in self.members])
        return [
            (each, own, number)
            for each, own in zip(self.members, rows, strict=True)
            for number in range(len(each.are_probabilities))
        ]

    @property
    def are_probabilities(self) -> tuple[bool, ...]:
        return tuple(flag for each in self.members for flag in each.are_probabilities)

    @cached_property
    def outputs(self) -> tuple[Node, ...]:
        return tuple(node for each in self.members for node in each.outputs)

    @property
    def support(self) -> Node | None:
        return self.condition

    @property
    def target_event(self) -> Node | None:
        """Samples have somewhere to go only if all the members have one condition."""
        return self.condition

    @property
    def nested_importance_function(self) -> ImportanceFunction | None:
        return self.members[0].nested_importance_function if self.condition else None

    @cached_property
    def averaged(self) -> list[tuple[Node, Node | None]]:
        averaging = [each for each in self.members if each.traits.averages_output]
        items = Counter(each.output.args[0] for each in averaging if each.output.is_view)
        averaged = []
        for each in averaging:
            if each.output.is_view and items[each.output.args[0]] > _MOST_ITEMS_APART:
                averaged.append((self.graph.apply("sum", each.output.args[0]), each.condition))
            else:
                averaged += each.averaged
        return list(dict.fromkeys(averaged))

    def events_sought(self, most: int) -> list[Node]:
        events = dict.fromkeys(event for each in self.members for event in each.events_sought(most))
        return list(events)[: max(most, 2)]

    def statistic(self, design: SamplingDesign, pilot: HighestDraws | None) -> Statistic:
        raise TypeError("each of its parts has a statistic, and `JointStatistic` joins those")

    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        """The largest of the members' own, each scaled to a mean of 1."""
        log_h = np.full(weights.size, -np.inf)
        for each, own in self._with_own_rows(outputs):
            own_log_h = each.log_optimal_density(own, weights)
            if mean := np.exp(own_log_h) @ weights:
                log_h = np.fmax(log_h, own_log_h - np.log(mean))
        return log_h

    def influences(self, outputs: Floats, weights: Floats) -> Floats:
        return np.vstack(
            [each.influences(own, weights) for each, own in self._with_own_rows(outputs)]
        )

    def _with_own_rows(self, outputs: Floats) -> list[tuple[Estimand, Floats]]:
        rows = _runs_of([len(each.outputs) for each in self.members])
        return [(each, outputs[own]) for each, own in zip(self.members, rows, strict=True)]


def _runs_of(widths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]


@dataclass(frozen=True)
class JointStatistic(Statistic):
    """The members' statistics, each on its own run of the outputs."""

    statistics: tuple[Statistic, ...]
    widths: tuple[int, ...]
    """How many outputs each takes."""

    def with_tails_less(self, probability: float) -> "JointStatistic":
        statistics = tuple(each.with_tails_less(probability) for each in self.statistics)
        return replace(self, statistics=statistics)

    def accumulator(self) -> Accumulator:
        return _JointAccumulator(self)

    def estimate(self, summary: "_JointSummary", confidence: float) -> IntervalEstimate:
        pairs = zip(self.statistics, summary.parts, strict=True)
        answers = [statistic.estimate(part, confidence) for statistic, part in pairs]
        return joined([point for answer in answers for point in answer.numbers])

    def member_at(
        self, number: int, summary: "_JointSummary", confidence: float
    ) -> tuple[Statistic, Any, int]:
        """The statistic and the summary that give one of its numbers, and its place there."""
        for statistic, part in zip(self.statistics, summary.parts, strict=True):
            if number < (count := len(statistic.estimate(part, confidence).numbers)):
                return statistic, part, number
            number -= count
        raise IndexError(number)

    def diagnostics(self, summary: "_JointSummary") -> Diagnostics:
        return Diagnostics()


@dataclass(frozen=True)
class _JointSummary:
    parts: tuple[Any, ...]

    def __add__(self, other: "_JointSummary") -> "_JointSummary":
        return _JointSummary(tuple(a + b for a, b in zip(self.parts, other.parts, strict=True)))


class _JointAccumulator(Accumulator):
    def __init__(self, joint: JointStatistic) -> None:
        self._rows = _runs_of(joint.widths)
        self._accumulators = [statistic.accumulator() for statistic in joint.statistics]
        self._next = 0
        """The first that has yet to take the block. A refused block is mended and comes again."""

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        for number in range(self._next, len(self._rows)):
            if not self._accumulators[number].add(outputs[self._rows[number]], weights):
                self._next = number
                return False
        self._next = 0
        return True

    def summary(self, count: int) -> _JointSummary:
        return _JointSummary(tuple(part.summary(count) for part in self._accumulators))
