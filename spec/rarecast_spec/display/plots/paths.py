"""Samples that end in the event, beside ordinary ones."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rarecast_spec.display.plots import vectors
from rarecast_spec.display.plots.picture import label
from rarecast_spec.display.plots.units import Unit, unit_on
from rarecast_spec.results.result import Scenarios

# A model may have thousands of entries, and a picture stays legible with only a few.
_MOST_PANELS = 3
_MOST_PATHS = 30
_MOST_NUMBERS = 20
# Values within this share of their size have too few doubles between them for thousands of bins.
_NARROWEST_HISTOGRAM = 1e-11
_ORDINARY: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "alpha": 0.6}
_IN_EVENT: dict[str, Any] = {"color": "C3", "linewidth": 1.3, "zorder": 3}


def panels(scenarios: Scenarios, samples: Mapping[str, Any]) -> list[Callable[[Axes], None]]:
    """The panels that set the scenarios, which are in the event, against ordinary `samples`.

    Each path or long vector has one, the indicators share one, and so do the other scalar entries.
    """
    draws, means = scenarios.draws, scenarios.means
    painters: list[Callable[[Axes], None]] = []
    numbers, indicators = {}, {}
    for name in list(draws[0]) if draws else list(samples):
        rare = [draw[name] for draw in draws if name in draw]
        usual = list(samples.get(name, ()))
        if rare and isinstance(rare[0], Mapping) and "states" in rare[0]:
            # A queue's ordinary draws are its customers' waits, which belong on other axes.
            usual = [draw for draw in usual if isinstance(draw, Mapping)]
        if vectors.are_indicators([*rare, *usual]):
            indicators[name] = means.get(name), np.mean(usual, axis=0) if usual else None
        elif np.ndim(first := [*rare, *usual][0]) == 0 and not isinstance(first, Mapping):
            numbers[name] = np.array(rare, float), np.array(usual, float)
        elif len(painters) == _MOST_PANELS:
            continue
        elif view := vectors.view_of([*rare, *usual[:_MOST_PATHS]]):
            painters.append(partial(_items, name, view, rare, usual[:_MOST_PATHS]))
        elif any(_lines(first)):
            painters.append(partial(_paths, name, rare, usual[:_MOST_PATHS]))
    shared: list[Callable[[Axes], None]] = []
    if indicators:
        shared.append(partial(_indicators, indicators, scenarios.labels))
    if any(rare.size and usual.size > 1 for rare, usual in numbers.values()):
        shared.append(partial(_variables, dict(list(numbers.items())[:_MOST_NUMBERS])))
    painters = painters[: _MOST_PANELS - len(shared)] + shared
    if not draws:
        painters += [partial(_histogram, name, usual) for name, (_, usual) in numbers.items()]
    return painters[:_MOST_PANELS]


def _lines(draw: Any) -> Iterator[tuple[Any, Any]]:
    """The corners of each of a draw's components."""
    if not isinstance(draw, Mapping):
        for values in np.atleast_2d(np.array(draw, float)):
            yield np.arange(1, values.size + 1), values
    elif "points" in draw:
        points = np.array(draw["points"], float) if len(draw["points"]) else np.empty((0, 1))
        yield points[:, 0], points[:, -1]
    elif "ends" in draw:
        yield _corners(draw)
    elif "states" in draw:
        # A state lasts until the next move, or the path's end.
        times = np.array(draw["times"], float)
        times = np.append(times, draw.get("duration") or times[-1:]).repeat(2)[1:-1]
        for values in draw["states"].values():
            yield times, np.array(values, float).repeat(2)


def _corners(draw: Mapping[str, Any]) -> tuple[Any, Any]:
    """The times and values of a jump path's corners, between which it is straight."""
    (start, first), (end, last) = draw["ends"]
    times, before, after = (np.array(draw[key], float) for key in ("times", "before", "values"))
    return [start, *np.repeat(times, 2), end], [first, *np.ravel([before, after], "F"), last]


def _both(usual: Any, rare: Any) -> list[tuple[Any, dict[str, Any], str]]:
    """Each with its style and its meaning."""
    return [(usual, _ORDINARY, "ordinary"), (rare, _IN_EVENT, "in the event")]


def _paths(name: str, rare: list[Any], usual: list[Any], axes: Axes) -> None:
    """One entry's paths. Of a point pattern only one draw of each kind is shown."""
    first = [*rare, *usual][0]
    is_pattern = isinstance(first, Mapping) and "points" in first
    usual, rare = (
        [line for draw in (draws[:1] if is_pattern else draws) for line in _lines(draw)]
        for draws in (usual, rare)
    )
    across = unit_on(axes.xaxis, *(x for x, _ in usual + rare))
    up = unit_on(axes.yaxis, *(y for _, y in usual + rare))
    for lines, style, meaning in _both(usual, rare):
        for x, y in lines:
            axes.plot(across(x), up(y), "." if is_pattern else "-", **style)
        if lines:
            axes.plot([], [], label=meaning, **style)
    axes.set_title(f"Draws of {label(name)}", parse_math=False)
    if not is_pattern:
        axes.set_xlabel("time" if isinstance(first, Mapping) else "step")
    axes.legend(frameon=False)


def _items(name: str, view: vectors.View, rare: list[Any], usual: list[Any], axes: Axes) -> None:
    unit = unit_on(axes.yaxis, *map(vectors.items_of, usual + rare))
    for draws, style, meaning in _both(usual, rare):
        for draw in draws:
            axes.plot(view.heights(unit(vectors.items_of(draw))), view.marks, **style)
        if draws:
            axes.plot([], [], view.marks, label=meaning, **style)
    axes.set_title(view.title.format(label(name)), parse_math=False)
    axes.set_xlabel(view.across)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.legend(frameon=False)


def _indicators(
    means: dict[str, tuple[Any, Any]], labels: Mapping[str, list[str]], axes: Axes
) -> None:
    """A row for each item that is 0 or 1. Of too many, those that the event changes most."""
    rows = []
    for name, (rare, usual) in means.items():
        pairs = np.broadcast(np.array(rare, float), np.array(usual, float))
        for item, pair in zip(labels.get(name, range(pairs.size)), pairs, strict=True):
            rows.append((f"{name}[{item}]" if pairs.ndim else name, *pair))
    changes = [abs(np.nan_to_num(rare) - np.nan_to_num(usual)) for _, rare, usual in rows]
    kept = np.sort(np.argsort(np.negative(changes), kind="stable")[:_MOST_NUMBERS])
    names, in_event, ordinary = zip(*(rows[n] for n in kept), strict=True)
    for values, style, meaning in _both(ordinary, in_event):
        if np.isfinite(values).any():
            axes.plot(values, range(len(names)), "o", label=meaning, **style)
    axes.set(title="How often each is 1", xlabel="share of draws")
    axes.update_datalim([(0, 0), (1, 0)])
    _name_rows(names, axes)


def _name_rows(names: Collection[str], axes: Axes) -> None:
    axes.set_yticks(range(len(names)), list(map(label, names)), parse_math=False)
    # The legend takes the top tenth.
    axes.set_ylim(len(names) - 0.5, -1.2 - len(names) / 10)
    axes.legend(frameon=False, ncols=2, loc="upper center")


def _variables(numbers: dict[str, tuple[Any, Any]], axes: Axes) -> None:
    """A row for each scalar entry, standardised by its ordinary draws."""
    rows = [_standardised(rare, usual) for rare, usual in numbers.values()]
    unit = unit_on(axes.xaxis, *(rare for rare, _ in rows))
    for place, (rare, usual) in enumerate(rows):
        for values, style, meaning in _both(usual, rare):
            heights = np.full(values.size, place)
            axes.plot(unit(values), heights, "o", label=None if place else meaning, **style)
    axes.set(title="The variables", xlabel="standard deviations from ordinary")
    _name_rows(numbers, axes)


def _standardised(rare: Any, usual: Any) -> tuple[Any, Any]:
    unit = Unit.of(usual)
    rare, usual = unit(rare), unit(usual)
    known = usual[np.isfinite(usual)]
    centre, spread = (known.mean(), known.std() or 1) if known.size else (0, 1)
    return (rare - centre) / spread, (usual - centre) / spread


def _histogram(name: str, values: Any, axes: Axes) -> None:
    values = unit_on(axes.xaxis, values)(values[np.isfinite(values)])
    bins: Any = "sqrt"
    if values.size and np.ptp(values) <= _NARROWEST_HISTOGRAM * abs(values[0]):
        half = abs(values[0]) / 100 or 0.5
        bins = [values[0] - half, values[0] + half]
    axes.hist(values, bins=bins, color="0.6")
    axes.set_title(f"Draws of {label(name)}", parse_math=False)
