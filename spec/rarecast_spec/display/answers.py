"""The answers in a result, and which of their many parts are worth showing."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from rarecast_spec.display.digits import one_line
from rarecast_spec.results.result import (
    Answer,
    Contribution,
    DesignPoint,
    Point,
    PointsAt,
    Result,
    Sensitivity,
)

Item = TypeVar("Item")

POINT_NOUNS: dict[PointsAt | None, str] = {
    None: "at",
    "level": "level",
    "tail": "tail",
    "return_period": "return period",
    "index": "item",
}
"""The word before a point's `at`."""

# Enough to tell labels apart, and short enough to leave room for the numbers beside them.
LONGEST_NAME = 40


class Variable(NamedTuple):
    """One coordinate of a design point."""

    name: str
    value: float | None
    importance_factor: float | None


def answers_of(result: Result) -> list[tuple[str | None, Result | Answer]]:
    """Each question's name and answer. A job's one `estimate` has no name."""
    return list(result.estimates.items()) if result.estimates else [(None, result)]


def is_a_probability(answer: Result | Answer) -> bool:
    """A result from before they held their question tells only by its reliability index."""
    if answer.question:
        return answer.question.kind in ("probability", "cdf", "survival")
    return any(each.reliability_index is not None for each in [answer, *(answer.points or ())])


def place_of(points_at: PointsAt | None, at: float, label: str | None) -> str:
    """Which point it is, as in `level 0.99`."""
    return one_line(label, LONGEST_NAME) if label else f"{POINT_NOUNS[points_at]} {exactly(at)}"


def exactly(at: float) -> str:
    """With all that a float keeps of what was typed: two levels may differ in the twelfth nine."""
    return f"{at:.15g}"


def explained(answer: Result | Answer) -> list[tuple[str, Result | Answer | Point]]:
    """The answer or the points that have contributions or sensitivities, each with its place."""
    points = [point for point in answer.points or () if point.contributions or point.sensitivities]
    found: list[tuple[str, Result | Answer | Point]] = [
        (place_of(answer.points_at, point.at, point.label), point) for point in points
    ]
    return [("", answer), *found] if answer.contributions or answer.sensitivities else found


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many items, evenly spaced, with the last and then the first among them."""
    if len(items) <= most:
        return list(items)
    last = len(items) - 1
    return [items[last - n * last // max(most - 1, 1)] for n in reversed(range(most))]


def largest_contributions(
    contributions: Sequence[Contribution], most: int
) -> tuple[list[Contribution], float]:
    """The largest in size, whatever their sign, and the sum of the others."""
    ranked = sorted(contributions, key=lambda part: -abs(part.estimate))
    return ranked[:most], sum(part.estimate for part in ranked[most:])


def largest_sensitivities(sensitivities: Sequence[Sensitivity], most: int) -> list[Sensitivity]:
    """By the size of the elasticity, which has no unit, and then by that of the derivative."""
    return heapq.nlargest(
        most, sensitivities, key=lambda each: (abs(each.elasticity or 0), abs(each.estimate))
    )


def likeliest_regions(answer: Result | Answer, most: int) -> list[tuple[int, DesignPoint]]:
    """The design points with the largest shares, each with its number from 1."""
    numbered = enumerate(answer.design_points or (), 1)
    return heapq.nlargest(most, numbered, key=lambda each: each[1].share)


def variables_of(point: DesignPoint) -> list[Variable]:
    """A variable for each number, and for each item of a vector."""
    values, factors = dict(_by_item(point.values)), dict(_by_item(point.importance_factors))
    return [Variable(name, values.get(name), factors.get(name)) for name in values | factors]


def most_important(point: DesignPoint, most: int) -> tuple[list[Variable], list[Variable]]:
    """The variables with the largest importance factors, and the others."""
    ranked = sorted(variables_of(point), key=lambda each: -(each.importance_factor or 0))
    return ranked[:most], ranked[most:]


def _by_item(entries: dict[str, float | list[float]]) -> Iterator[tuple[str, float]]:
    for name, value in entries.items():
        if isinstance(value, list):
            yield from ((f"{name}[{index}]", item) for index, item in enumerate(value))
        else:
            yield name, value
