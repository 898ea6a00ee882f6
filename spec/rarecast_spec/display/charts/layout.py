"""A chart made ready to draw, so that every way of drawing it shows the same."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.display.charts.chart import (
    Bars,
    Chart,
    Diagonal,
    Direction,
    Line,
    Mark,
    Points,
    Rule,
    Series,
    Symbol,
)
from rarecast_spec.display.charts.scales import Scale, scale_of

# Far outside any chart in its own unit, and still a double when it is turned into pixels.
_FAR_OFF = 1e150
# A rule has this many places, so that a pointer anywhere along it is near one.
_PLACES_OF_A_RULE = 60
_ARROWS: dict[Direction, tuple[Symbol, Symbol]] = {"x": ("left", "right"), "y": ("down", "up")}


class Placed(NamedTuple):
    """A mark in its scales' units, with no rule and nothing infinite, and the mark it came from."""

    mark: Series
    source: Mark | None


class Layout(NamedTuple):
    x: Scale
    y: Scale
    marks: list[Placed]


@np.errstate(all="ignore")
def layout_of(chart: Chart) -> Layout:
    scales: dict[Direction, Scale] = {
        "x": scale_of(chart.x, "x", _values_on("x", chart)),
        "y": scale_of(chart.y, "y", _values_on("y", chart)),
    }
    placed = []
    for mark in chart.marks:
        if isinstance(mark, Rule):
            placed.append(Placed(_as_line(mark, scales), mark))
        elif isinstance(mark, Diagonal):
            placed.append(Placed(_in_scales(_diagonal(mark, scales["x"]), scales), mark))
        else:
            placed.append(Placed(_in_scales(mark, scales), mark))
            placed += [Placed(_in_scales(each, scales), None) for each in _open_ends(mark)]
    return Layout(scales["x"], scales["y"], placed)


def _values_on(axis: Direction, chart: Chart) -> Any:
    values: list[Any] = [[]]
    for mark in chart.marks:
        if isinstance(mark, Rule):
            values += [[mark.at, *(mark.shaded or ())]] if mark.axis == axis else []
        elif isinstance(mark, Diagonal):
            values.append([mark.through])
        elif mark.along == axis:
            base = [0] if isinstance(mark, Bars) else []
            values += [getattr(mark, axis), *(mark.interval or ()), base]
        else:
            values.append(getattr(mark, axis))
    return np.concatenate([np.asarray(each, float) for each in values])


def _in_scales(mark: Series, scales: dict[Direction, Scale]) -> Series:
    def placed(axis: Direction, values: Any) -> Any:
        places = scales[axis].places(values)
        return places if scales[axis].is_log else np.clip(places, -_FAR_OFF, _FAR_OFF)

    x, y = placed("x", mark.x), placed("y", mark.y)
    if isinstance(mark, Points):
        # Points are drawn whole at an edge, so nothing else would hide those past it.
        x = np.where(scales["x"].holds(x) & scales["y"].holds(y), x, np.nan)
    if not mark.interval:
        return replace(mark, x=x, y=y)
    low, high = (placed(mark.along, end) for end in mark.interval)
    return replace(mark, x=x, y=y, interval=(low, high))


def _open_ends(mark: Series) -> Iterator[Points]:
    """An arrowhead at the chart's edge for each end of an interval that has no bound."""
    if not isinstance(mark, Points | Bars):
        return
    names = "no lower bound", "no upper bound"
    for ends, arrow, name in zip(mark.interval or (), _ARROWS[mark.along], names, strict=False):
        if (is_open := np.isinf(ends)).any():
            x, y = (ends, mark.y) if mark.along == "x" else (mark.x, ends)
            yield Points(np.array(x)[is_open], np.array(y)[is_open], "event", name, symbol=arrow)


def _as_line(rule: Rule, scales: dict[Direction, Scale]) -> Line:
    own, other = scales[rule.axis], scales["y" if rule.axis == "x" else "x"]
    across = _right_along(other)

    def level(value: float) -> Any:
        return own.places(np.full(across.size, value))

    x, y = (level(rule.at), across) if rule.axis == "x" else (across, level(rule.at))
    band = (level(rule.shaded[0]), level(rule.shaded[1])) if rule.shaded else None
    return Line(x, y, rule.colour, rule.name, band, rule.axis, style="dashed")


def _diagonal(diagonal: Diagonal, across: Scale) -> Line:
    equal = across.unit.undo(_right_along(across))
    side = equal, np.full(equal.size, np.inf if diagonal.is_shaded_above else -np.inf)
    return Line(equal, equal, diagonal.colour, diagonal.name, side, style="dashed")


def _right_along(scale: Scale) -> Any:
    first, last = scale.limits
    return (np.geomspace if scale.is_log else np.linspace)(first, last, _PLACES_OF_A_RULE)


def legend_of(layout: Layout) -> list[Series]:
    """The first mark of each name. Ordinary draws need no name if they are alone."""
    first: dict[str, Series] = {}
    for mark, _ in layout.marks:
        if mark.name:
            first.setdefault(mark.name, mark)
    named = list(first.values())
    return [] if [mark.colour for mark in named] == ["ordinary"] else named
