"""How a chain or a queue gets into the event: its likeliest way, and its paths' last approach."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rarecast_spec.display.plots.picture import label
from rarecast_spec.display.plots.units import unit_on
from rarecast_spec.display.ways import legs_of
from rarecast_spec.results.result import Scenarios, Way

# As many as have colours of their own and fit in a legend, and as many names as fit on an axis.
_MOST_COMPONENTS = 6
_MOST_NAMES = 10
_LONGEST_NAME = 28
# A longer last approach can be seen in the panel of whole paths.
_SHORT_SHARE = 0.25


def panels(scenarios: Scenarios) -> list[Callable[[Axes], None]]:
    way = scenarios.likeliest
    if not (way and way.moves):
        return []
    drawn = (draw.get(way.entry, {}) for draw in scenarios.draws)
    paths = [path for path in drawn if "states" in path and len(path["times"]) > 1]
    paths = [path for path in paths if None not in path["times"]]
    span = max(map(_time_of_approach, paths), default=0)
    is_hidden = 0 < span < _SHORT_SHARE * max((np.ptp(p["times"]) for p in paths), default=0)
    return [partial(_way, way), *([partial(_approach, way, paths, span)] if is_hidden else [])]


def _way(way: Way, axes: Axes) -> None:
    """The moves are evenly spaced, since their waits may differ by many orders."""
    states = [way.start, *(move.state for move in way.moves)]
    components = {name: [state[name] for state in states] for name in _that_move_most(way)}
    unit = unit_on(axes.yaxis, *components.values())
    for number, name in enumerate(components):
        values = unit(components[name])
        corners = [*range(len(values)), len(values) - 0.5], [*values, values[-1]]
        axes.step(*corners, where="post", color=f"C{number}", label=label(name))
    legs = legs_of(way, _MOST_NAMES)
    # Counted back from the last, which is the event itself.
    named, gap = [legs[-1]], len(way.moves) / _MOST_NAMES
    for leg in reversed(legs):
        if named[-1].moves_made - leg.moves_made >= math.ceil(gap):
            named.append(leg)
    axes.set_xticks(
        [leg.moves_made for leg in named],
        [f"{label(leg.name, _LONGEST_NAME)} at {leg.time}" for leg in named],
        parse_math=False,
        rotation=25,
        ha="right",
        rotation_mode="anchor",
        fontsize="small",
    )
    axes.grid(axis="x", color="0.9")
    title = f"The likeliest way of {label(way.entry)} ({way.share:.0%} of paths)"
    _finish(title, axes)


def _approach(way: Way, paths: Sequence[Mapping[str, Any]], span: float, axes: Axes) -> None:
    names, across = _that_move_most(way), unit_on(axes.xaxis, span)
    up = unit_on(axes.yaxis, *(path["states"][name] for path in paths for name in names))
    span = float(across(span))
    margin = span / 10
    for number, name in enumerate(names):
        for path in paths:
            times = across(np.array(path["times"], float) - path["times"][-1])
            first = max(np.searchsorted(times, -span - margin) - 1, 0)
            values = up(path["states"][name])
            corners = np.append(times[first:], margin), np.append(values[first:], values[-1])
            axes.step(*corners, where="post", color=f"C{number}", linewidth=1, alpha=0.7)
        axes.plot([], [], color=f"C{number}", label=label(name))
    axes.set(xlim=(-span - margin, margin), xlabel="time from each path's last move")
    _finish(f"The last approach of {label(way.entry)}", axes)


def _finish(title: str, axes: Axes) -> None:
    axes.set_title(title, parse_math=False)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    # Given outright, since matplotlib passes over a label that begins with an underscore.
    names = [str(line.get_label()) for line in lines]
    for text in axes.legend(lines, names, frameon=False, loc="best").get_texts():
        text.set_parse_math(False)


def _that_move_most(way: Way) -> list[str]:
    """Of the components that change on the way."""
    ranges = {
        name: np.ptp([first, *(move.state[name] for move in way.moves)])
        for name, first in way.start.items()
    }
    moving = sorted(filter(ranges.get, ranges), key=lambda name: -ranges[name])
    return moving[:_MOST_COMPONENTS] or list(ranges)[:1]


def _time_of_approach(path: Mapping[str, Any]) -> float:
    """From when it last left the state that it has stayed in longest."""
    times = np.array(path["times"], float)
    states = np.array(list(path["states"].values()), float).T[:-1]
    _, kinds = np.unique(states, axis=0, return_inverse=True)
    usual = np.argmax(np.bincount(kinds.ravel(), np.diff(times)))
    return float(times[-1] - times[np.flatnonzero(kinds.ravel() == usual)[-1] + 1])
