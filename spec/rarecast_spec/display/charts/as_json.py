"""Charts as the page's `charts.js` takes them, with the words that a pointer brings up."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Bars, Chart, Line, Mark, Points, Series
from rarecast_spec.display.charts.layout import layout_of, legend_of
from rarecast_spec.display.charts.scales import Scale

# Digits past those that an axis's own ends share: far finer than a pixel, and enough to read.
_DIGITS = 5


def as_json(charts: Sequence[Chart]) -> bytes:
    """A list of them in strict JSON. A gap is null."""
    return json.dumps(list(map(_chart, charts)), allow_nan=False, separators=(",", ":")).encode()


def _chart(chart: Chart) -> dict[str, Any]:
    words = {"title": chart.title, "notes": list(chart.notes)}
    if not chart.marks:
        return words | {"marks": []}
    layout = layout_of(chart)
    in_legend = set(map(id, legend_of(layout)))
    digits = {"x": _digits_of(layout.x), "y": _digits_of(layout.y)}
    marks = [
        _mark(mark, digits)
        | {"inLegend": id(mark) in in_legend}
        | {"tips": _tips(source, chart, digits) if source else mark.name}
        for mark, source in layout.marks
    ]
    return words | {"x": _scale(layout.x), "y": _scale(layout.y), "marks": marks}


def _scale(scale: Scale) -> dict[str, Any]:
    return {
        "label": scale.label,
        "isLog": scale.is_log,
        "limits": scale.limits,
        "ticks": list(map(float, scale.ticks)),
        "tickLabels": list(scale.ticks.values()),
        "hasNames": scale.has_names,
        "power": scale.unit.power,
    }


def _digits_of(scale: Scale) -> int:
    low, high = sorted(scale.limits)
    return _DIGITS + max(math.ceil(math.log10(max(-low, high) / (high - low))), 0)


def _mark(mark: Series, digits: dict[str, int]) -> dict[str, Any]:
    def listed(values: Any, axis: str) -> list[float | None]:
        rounded = (float(f"{value:.{digits[axis]}g}") for value in values.tolist())
        pairs = zip(rounded, values.tolist(), strict=True)
        # The largest doubles round up past the end.
        return [None if math.isnan(a) else b if math.isinf(a) else a for a, b in pairs]

    return {
        "kind": "line"
        if isinstance(mark, Line)
        else "bars"
        if isinstance(mark, Bars)
        else "points",
        "style": mark.symbol if isinstance(mark, Points) else getattr(mark, "style", None),
        "name": mark.name,
        "colour": mark.colour,
        "x": listed(mark.x, "x"),
        "y": listed(mark.y, "y"),
        "along": mark.along,
        "interval": mark.interval and [listed(end, mark.along) for end in mark.interval],
    }


def _tips(mark: Mark, chart: Chart, digits: dict[str, int]) -> str | list[str] | None:
    """The words for all of a mark, or for each place. None if its two coordinates say it all."""
    if not isinstance(mark, Series):
        return mark.name
    axes = {"x": chart.x, "y": chart.y}
    places = {axis: np.asarray(getattr(mark, axis), float) for axis in axes}
    has_words = any(axis.names is not None or axis.is_percent for axis in axes.values())
    is_at_an_edge = any(np.isinf(values).any() for values in places.values())
    if not (mark.interval or mark.labels or has_words or is_at_an_edge):
        return None
    own, other = mark.along, "y" if mark.along == "x" else "x"

    def tip(n: int) -> str:
        where = _place(axes[other], places[other][n], digits[other])
        value = _place(axes[own], places[own][n], digits[own])
        ends = [_number(axes[own], end[n], digits[own]) for end in mark.interval or ()]
        interval = f"interval: {' to '.join(ends)}" if all(ends) and ends else ""
        lines = mark.name, mark.labels[n] if mark.labels else where, value, interval
        return "\n".join(filter(None, lines))

    return list(map(tip, range(places["x"].size)))


def _place(axis: Axis, value: float, digits: int) -> str:
    if axis.names is not None:
        return axis.names.get(value, "")
    if not math.isfinite(value):
        return ""
    return ": ".join(filter(None, (axis.label, _number(axis, value, digits))))


def _number(axis: Axis, value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else "no bound"
    return f"{100 * value:.3g}%" if axis.is_percent else f"{value:.{digits}g}"
