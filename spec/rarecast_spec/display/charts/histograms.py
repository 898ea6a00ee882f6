"""The share of some values in each of a few bins."""

import math
from typing import Any

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Colour, Line
from rarecast_spec.display.charts.units import Unit

SHARE = Axis("share of draws", is_percent=True, from_zero=True)

_MOST_BINS = 40
# A bin that takes less of its axis than this would be a hairline.
_THINNEST = 1 / 120
# Values within this share of their size have too few doubles between them for bins.
_NARROWEST = 1e-11


def histogram(
    values: Any, beside: Any = (), is_log: bool = False, colour: Colour = "ordinary", name: str = ""
) -> Line:
    """Of finite values, on an axis that also holds those `beside` them."""
    unit = Unit() if is_log else Unit.of(values, beside)
    to_axis = np.log10 if is_log else unit
    places = to_axis(values)
    is_whole = not (is_log or unit.power) and bool((values == np.round(values)).all())
    edges = _edges(places, np.ptp(np.append(places, to_axis(beside))), is_whole)
    shares = np.histogram(places, edges)[0] / places.size
    corners = (10**edges if is_log else unit.undo(edges)).repeat(2)
    return Line(corners, np.pad(shares.repeat(2), 1), colour, name, style="filled")


def _edges(places: Any, whole_span: float, is_whole: bool) -> Any:
    low, high = float(places.min()), float(places.max())
    width = (high - low) / min(math.ceil(math.sqrt(places.size)), _MOST_BINS)
    width = max(width, _THINNEST * whole_span)
    if width <= _NARROWEST * abs(high):
        half = abs(high) / 100 or 0.5
        return np.array([low - half, high + half])
    if is_whole:
        # Every bin then holds equally many whole numbers.
        low, width = low - 0.5, math.ceil(width)
    edges = low + width * np.arange(max(math.ceil((high - low) / width), 1) + 1)
    edges[-1] = max(edges[-1], high)
    return edges
