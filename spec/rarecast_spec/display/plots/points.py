"""An answer that has points: a curve, a list of levels, or the items of a vector's mean."""

import sys
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rarecast_spec.display.plots.intervals import closed, draw_across, figures_of, mark_at_edge
from rarecast_spec.display.plots.picture import name_lines, short
from rarecast_spec.display.plots.units import Unit, unit_on
from rarecast_spec.results.result import Point, PointsAt

# Past this ratio of last to first, a linear axis would crowd the first values together.
_LOG_RATIO = 100
# As many names as fit down one panel.
_MOST_NAMED_ITEMS = 20
# Past this many, the marks of single points hide the line through them.
_MOST_MARKED_POINTS = 50


def draw(points: list[Point], points_at: PointsAt | None, axes: Axes) -> None:
    points = sorted(points, key=lambda point: point.at)
    at = np.array([point.at for point in points])
    figures = figures_of((point.estimate, point.interval) for point in points)
    if points_at == "index" and len(points) <= _MOST_NAMED_ITEMS:
        _named_items([short(point.label or f"{point.at:g}") for point in points], figures, axes)
        return
    places = set_axis(axes, at, points_at)(places_of(at, points_at))
    if points_at is None:
        _curve(places, figures, axes)
    elif points_at == "index":
        draw_items(axes, at, unit_on(axes.yaxis, figures)(figures), "C0")
        axes.set(title="The mean of each item", ylabel="mean and its interval")
    else:
        _return_levels(at, points_at, figures, axes)
    mark_at_edge(axes, places[np.isnan(figures[0])], 0, "x", "not reached")
    mark_at_edge(axes, places[np.isinf(figures[1])], 0, "v", "no lower bound")
    mark_at_edge(axes, places[np.isinf(figures[2])], 1, "^", "no upper bound")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)


def places_of(at: np.ndarray, points_at: PointsAt | None) -> np.ndarray:
    """Where the points go along the axis. A level goes by the period of its nearer tail."""
    if points_at == "level":
        at = np.minimum(at, 1 - at)
    return np.minimum(1 / at, sys.float_info.max) if points_at in ("level", "tail") else at


def sides_of(at: np.ndarray, points_at: PointsAt | None) -> dict[str, np.ndarray]:
    """Which points each line joins. Levels under one half have a line of their own."""
    if points_at != "level" or at.min() >= 0.5:
        return {"": np.full(at.size, True)}
    if at.max() <= 0.5:
        return {"lower tail": at <= 0.5}
    return {"upper tail": at >= 0.5, "lower tail": at <= 0.5}


def set_axis(axes: Axes, at: np.ndarray, points_at: PointsAt | None) -> Unit:
    """Gives the axis that `places_of` measures its name and its scale, and returns its unit."""
    if points_at is None:
        is_wide = 0 < _LOG_RATIO * at.min() < at.max()
        axes.set(xlabel="level", xscale="log" if is_wide else "linear")
    elif points_at == "index":
        axes.set(xlabel="item")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axes.set(xlabel="return period", xscale="log")
    return unit_on(axes.xaxis, at)


def draw_with_band(axes: Axes, places: np.ndarray, figures: np.ndarray, **style: Any) -> None:
    """A line through the estimates. A few points have bars too, as one alone has no band."""
    estimates, lows, highs = closed(figures)
    are_few = places.size <= _MOST_MARKED_POINTS
    (line,) = axes.plot(places, estimates, marker="." if are_few else "", **style)
    axes.fill_between(places, lows, highs, color=line.get_color(), alpha=0.25, linewidth=0)
    if are_few:
        axes.vlines(places, lows, highs, color=line.get_color())


def draw_items(axes: Axes, places: np.ndarray, figures: np.ndarray, colour: str) -> None:
    """A dot and a bar for each. No line joins them, as neighbours may have nothing in common."""
    estimates, lows, highs = closed(figures)
    axes.vlines(places, lows, highs, color=colour, alpha=0.5, linewidth=1)
    size = 6 if places.size <= _MOST_MARKED_POINTS else 3
    axes.plot(places, estimates, ".", color=colour, markersize=size)


def _curve(at: np.ndarray, figures: np.ndarray, axes: Axes) -> None:
    # A log scale fails if it has no positive value to show.
    axes.set_yscale("log" if (figures[2] > 0).any() else "linear")
    estimates, lows, highs = unit_on(axes.yaxis, figures)(figures)
    seen, unseen = estimates > 0, estimates <= 0
    axes.fill_between(at[seen], lows[seen], highs[seen], alpha=0.25, linewidth=0)
    axes.errorbar(
        at[seen], estimates[seen], np.abs([lows - estimates, highs - estimates])[:, seen], fmt=".-"
    )
    if unseen.any():
        axes.plot(at[unseen], highs[unseen], "v", color="C3", label="no hit: an upper bound")
    axes.set(title="The curve and its intervals", ylabel="probability")


def _return_levels(at: np.ndarray, points_at: PointsAt, figures: np.ndarray, axes: Axes) -> None:
    places, figures = places_of(at, points_at), unit_on(axes.yaxis, figures)(figures)
    for side, chosen in sides_of(at, points_at).items():
        draw_with_band(axes, places[chosen], figures[:, chosen], label=side)
    axes.set(title="By return period, with its interval", ylabel="estimate")
    axes.grid(color="0.9")


def _named_items(names: list[str], figures: np.ndarray, axes: Axes) -> None:
    places, figures = name_lines(axes, names), unit_on(axes.xaxis, figures)(figures)
    axes.plot(figures[0], places, "o", markersize=4)
    draw_across(axes, places, figures, "C0")
    for place in places[np.isnan(figures[0])]:
        axes.text(
            0.02,
            place,
            "not reached",
            color="C3",
            va="center",
            transform=axes.get_yaxis_transform(),
        )
    axes.grid(axis="y", color="0.9")
    axes.set(title="The mean of each item", xlabel="mean and its interval")
