"""How a chain or a queue gets into the event: its likeliest way, and its paths' last approach."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Chart, Line, label, short
from rarecast_spec.display.charts.paths import joined
from rarecast_spec.display.ways import legs_of
from rarecast_spec.results.result import Scenarios, Way

# As many as have colours of their own and fit in a legend, and as many names as fit on an axis.
_MOST_COMPONENTS = 6
_MOST_NAMES = 8
# Of each component's line. More would not show, and would slow a page.
_MOST_CORNERS = 2000
# A longer last approach can be seen in the chart of whole paths.
_SHORT_SHARE = 0.25


def charts_of(scenarios: Scenarios) -> Iterator[Chart]:
    way = scenarios.likeliest
    if not (way and way.moves):
        return
    yield _way(way)
    drawn = (draw.get(way.entry, {}) for draw in scenarios.draws)
    paths = [path for path in drawn if "states" in path and len(path["times"]) > 1]
    paths = [path for path in paths if None not in path["times"]]
    span = max(map(_time_of_approach, paths), default=0)
    if 0 < span < _SHORT_SHARE * max((np.ptp(path["times"]) for path in paths), default=0):
        yield _approach(way, paths, span)


def _way(way: Way) -> Chart:
    """The moves are evenly spaced, since their waits may differ by many orders."""
    states = [way.start, *(move.state for move in way.moves)]
    places = np.append(np.arange(len(states)), len(states) - 0.5).repeat(2)[1:-1]
    marks = []
    for colour, name in enumerate(_that_move_most(way)):
        values = np.array([state[name] for state in states], float).repeat(2)
        marks.append(Line(*joined([(places, values)], _MOST_CORNERS), colour, short(name)))
    legs = legs_of(way, _MOST_NAMES)
    # Counted back from the last, which is the event itself.
    named, gap = [legs[-1]], math.ceil(len(way.moves) / _MOST_NAMES)
    for leg in reversed(legs):
        if named[-1].moves_made - leg.moves_made >= gap:
            named.append(leg)
    across = Axis(names={leg.moves_made: f"{short(leg.name)} at {leg.time}" for leg in named})
    title = f"The likeliest way of {label(way.entry)} ({way.share:.0%} of paths)"
    return Chart(title, marks, across, Axis(is_whole=_is_whole(way)))


def _approach(way: Way, paths: Sequence[Mapping[str, Any]], span: float) -> Chart:
    margin, marks = span / 10, []
    for colour, name in enumerate(_that_move_most(way)):
        lines = []
        for path in paths:
            times = np.array(path["times"], float) - path["times"][-1]
            first = max(np.searchsorted(times, -span - margin) - 1, 0)
            corners = np.append(np.maximum(times[first:], -span - margin), margin).repeat(2)[1:-1]
            lines.append((corners, np.array(path["states"][name][first:], float).repeat(2)))
        marks.append(Line(*joined(lines, _MOST_CORNERS), colour, short(name)))
    across = Axis("time from each path's last move", limits=(-span - margin, margin))
    up = Axis(is_whole=_is_whole(way))
    return Chart(f"The last approach of {label(way.entry)}", marks, across, up)


def _is_whole(way: Way) -> bool:
    return all(float(value).is_integer() for move in way.moves for value in move.state.values())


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
