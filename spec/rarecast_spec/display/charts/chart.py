"""A chart: its words, its two axes, and the marks between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from rarecast_spec.display.digits import one_line

Numbers = Any
"""A list or an array. NaN is a gap, and an infinite number is at the chart's edge."""

Colour = Literal["answer", "event", "ordinary", "ink"] | int
"""A meaning, or a place among colours that only tell things apart."""

Direction = Literal["x", "y"]
Symbol = Literal["dot", "speck", "diamond", "cross", "up", "down", "left", "right"]

# About as many characters as fit across one chart.
_LONGEST_LABEL = 60
# A name beside a chart or in its legend takes its room from the marks.
_LONGEST_NAME = 28
# With fewer rows than this, each bar would be a slab.
_FEWEST_ROWS = 4


@dataclass(frozen=True)
class Axis:
    label: str = ""
    is_log: bool = False
    is_whole: bool = False
    """Whether only whole numbers mean anything."""
    is_percent: bool = False
    from_zero: bool = False
    limits: tuple[float, float] | None = None
    """From left to right, or from the bottom up. With none, it spans the marks."""
    names: Mapping[float, str] | None = None
    """Words for some places, which are then the only ticks."""


@dataclass(frozen=True)
class Series:
    """Some places, each perhaps with an interval `along` one axis."""

    x: Numbers
    y: Numbers
    colour: Colour = "answer"
    name: str = ""
    """For the legend."""
    interval: tuple[Numbers, Numbers] | None = None
    along: Direction = "y"
    labels: Sequence[str] | None = None
    """What each place is called, where the other axis does not say."""


@dataclass(frozen=True)
class Line(Series):
    """Its interval is a band."""

    style: Literal["solid", "thin", "dashed", "filled"] = "solid"


@dataclass(frozen=True)
class Points(Series):
    """Its intervals are whiskers."""

    symbol: Symbol = "dot"


@dataclass(frozen=True)
class Bars(Series):
    """Level bars from 0 to `x`, whose intervals are whiskers."""

    along: Direction = "x"


@dataclass(frozen=True)
class Rule:
    """A dashed line right across the chart, at a place on one axis."""

    axis: Direction
    at: float
    name: str
    colour: Colour = "ink"
    shaded: tuple[float, float] | None = None


@dataclass(frozen=True)
class Diagonal:
    """The dashed line on which the two axes are equal, with one side shaded."""

    through: float
    """A value on it that must be in view."""
    name: str
    is_shaded_above: bool
    colour: Colour = "event"


Mark = Line | Points | Bars | Rule | Diagonal


@dataclass(frozen=True)
class Chart:
    """With no marks, it is its words alone. All its words are plain text."""

    title: str
    marks: Sequence[Mark] = ()
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    notes: Sequence[str] = ()
    """Lines under the title."""


def with_note(chart: Chart, note: str) -> Chart:
    return replace(chart, notes=[*chart.notes, note])


def label(text: str) -> str:
    """A user's text, short enough for a title or an axis."""
    return one_line(text, _LONGEST_LABEL)


def short(name: str) -> str:
    """A user's name, short enough for a row or a legend."""
    return one_line(name, _LONGEST_NAME)


def rows(names: Sequence[str]) -> Axis:
    """An upright axis that gives each name a row, from 0 at the top."""
    margin = 0.5 + max(_FEWEST_ROWS - len(names), 0) / 2
    return Axis(limits=(len(names) - 1 + margin, -margin), names=dict(enumerate(names)))
