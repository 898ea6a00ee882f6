"""The draws of one path or vector, with any barrier that the question holds it against."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.display.charts import vectors
from rarecast_spec.display.charts.chart import (
    Axis,
    Chart,
    Line,
    Mark,
    Points,
    Rule,
    Symbol,
    label,
    short,
)
from rarecast_spec.display.charts.draws import ORDINARY, Draws, Kind, both, finite
from rarecast_spec.results.outlines import Barrier

Corners = tuple[Any, Any]

_MOST_PATHS = 30
# Of all the draws of one kind together. More would not show, and would slow a page.
_MOST_CORNERS = 8000
_MOST_DOTS = 4000
_MOST_LINES = 100
# As many as have colours that can be told apart.
_MOST_COMPONENTS = 6


def chart_of(name: str, draws: Draws, component: str | None = None) -> Chart | None:
    """Of a chain or a queue, all of its state or one `component`. None if there is no path."""
    usual, rare = draws.of(name)
    usual, rare = ([*filter(_is_whole, each[:_MOST_PATHS])] for each in (usual, rare))
    if component:
        usual, rare = ([*filter(_has_states, each)] for each in (usual, rare))
    if rare and isinstance(rare[0], Mapping):
        # A queue's ordinary draws are its customers' waits, which belong on other axes.
        usual = [draw for draw in usual if isinstance(draw, Mapping)]
    if not usual + rare:
        return None
    first = [*rare, *usual][0]
    barriers = [
        each for each in draws.outline.barriers if (each.path, each.component) == (name, component)
    ]
    if _has_states(first) and not component:
        # That level is of something else that the process has, such as its waits.
        barriers = []
    is_on_a_grid = draws.times_of(name, 1) is not None
    if not is_on_a_grid and (view := vectors.view_of([*rare, *usual])):
        return _items(name, view, usual, rare, barriers)
    if isinstance(first, Mapping) and "points" in first:
        return _pattern(name, usual, rare)
    lines: list[Line] = []
    if _has_states(first) and not component and len(first["states"]) > 1:
        lines += _by_component(rare or usual)
    else:
        for some, kind in both(usual, rare):
            corners = [each for draw in some for each in _lines(draw, name, draws, component)]
            lines += [_of_kind(corners, kind)] if corners else []
    if not lines:
        return None
    subject = label(f"{name}.{component}" if component else name)
    is_timed = is_on_a_grid or isinstance(first, Mapping)
    across = Axis("time") if is_timed else Axis("step", is_whole=True)
    heights = finite(np.concatenate([line.y for line in lines]))
    up = Axis(subject, is_whole=bool((heights % 1 == 0).all()))
    return Chart(f"Paths of {subject}", [*lines, *_rules(barriers)], across, up)


def _is_whole(draw: Any) -> bool:
    """Some methods keep only what the question reads of a path."""
    return not isinstance(draw, Mapping) or bool({"times", "points"} & draw.keys())


def _has_states(draw: Any) -> bool:
    return isinstance(draw, Mapping) and "states" in draw


def _rules(barriers: Sequence[Barrier]) -> list[Mark]:
    return [Rule("y", each.level, f"barrier: {label(each.formula)}") for each in barriers]


def _of_kind(lines: Sequence[Corners], kind: Kind) -> Line:
    style: Any = "thin" if kind is ORDINARY else "solid"
    return Line(*joined(lines), kind.colour, kind.name, style=style)


def _by_component(paths: Sequence[Mapping[str, Any]]) -> Iterator[Line]:
    """Components in one colour could not be told apart, so only one kind of draw is shown."""
    names = list(paths[0]["states"])[:_MOST_COMPONENTS]
    few = paths[: max(_MOST_COMPONENTS // len(names), 1)]
    for colour, name in enumerate(names):
        lines = [steps_of(path, name) for path in few]
        yield Line(*joined(lines, _MOST_CORNERS // 2), colour, short(name))


def _lines(draw: Any, name: str, draws: Draws, component: str | None) -> Iterator[Corners]:
    """The corners of each of a draw's components."""
    if not isinstance(draw, Mapping):
        for values in np.atleast_2d(np.array(draw, float)):
            times = draws.times_of(name, values.size)
            yield np.arange(1, values.size + 1) if times is None else times, values
    elif "ends" in draw:
        yield _of_jumps(draw)
    elif "states" in draw:
        yield from (steps_of(draw, each) for each in draw["states"] if component in (None, each))


def steps_of(path: Mapping[str, Any], component: str) -> Corners:
    """A state lasts until the next move, or the path's end."""
    times = np.array(path["times"], float)
    times = np.append(times, path.get("duration") or times[-1:]).repeat(2)[1:-1]
    return times, np.array(path["states"][component], float).repeat(2)


def _of_jumps(draw: Mapping[str, Any]) -> Corners:
    """A jump path is straight between its jumps."""
    (start, first), (end, last) = draw["ends"]
    times, before, after = (np.array(draw[key], float) for key in ("times", "before", "values"))
    x, y = [start, *np.repeat(times, 2), end], [first, *np.ravel([before, after], "F"), last]
    return np.array(x, float), np.array(y, float)


def joined(lines: Sequence[Corners], most: int = _MOST_CORNERS) -> Corners:
    """As one line, with a gap after each and about `most` corners at most."""
    lines = lines[:_MOST_LINES]
    thinned = [(x[kept], y[kept]) for x, y in lines for kept in [_outline(y, most // len(lines))]]
    x, y = (np.concatenate([np.append(line[n], np.nan) for line in thinned]) for n in (0, 1))
    return x, y


def _outline(values: Any, most: int) -> Any:
    """The ends, and the extremes of each short stretch, so that no crossing of a level is lost."""
    if values.size <= most:
        return slice(None)
    length = math.ceil(2 * values.size / most)
    stretches = np.pad(values, (0, -values.size % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    return np.unique(np.minimum(np.concatenate([[0, values.size], *extremes]), values.size - 1))


def _pattern(name: str, usual: list[Any], rare: list[Any]) -> Chart:
    """Only one draw of each kind is shown."""
    marks, is_cut = [], False
    for (draw, *_), kind in both(usual, rare):
        points = np.array(draw["points"], float) if len(draw["points"]) else np.empty((0, 1))
        stride = max(math.ceil(len(points) / _MOST_DOTS), 1)
        x, y, is_cut = points[::stride, 0], points[::stride, -1], is_cut or stride > 1
        marks.append(Points(x, y, kind.colour, kind.name, symbol="speck"))
    notes = ["Only some of the points are drawn."] if is_cut else []
    return Chart(f"Draws of {label(name)}", marks, notes=notes)


def _items(
    name: str, view: vectors.View, usual: list[Any], rare: list[Any], barriers: Sequence[Barrier]
) -> Chart:
    marks: list[Mark] = []
    for some, kind in both(usual, rare):
        heights = [view.heights(vectors.items_of(draw)) for draw in some]
        lines = [(np.arange(each.size), each) for each in heights]
        if view.is_joined:
            marks.append(_of_kind(lines, kind))
        else:
            fit = np.searchsorted(np.cumsum([each.size for each in heights]), _MOST_DOTS, "right")
            x, y = map(np.concatenate, zip(*lines[: int(fit) or 1], strict=True))
            symbol: Symbol = "speck" if kind is ORDINARY or x.size > _MOST_LINES else "dot"
            marks.append(Points(x, y, kind.colour, kind.name, symbol=symbol))
    marks += _rules(barriers) if view.shows_the_items else []
    return Chart(view.title.format(label(name)), marks, Axis(view.across, is_whole=True))
