"""What a job estimates, as the object that methods ask in place of the question's kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Graph, Node
from rarecast_spec.formula.operations.rules import lowest_if_nan
from rarecast_workers.distributions import Law
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.statistic import SamplingDesign, Statistic
from rarecast_workers.formulas.analysis.look_through import score_looking_through
from rarecast_workers.formulas.analysis.nans import is_nan
from rarecast_workers.formulas.analysis.score import Score
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.statistics.intervals import TailPlace


class ImportanceFunction(NamedTuple):
    """A score that rises toward an event, which splitting and cross-entropy climb."""

    event: Node
    score: Score


class Response(NamedTuple):
    """Arrays such that a small change of law moves an answer by that of E[terms], over E[divisors].

    With a condition, both means are given it, and both arrays are 0 outside it.
    """

    terms: Floats
    divisors: Floats | None
    """None for 1."""


@dataclass(frozen=True)
class Traits:
    """What kind of number an estimand is. None has a default, so a new kind must state each."""

    is_expectation: bool
    """Whether it is simply the mean of `output`, so that a sampler may weight that itself."""
    is_probability: bool
    """Whether it lies from 0 to 1, and so depends on events alone."""
    averages_output: bool
    """Whether it depends on how large `output` gets, so that a heavy tail can make it infinite."""
    has_scenarios: bool
    """Whether its first output is an event, from inside which the result shows draws."""


@dataclass(frozen=True)
class Estimand(ABC):
    """One quantity to estimate, as nodes of the model's graph. There is a class for each kind."""

    graph: Graph
    output: Node
    """The formula that it is about."""
    condition: Node | None
    """The event in `given`."""
    laws: Mapping[Node, Law] = field(default_factory=dict, compare=False)
    """Those of the variables that its scores may look through."""
    condition_probability: float = 1.0
    """Roughly that of `condition`, for a kind that needs it to tell how rare its samples are."""
    bounds_failures: bool = False
    """Whether a sample whose `output` is NaN counts as outside its event, and ends no job."""

    traits: ClassVar[Traits]

    @property
    @abstractmethod
    def outputs(self) -> tuple[Node, ...]:
        """The nodes that its statistic takes from each sample."""

    @property
    @abstractmethod
    def support(self) -> Node | None:
        """A formula that is 0 wherever a sample adds nothing, so that a proposal may skip those."""

    @property
    @abstractmethod
    def target_event(self) -> Node | None:
        """The event that samples should seek, if it can be named before sampling."""

    @abstractmethod
    def statistic(self, design: SamplingDesign, pilot: HighestDraws | None) -> Statistic:
        """Its estimator from samples of this design. With a `tail_probability` it gets a pilot."""

    @abstractmethod
    def log_optimal_density(self, outputs: Floats, weights: Floats) -> Floats:
        """log h for each weighted sample, where h times the model's law is the best proposal."""

    def log_density_of_the_rarest(self, outputs: Floats, weights: Floats) -> Floats:
        """The same for its rarest level alone, which tells how far some draws have got."""
        return self.log_optimal_density(outputs, weights)

    @abstractmethod
    def influences(self, outputs: Floats, weights: Floats) -> Floats:
        """A row for each number of the answer, whose error is about that of the row's mean."""

    @property
    def parts(self) -> "Sequence[Estimand]":
        """Those that each have a statistic: itself, unless it is `Several`."""
        return (self,)

    def part_at(self, number: int) -> "tuple[Estimand, slice, int]":
        """The part that gives a number, that part's outputs, and the number's place within it."""
        return self, slice(len(self.outputs)), number

    def response(self, outputs: Sequence[Floats], number: int, place: TailPlace | None) -> Response:
        """How one of its numbers moves with the law of the samples. A tail needs its place."""
        return Response(outputs[0], None)

    @property
    def are_probabilities(self) -> tuple[bool, ...]:
        """For each number of the answer, whether it is a probability."""
        return (self.traits.is_probability,) * max(len(self.thresholds), 1)

    @property
    def averaged(self) -> list[tuple[Node, Node | None]]:
        """The outputs whose large values matter, each with the condition under which they do."""
        return [(self.outputs[0], self.condition)] if self.traits.averages_output else []

    def events_sought(self, most: int) -> list[Node]:
        """Up to that many events, on whose probabilities the answer depends."""
        return []

    @cached_property
    def importance_function(self) -> ImportanceFunction | None:
        """The way to the target event."""
        event = self.target_event
        if not event:
            return None
        return ImportanceFunction(self.or_if_failed(event, 0), self.climbable(self.score_of(event)))

    def or_if_failed(self, value: Node, stand_in: float) -> Node:
        """The value, with a stand-in for a failed sample if it `bounds_failures`."""
        if not self.bounds_failures or self.output.is_constant:
            return value
        return self.graph.apply("where", is_nan(self.graph, self.output), stand_in, value)

    def climbable(self, score: Score) -> Score:
        """The score, in which a failed sample is the lowest if it `bounds_failures`."""
        if not self.bounds_failures:
            return score
        return replace(score, node=lowest_if_nan(self.graph, score.node))

    def distance_to(self, event: Node) -> Node:
        """How far the event's score is short of it, which is 0 inside it."""
        graph, score = self.graph, self.score_of(event)
        shortfall = graph.apply("subtract", graph.constant(score.target), score.node)
        return graph.apply("maximum", shortfall, graph.constant(0))

    def score_of(self, event: Node) -> Score:
        return score_looking_through(self.graph, event, self.laws)

    @property
    def nested_importance_function(self) -> ImportanceFunction | None:
        """The way through the target event to a rarer one within it, if that matters too."""
        return None

    @property
    def sign(self) -> float:
        """1 if it is about the upper tail of `output`, and -1 if about the lower."""
        return 1.0

    @property
    def tails(self) -> tuple[float, ...]:
        """The probability beyond each of its levels, if it has any."""
        return ()

    @property
    def tail_probability(self) -> float | None:
        """The probability of that tail, if the estimand fixes it and asks where the tail lies.

        Of several levels, it is the rarest one's.
        """
        return self.tails_aimed_at[0] if self.tails_aimed_at else None

    @property
    def tails_aimed_at(self) -> tuple[float, ...]:
        """That tail and a few likelier ones, such that proposals for them serve all its levels."""
        return ()

    def event_past(self, threshold: float) -> Node:
        """That a sample counts, and that `sign` x `output` is above a threshold."""
        comparison = "greater" if self.sign > 0 else "less"
        event = self.graph.apply(comparison, self.graph.exact(self.output), self.sign * threshold)
        return self.graph.apply("and", self.condition, event) if self.condition else event

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The values of `output` at which it asks for the probability of that tail."""
        return ()

    @property
    def reads_a_tail(self) -> bool:
        """Whether samples should seek large values of `sign` x `output`."""
        return bool(self.tail_probability or self.thresholds)

    @property
    def is_event_probability(self) -> bool:
        """Whether it is the probability of the event `output`, with no condition."""
        return self.traits.is_expectation and self.traits.is_probability


def log_density_for_events(events: list[Flags], weights: Floats) -> Floats:
    """log h for several events, which gives each the same share of the samples however rare."""
    log_h = np.full(weights.size, -np.inf)
    for event in events:
        if probability := weights[event].sum():
            log_h[event] = np.maximum(log_h[event], -math.log(probability))
    return log_h
