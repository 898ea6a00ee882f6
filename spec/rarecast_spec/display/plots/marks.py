"""One chart's axes, marks and legend, drawn by matplotlib."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from matplotlib.transforms import offset_copy

from rarecast_spec.display.charts.chart import Bars, Chart, Colour, Line, Points, Series
from rarecast_spec.display.charts.layout import layout_of, legend_of
from rarecast_spec.display.charts.scales import Scale

# In points: the ticks and the label.
_BELOW_THE_AXIS = 30
# Of a legend's small letters: across the narrowest chart, and beside each name.
_LETTERS_ACROSS, _LETTERS_OF_A_HANDLE = 90, 6

_COLOURS = {"answer": "C0", "event": "C3", "ordinary": "0.55", "ink": "0.15"}
# The red and the grey of matplotlib's cycle have meanings here.
_OTHERS = ("C0", "C1", "C2", "C4", "C9", "C5", "C6", "C8")
_LINES: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 1.5},
    "thin": {"linewidth": 0.8, "alpha": 0.7},
    "dashed": {"linewidth": 1.3, "linestyle": "--"},
}
# Grey needs more ink than a colour does.
_FILLS: dict[Colour, float] = {"ordinary": 0.55}
_SYMBOLS = {
    **{"dot": "o", "speck": "o", "diamond": "D", "cross": "x"},
    **{"up": "^", "down": "v", "left": "<", "right": ">"},
}
# Names under a chart that are longer than this are slanted, so as not to run together.
_LONGEST_LEVEL_NAME = 8


def draw(chart: Chart, axes: Axes) -> None:
    layout = layout_of(chart)
    _set_scale(axes, "x", layout.x)
    _set_scale(axes, "y", layout.y)
    axes.spines[["top", "right"]].set_visible(False)
    artists = {id(mark): _draw_mark(mark, axes) for mark, _ in layout.marks}
    if named := legend_of(layout):
        handles = [artists[id(mark)] for mark in named]
        letters = max(len(mark.name) for mark in named) + _LETTERS_OF_A_HANDLE
        # Below the axis's label, where it hides no mark.
        figure = axes.get_figure(root=True)
        below = offset_copy(axes.transAxes, figure, y=-_BELOW_THE_AXIS, units="points")
        legend = axes.legend(
            handles,
            ["name"] * len(named),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=max(_LETTERS_ACROSS // letters, 1),
            fontsize="small",
            frameon=False,
            columnspacing=1,
        )
        # Given to the legend itself, a name that begins with an underscore would be dropped.
        for text, mark in zip(legend.get_texts(), named, strict=True):
            text.set(text=mark.name, parse_math=False)


def _set_scale(axes: Axes, direction: str, scale: Scale) -> None:
    axis = getattr(axes, f"{direction}axis")
    axes.set(**{f"{direction}scale": "log" if scale.is_log else "linear"})
    # Before the ticks, since with fixed ones matplotlib takes a range of tiny numbers for none.
    axes.set(**{f"{direction}lim": scale.limits})
    labels, style = list(scale.ticks.values()), {}
    if direction == "x" and scale.has_names and max(map(len, labels)) > _LONGEST_LEVEL_NAME:
        style = {"rotation": 25, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(list(scale.ticks), labels, parse_math=False, **style)
    axis.set_label_text(scale.label, parse_math=False)
    axis.grid(color="0.93")
    axes.set_axisbelow(True)


def _colour_of(colour: Colour) -> str:
    return _OTHERS[colour % len(_OTHERS)] if isinstance(colour, int) else _COLOURS[colour]


def _draw_mark(mark: Series, axes: Axes) -> Artist:
    """Returns what stands for it in a legend."""
    colour = _colour_of(mark.colour)
    across = mark.x if mark.along == "y" else mark.y
    if isinstance(mark, Line):
        if mark.interval:
            fill = axes.fill_between if mark.along == "y" else axes.fill_betweenx
            fill(across, *mark.interval, color=colour, alpha=0.17, linewidth=0)
        if mark.style == "filled":
            return axes.fill(
                mark.x, mark.y, color=colour, alpha=_FILLS.get(mark.colour, 0.3), linewidth=0
            )[0]
        return axes.plot(mark.x, mark.y, color=colour, label=mark.name, **_LINES[mark.style])[0]
    if mark.interval:
        whiskers = axes.vlines if mark.along == "y" else axes.hlines
        ink = _COLOURS["ink"] if isinstance(mark, Bars) else colour
        whiskers(across, *mark.interval, color=ink, linewidth=1.2)
    if isinstance(mark, Bars):
        return axes.barh(mark.y, np.nan_to_num(mark.x), height=0.7, color=colour, alpha=0.7)[0]
    assert isinstance(mark, Points)
    is_faint = mark.symbol == "speck" or mark.colour == "ordinary"
    (points,) = axes.plot(
        mark.x,
        mark.y,
        _SYMBOLS[mark.symbol],
        color=colour,
        label=mark.name,
        markersize=2.5 if mark.symbol == "speck" else 5,
        alpha=0.55 if is_faint else 1,
        clip_on=False,
        in_layout=False,
        zorder=3,
    )
    return points
