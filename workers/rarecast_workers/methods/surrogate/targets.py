"""The formulas that a surrogate learns, and the regions that its samples must fill."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.cut_sets import Gates
from rarecast_workers.algorithms.margins import margins_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.sampling.suitability import Unsuited

# Each margin takes a Gaussian process of its own. An event with more is learnt by its one score.
_MOST_MARGINS = 8
# Regions for this many points of one curve or tail serve those between them too.
_MOST_LEVELS = 8

_WHAT_IT_SERVES = "it serves probabilities, curves, quantiles and shortfalls, with no `given`"
_ONE_MARGIN = Gates(1, [])


@dataclass(frozen=True)
class Target:
    """The region in which some gates hold, over the learnt formulas, which pass a threshold."""

    gates: Gates = _ONE_MARGIN
    threshold: float = 0.0
    tail: float | None = None
    """The region's probability, if that is given and its threshold is to be found."""

    def depths(self, values: Floats) -> Floats:
        """How far inside some calls lie, from their rows of true values."""
        return self.gates.score(values.T - self.threshold)

    def holds_at(self, values: Floats) -> Flags:
        return self.depths(values) >= 0


@dataclass(frozen=True)
class Goal:
    """What a problem asks of a surrogate: an event's margins, or a formula's upper tail."""

    formulas: list[Node]
    targets: list[Target]

    @classmethod
    def of(cls, problem: Problem) -> "Goal":
        """Raises `Unsuited` for a question that is not about a region."""
        return problem.once(_goal_of, lambda: _goal_of(problem))


def _goal_of(problem: Problem) -> Goal:
    estimand = problem.estimand
    if estimand.condition or len(estimand.parts) > 1:
        raise Unsuited(_WHAT_IT_SERVES)
    if estimand.is_event_probability:
        margins, gates = margins_of(estimand.output, problem, _MOST_MARGINS)
        return Goal(margins, [Target(gates)])
    thresholds = [estimand.sign * each for each in estimand.thresholds]
    targets = [Target(threshold=each) for each in _spread(thresholds)]
    targets += [Target(tail=each) for each in _spread(estimand.tails)]
    if not targets:
        raise Unsuited(_WHAT_IT_SERVES)
    negative = problem.graph.apply("negative", estimand.output)
    return Goal([estimand.output if estimand.sign > 0 else negative], targets)


def _spread(values: Sequence[float]) -> list[float]:
    """Some of them, evenly spread from the least to the greatest."""
    rising = sorted(set(values))
    places = np.linspace(0, len(rising) - 1, min(len(rising), _MOST_LEVELS)).round()
    return [float(rising[int(place)]) for place in places]
