"""Estimates with intervals as arrays, where a figure may be missing and an end may be open."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.display.charts.chart import Colour, Line, Mark, Numbers, Points
from rarecast_spec.results.result import NO_BOUND

# Past this many, the marks of single points hide the line through them.
MOST_MARKED_POINTS = 50


class Figures(NamedTuple):
    """NaN if missing, and infinite if open."""

    estimates: Any
    lows: Any
    highs: Any

    @property
    def interval(self) -> tuple[Any, Any]:
        return self.lows, self.highs

    def only(self, chosen: Any) -> "Figures":
        return Figures(*(each[chosen] for each in self))


def figures_of(rows: Iterable[tuple[float | None, tuple[float, float] | None]]) -> Figures:
    table = np.array([(value, *(ends or (None, None))) for value, ends in rows], float)
    is_open = np.abs(table) == NO_BOUND
    return Figures(*np.where(is_open, np.copysign(np.inf, table), table).reshape(-1, 3).T)


def curve(
    places: Numbers,
    figures: Figures,
    colour: Colour = "answer",
    name: str = "",
    labels: list[str] | None = None,
    is_dashed: bool = False,
) -> list[Mark]:
    """A line with its band. A few points have whiskers too, as one alone has no band."""
    common = places, figures.estimates, colour
    style: Any = "dashed" if is_dashed else "solid"
    line = Line(*common, name, figures.interval, labels=labels, style=style)
    if len(places) > MOST_MARKED_POINTS:
        return [line]
    return [line, Points(*common, name, figures.interval, labels=labels)]


def curve_of_probabilities(
    places: Any, figures: Figures, colour: Colour = "answer", name: str = ""
) -> list[Mark]:
    """A log scale has no place for 0, so a point with no hit is shown by its upper bound."""
    is_unseen = figures.estimates <= 0
    marks = curve(places[~is_unseen], figures.only(~is_unseen), colour, name)
    if is_unseen.any():
        bounds = places[is_unseen], figures.highs[is_unseen]
        marks.append(Points(*bounds, "event", "no hit: an upper bound", symbol="down"))
    return marks


def not_reached(places: Any, figures: Figures, name: str = "not reached") -> list[Mark]:
    """A cross at the bottom for each place that has no estimate."""
    missing = places[np.isnan(figures.estimates)]
    bottom = np.full(missing.size, -np.inf)
    return [Points(missing, bottom, "event", name, symbol="cross")] if missing.size else []


def in_rows(figures: Figures, if_missing: str) -> list[Mark]:
    """A row for each estimate, or a cross of that name at the left edge if there is none."""
    places = np.arange(len(figures.estimates))
    marks: list[Mark] = [Points(figures.estimates, places, interval=figures.interval, along="x")]
    if (missing := places[np.isnan(figures.estimates)]).size:
        edge = np.full(missing.size, -np.inf)
        marks.append(Points(edge, missing, "event", if_missing, along="x", symbol="cross"))
    return marks


def spans(values: Numbers, ratio: float) -> bool:
    """Whether all are positive, and the largest over `ratio` times the least. NaN is ignored."""
    return bool(0 < ratio * np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=0))
