"""The formulas that a surrogate learns, and the regions that its samples must fill."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.cut_sets import Gates
from rarecast_workers.algorithms.margins import margins_of
from rarecast_workers.estimands.quantities import level_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.sampling.suitability import Unsuited

# Each margin takes a Gaussian process of its own. An event with more is learnt by its one score.
_MOST_MARGINS = 8
# Regions for this many points of one curve or tail serve those between them too.
_MOST_LEVELS = 4
# Each target takes its own share of the calls, and its own arithmetic.
_MOST_TARGETS = 12

ONE_MARGIN = Gates(1, [])


@dataclass(frozen=True)
class Target:
    """The region in which some gates hold, over some learnt formulas that pass a threshold."""

    formulas: tuple[int, ...]
    """Their places among those that are learnt."""
    gates: Gates = ONE_MARGIN
    threshold: float = 0.0
    tail: float | None = None
    """The region's probability, if that is given and its threshold is to be found."""

    def depths(self, values: Floats) -> Floats:
        """How far inside some calls lie, from their rows of true values."""
        return self.gates.score(values.T[list(self.formulas)] - self.threshold)

    def holds_at(self, values: Floats) -> Flags:
        return self.depths(values) >= 0


@dataclass(frozen=True)
class Goal:
    """What a problem asks of a surrogate."""

    formulas: list[Node]
    targets: list[Target]

    @classmethod
    def of(cls, problem: Problem) -> "Goal":
        """Raises `Unsuited` for a question that is not about a region."""
        return problem.once(cls, lambda: _goal_of(problem))

    def place_of(self, subject: Node, sign: float, problem: Problem) -> int:
        return self.formulas.index(_signed(subject, sign, problem))


def _signed(subject: Node, sign: float, problem: Problem) -> Node:
    """The formula whose upper tail is that side's of a subject."""
    return subject if sign > 0 else problem.graph.apply("negative", subject)


def _goal_of(problem: Problem) -> Goal:
    places: dict[Node, int] = {}
    targets = []
    thresholds: dict[Node, list[float]] = {}
    tails: dict[Node, list[float]] = {}

    def place_of(formula: Node) -> int:
        return places.setdefault(formula, len(places))

    for quantity in problem.variant.quantities:
        _, spec, subject, condition, _ = problem.questions[quantity.question]
        if quantity.is_condition or (spec.kind == "probability" and not condition):
            margins, gates = margins_of(condition or subject, problem, _MOST_MARGINS)
            targets.append(Target(tuple(map(place_of, margins)), gates))
        elif condition or spec.kind == "mean":
            raise Unsuited("it serves probabilities, curves and tails, with no `given`")
        elif level := level_of(spec, quantity.point):
            tails.setdefault(_signed(subject, level.sign, problem), []).append(level.tail)
        else:
            assert spec.at
            sign = 1 if spec.kind == "survival" else -1
            thresholds.setdefault(_signed(subject, sign, problem), []).append(
                sign * spec.at[quantity.point or 0]
            )
    for formula, values in thresholds.items():
        targets += [Target((place_of(formula),), threshold=each) for each in _spread(values)]
    for formula, values in tails.items():
        targets += [Target((place_of(formula),), tail=each) for each in _spread(values)]
    if len(targets) > _MOST_TARGETS:
        raise Unsuited(f"it serves up to {_MOST_TARGETS} events and levels at once")
    return Goal(list(places), targets)


def _spread(values: Sequence[float]) -> list[float]:
    """Some of them, evenly spread from the least to the greatest."""
    rising = sorted(set(values))
    places = np.linspace(0, len(rising) - 1, min(len(rising), _MOST_LEVELS)).round()
    return [float(rising[int(place)]) for place in places]
