"""What a picture must know of a job, beside its answers."""

from typing import Any, Literal

from pydantic import Field

from rarecast_spec.results.report import Report

Tie = tuple[str, str]
"""Two variables that depend on each other, each as a name or as an item such as `X[0]`."""


class Comparison(Report):
    """One inequality of an event. `left` is a formula, and `right` a formula or a number."""

    left: str
    operator: Literal["<", "<=", ">", ">="]
    right: float | str


class Barrier(Report):
    """A constant `level` that a question holds a path against, in the comparison `formula`.

    `path` is an entry or a formula. `component` is the part of a chain's or a queue's state.
    """

    formula: str
    path: str
    component: str | None
    level: float


class Outline(Report):
    """The thresholds of a question, and how the entries that it reads are related.

    `comparisons` are all of an event that is made of one or two inequalities. `in_event` has the
    value, in each of the scenarios' draws, of those formulas of the comparisons and barriers that
    follow from the draws. `grids` has the first and last time of each path on an even grid.
    """

    comparisons: list[Comparison] = Field([])
    barriers: list[Barrier] = Field([])
    in_event: dict[str, list[Any]] = Field({})
    ties: list[Tie] = Field([])
    grids: dict[str, tuple[float, float]] = Field({})
