"""Estimates with intervals as arrays, where a figure may be missing and an end may be open."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from rarecast_spec.results.result import NO_BOUND


def figures_of(rows: Iterable[tuple[float | None, tuple[float, float] | None]]) -> np.ndarray:
    """The estimates, the low ends and the high ends: NaN if missing, and infinite if open."""
    table = np.array([(value, *(ends or (None, None))) for value, ends in rows], float)
    return np.where(np.abs(table) == NO_BOUND, np.copysign(np.inf, table), table).reshape(-1, 3).T


def closed(figures: np.ndarray) -> np.ndarray:
    """With each open end moved to its estimate, so that the other half can be drawn."""
    return np.where(np.isinf(figures), figures[0], figures)


def draw_across(axes: Axes, places: np.ndarray, figures: np.ndarray, colour: str) -> None:
    """A level line for each interval. An open end is an arrowhead at the panel's edge."""
    axes.hlines(places, *closed(figures)[1:], color=colour)
    for edge, marker, is_open in zip((0, 1), "<>", np.isinf(figures[1:]), strict=True):
        if is_open.any():
            axes.plot(
                np.full(is_open.sum(), edge),
                places[is_open],
                marker,
                color=colour,
                transform=axes.get_yaxis_transform(),
                clip_on=False,
            )


def mark_at_edge(axes: Axes, at: np.ndarray, edge: int, marker: str, meaning: str) -> None:
    """Marks places at the panel's bottom (0) or top (1), for what has no height."""
    if at.size:
        axes.plot(
            at,
            np.full(at.size, edge),
            marker,
            color="C3",
            label=meaning,
            transform=axes.get_xaxis_transform(),
            clip_on=False,
        )
