"""Runs side by side: their estimates, errors and efficiencies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rarecast_spec.display.answers import spread
from rarecast_spec.display.comparisons import Runs, by_number, foremost, name_of
from rarecast_spec.display.plots import points
from rarecast_spec.display.plots.intervals import draw_across, figures_of
from rarecast_spec.display.plots.picture import Picture, label
from rarecast_spec.display.plots.units import Unit, unit_on

# Past these ratios of largest to smallest, a linear axis would crowd the small values together.
_LOG_RATIO_OF_ESTIMATES = 30
_LOG_RATIO_OF_FIGURES = 10
# In inches. A taller picture is slow to draw, and is shrunk past reading when shown.
_TALLEST = 30
_HEIGHT_OF_CURVES = 3.2
# Each is a row of three panels.
_MOST_NUMBERS = 8
# As many as have colours that can be told apart.
_MOST_CURVES = 10
# A run's name shares a panel with its curves.
_LONGEST_IN_A_LEGEND = 32
# As many characters as fit over a third of the picture.
_LONGEST_HEADING = 42
# The runs' dots for one item of a vector share this much of the way to the next item.
_WIDTH_OF_AN_ITEM = 0.4
_KEYS = ("estimate", "relative_error", "efficiency")
_EFFICIENCY = "1 / (relative error² x CPU seconds)"


@np.errstate(all="ignore")
def picture_of(rows: Sequence[Mapping[str, Any]], title: str | None) -> Picture:
    """Three panels for each of the foremost numbers of `rarecast.compare`, or for its one."""
    blocks = _blocks(rows) if "kind" in rows[0] else []
    shown = foremost(blocks, _MOST_NUMBERS) or [list(rows)]
    heights = [
        _HEIGHT_OF_CURVES if _is_point(runs[0]) else 1.2 + 0.35 * len(runs) for runs in shown
    ]
    picture = Picture(11.2, min(0.4 + sum(heights), _TALLEST), title)
    grid = picture.subplots(len(shown), 3, squeeze=False, height_ratios=heights)
    for runs, panels in zip(shown, grid, strict=True):
        is_curve = _is_point(runs[0])
        (_curves if is_curve else _dots)(runs, panels)
        name = name_of({**runs[0], "at": None} if is_curve else runs[0]) if blocks else "estimate"
        heading = "Estimate and interval" if name == "estimate" else label(name, _LONGEST_HEADING)
        for axes, words in zip(panels, (heading, "Relative error", "Efficiency"), strict=True):
            axes.set_title(words, parse_math=False)
            axes.grid(axis="y", color="0.9")
            axes.spines[["top", "right"]].set_visible(False)
    if len(shown) < len(blocks):
        picture.supxlabel(f"{len(blocks) - len(shown):,} more are not drawn.", color="0.4")
    return picture


def _blocks(rows: Sequence[Mapping[str, Any]]) -> list[Runs]:
    """The rows of each number, save that all the points of one question go together."""
    blocks: dict[object, Runs] = {}
    for count, runs in enumerate(by_number(rows)):
        first = runs[0]
        key = (first["question"], first["points_at"]) if _is_point(first) else count
        blocks.setdefault(key, []).extend(runs)
    return list(blocks.values())


def _is_point(row: Mapping[str, Any]) -> bool:
    return row.get("kind") == "answer" and row["at"] is not None


def _column(rows: Runs, key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], dtype=float)


def _figures(rows: Runs) -> np.ndarray:
    return figures_of((row["estimate"], (row["low"], row["high"])) for row in rows)


def _dots(rows: Runs, panels: Sequence[Axes]) -> None:
    """One number, with a line in each panel for every run."""
    left, middle, right = panels
    places = np.arange(len(rows))
    figures = _figures(rows)
    if _spans(figures[0], _LOG_RATIO_OF_ESTIMATES):
        left.set_xscale("log")
    figures = unit_on(left.xaxis, figures)(figures)
    draw_across(left, places, figures, "C0")
    left.plot(figures[0], places, "o")
    for axes, key in ((middle, "relative_error"), (right, "efficiency")):
        axes.sharey(left)
        axes.tick_params(labelleft=False)
        values = _column(rows, key)
        if _spans(values, _LOG_RATIO_OF_FIGURES):
            axes.set_xscale("log")
        axes.plot(unit_on(axes.xaxis, values)(values), places, "o")
        if axes.get_xscale() == "linear":
            axes.update_datalim([(0, 0)], updatey=False)
            axes.set_xlim(left=0)
    left.set_yticks(places, [label(row["run"]) for row in rows], parse_math=False)
    left.set_ylim(len(rows) - 0.5, -0.5)
    right.set_xlabel(_EFFICIENCY)


def _curves(rows: Runs, panels: Sequence[Axes]) -> None:
    """The points of one question, with a curve in each panel for every run."""
    by_run: dict[str, Runs] = {}
    for row in rows:
        by_run.setdefault(row["run"], []).append(row)
    names = spread(list(by_run), _MOST_CURVES)
    units = [_set_axes(axes, rows, key) for axes, key in zip(panels, _KEYS, strict=True)]
    for number, name in enumerate(names):
        shift = _WIDTH_OF_AN_ITEM * ((number + 0.5) / len(names) - 0.5)
        _curve(sorted(by_run[name], key=lambda row: row["at"]), panels, units, f"C{number}", shift)
    _legend(panels[0], names, len(by_run))
    for axes in panels[1:]:
        if axes.get_yscale() == "linear":
            axes.update_datalim([(0, 0)], updatex=False)
            axes.set_ylim(bottom=0)


def _set_axes(axes: Axes, rows: Runs, key: str) -> tuple[Unit, Unit]:
    """Gives a panel of curves its scales, and returns its units across and up."""
    points_at, at = rows[0]["points_at"], _column(rows, "at")
    across = points.set_axis(axes, at, points_at)
    if "lower tail" in points.sides_of(at, points_at):
        axes.set_xlabel(f"{axes.get_xlabel()} (dashed: the lower tail)")
    values = _column(rows, key)
    # A curve's zeros are points with no hit, which must not cost the rest their log scale.
    values = values[values != 0] if points_at is None else values
    if _spans(values, _LOG_RATIO_OF_ESTIMATES if key == "estimate" else _LOG_RATIO_OF_FIGURES):
        axes.set_yscale("log", nonpositive="mask")
    return across, unit_on(axes.yaxis, _figures(rows) if key == "estimate" else values)


def _curve(
    run: Runs, panels: Sequence[Axes], units: list[tuple[Unit, Unit]], colour: str, shift: float
) -> None:
    """One run's points. Those of a vector are moved aside by `shift`, to clear other runs'."""
    left, (across, up) = panels[0], units[0]
    points_at, at = run[0]["points_at"], _column(run, "at")
    for side, chosen in points.sides_of(at, points_at).items():
        places = across(points.places_of(at, points_at)[chosen])
        figures = up(_figures(run)[:, chosen])
        if points_at == "index":
            places, line = places + shift, ""
            points.draw_items(left, places, figures, colour)
        else:
            line = "--" if side == "lower tail" else "-"
            points.draw_with_band(left, places, figures, color=colour, linestyle=line)
        for axes, key, (_, unit) in zip(panels[1:], _KEYS[1:], units[1:], strict=True):
            axes.plot(places, unit(_column(run, key)[chosen]), f".{line}", color=colour)


def _legend(axes: Axes, names: list[str], runs: int) -> None:
    handles = [Line2D([], [], color=f"C{number}") for number in range(len(names))]
    some = f"{len(names)} of {runs:,} runs" if len(names) < runs else None
    legend = axes.legend(handles, ["run"] * len(names), title=some, frameon=False, fontsize="small")
    # Given to the legend itself, a name that begins with an underscore would be dropped.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=label(name, _LONGEST_IN_A_LEGEND), parse_math=False)


def _spans(values: np.ndarray, ratio: float) -> bool:
    """Whether all are positive, and the largest over `ratio` times the least. NaN is ignored."""
    return bool(0 < ratio * np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=0))
