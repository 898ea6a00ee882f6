"""An answer that has points: a curve, a list of levels, or the items of a vector's mean."""

import sys
from typing import Any

import numpy as np

from rarecast_spec.display.answers import place_of
from rarecast_spec.display.charts.chart import Axis, Chart, Mark, Points, label, rows, short
from rarecast_spec.display.charts.figures import (
    MOST_MARKED_POINTS,
    Figures,
    curve,
    curve_of_probabilities,
    figures_of,
    in_rows,
    not_reached,
    spans,
)
from rarecast_spec.results.result import Answer, Point, PointsAt, Result

# Past this ratio of last to first, a linear axis would crowd the first values together.
_LOG_RATIO = 100
# As many names as fit down one chart.
_MOST_NAMED_ITEMS = 20


def chart_of(answer: Result | Answer) -> Chart:
    points = sorted(answer.points or (), key=lambda point: point.at)
    at, points_at = np.array([point.at for point in points]), answer.points_at
    figures = figures_of((point.estimate, point.interval) for point in points)
    subject = label(answer.question.formula) if answer.question else ""
    if points_at == "index" and len(points) <= _MOST_NAMED_ITEMS:
        return _named_items(points, figures)
    places, across = places_of(at, points_at), axis_of(at, points_at, subject)
    labels = [place_of(points_at, point.at, point.label) for point in points]
    missing = not_reached(places, figures)
    if points_at is None:
        marks = curve_of_probabilities(places, figures) + missing
        return Chart("The curve and its intervals", marks, across, Axis("probability", is_log=True))
    if points_at == "index":
        dots = items(places, figures, labels=labels)
        return Chart("The mean of each item", [dots, *missing], across, Axis("mean"))
    lines: list[Mark] = []
    for colour, (side, chosen) in enumerate(sides_of(at, points_at).items()):
        own = [text for text, is_chosen in zip(labels, chosen, strict=True) if is_chosen]
        lines += curve(places[chosen], figures.only(chosen), colour or "answer", side, own)
    up = Axis(subject or "estimate")
    return Chart("By return period, with its interval", lines + missing, across, up)


def places_of(at: Any, points_at: PointsAt | None) -> Any:
    """Where the points go along the axis. A level goes by the period of its nearer tail."""
    if points_at == "level":
        at = np.minimum(at, 1 - at)
    return np.minimum(1 / at, sys.float_info.max) if points_at in ("level", "tail") else at


def sides_of(at: Any, points_at: PointsAt | None) -> dict[str, Any]:
    """Which points each line joins. Levels under one half have a line of their own."""
    if points_at != "level" or at.min() >= 0.5:
        return {"": np.full(at.size, True)}
    if at.max() <= 0.5:
        return {"lower tail": at <= 0.5}
    return {"upper tail": at >= 0.5, "lower tail": at <= 0.5}


def axis_of(at: Any, points_at: PointsAt | None, subject: str = "") -> Axis:
    """The one that `places_of` measures."""
    if points_at is None:
        return Axis(subject or "level", is_log=spans(at, _LOG_RATIO))
    if points_at == "index":
        return Axis("item", is_whole=True)
    return Axis("return period (1 / tail probability)", is_log=True)


def items(places: Any, figures: Figures, **style: Any) -> Points:
    """No line joins them, as neighbours may have nothing in common."""
    style["symbol"] = "dot" if places.size <= MOST_MARKED_POINTS else "speck"
    return Points(places, figures.estimates, interval=figures.interval, **style)


def _named_items(points: list[Point], figures: Figures) -> Chart:
    marks = in_rows(figures, "not reached")
    names = [short(point.label or f"{point.at:g}") for point in points]
    return Chart("The mean of each item", marks, Axis("mean"), rows(names))
