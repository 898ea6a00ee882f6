"""The single numbers that a job's questions ask for."""

from collections.abc import Sequence
from typing import NamedTuple

from rarecast_spec.job.estimates import Estimate
from rarecast_spec.job.questions import Question


class Quantity(NamedTuple):
    """A question by its place in the job, and one of its points if it has several."""

    question: int
    point: int | None = None
    is_condition: bool = False
    """Whether it stands for the probability of that question's `given`."""
    is_failure: bool = False
    """Whether it stands for the probability that the question's formula is NaN."""


def quantities_of(questions: Sequence[Question], question: int) -> list[Quantity]:
    points = questions[question].points
    return [Quantity(question, point) for point in (range(len(points)) if points else [None])]


class TailLevel(NamedTuple):
    """A quantile, or the shortfall beyond it, as one of the upper tail of `sign` x a subject."""

    tail: float
    sign: float
    is_shortfall: bool


def level_of(spec: Estimate, point: int | None) -> TailLevel | None:
    """The level of a quantity, if it has one. A quantile is of whichever tail is the smaller."""
    field = spec.points_field
    if field is None or field == "at":
        return None
    given = float(getattr(spec, field) if point is None else getattr(spec, field)[point])
    above = {"level": 1 - given, "tail": given, "return_period": 1 / given}[field]
    below = given if field == "level" else 1 - above
    is_shortfall = spec.kind == "expected_shortfall"
    is_lower = spec.side == "lower" if is_shortfall else below < 0.5
    return TailLevel(below, -1.0, is_shortfall) if is_lower else TailLevel(above, 1.0, is_shortfall)
