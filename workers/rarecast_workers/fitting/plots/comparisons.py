"""The density, the distribution function, P-P, Q-Q and the tail, of the data and of each fit.

The data is its product-limit estimate, and a fit is its law given the least deductible.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rarecast_spec.display.charts.units import Unit
from rarecast_spec.display.plots.units import name_unit, unit_on
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.numerical.bisection import bisect
from rarecast_workers.fitting.advice import Candidate
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.product_limit import Steps, product_limit
from rarecast_workers.numerics.compiled import Floats

# Enough for a smooth curve at a panel's width.
_POINTS = 300
DOTS: dict[str, Any] = {"color": "0.35", "linewidth": 0, "marker": ".", "markersize": 4}
_DIAGONAL: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 0}
# On a linear axis, data whose largest value is this many medians would crowd into one edge.
_SKEWED_RATIO = 30

Panels = Mapping[Any, Axes]


class Dots(NamedTuple):
    """Some of the steps of the data: evenly by rank, and all the largest, which decide the tail."""

    values: Floats
    cdf: Floats
    positions: Floats

    @classmethod
    def of(cls, steps: Steps) -> "Dots":
        last = steps.values.size - 1
        ranks = np.unique(
            [*np.linspace(0, last, _POINTS).astype(int), *range(max(last - _POINTS, 0), last)]
        )
        return cls(steps.values[ranks], steps.cdf[ranks], steps.positions[ranks])


def is_skewed(data: Data) -> bool:
    return data.least > 0 and data.most > _SKEWED_RATIO * data.quantile(0.5)


def style_of(rank: int) -> dict[str, Any]:
    return {"color": f"C{rank}", "zorder": 5 - rank}


def draw(axes: Panels, data: Data, fits: Sequence[Candidate]) -> None:
    steps = product_limit(data.rows)
    dots, edges = Dots.of(steps), _edges(data, steps)
    spaced = np.geomspace if is_skewed(data) else np.linspace
    grid = spaced(data.least, max(data.most, steps.values[-1]), _POINTS)
    laws = [_recorded(fit.whole.law, data) for fit in fits]
    quantiles = [bisect(law, special.ndtri(dots.positions)) for law in laws]
    _label(axes, data, dots)
    unit = Unit() if is_skewed(data) else Unit.of(edges, grid)
    for axis in (axes["density"].xaxis, axes["cdf"].xaxis, axes["tail"].xaxis, axes["qq"].yaxis):
        name_unit(axis, unit)
    name_unit(axes["density"].yaxis, Unit(-unit.power))
    fitted = unit_on(axes["qq"].xaxis, dots.values, *quantiles)
    values, ends = unit(dots.values), unit(edges)
    widths = np.diff(np.log10(ends) if is_skewed(data) else ends)
    shares = np.diff(np.append(0, steps.cdf)[np.searchsorted(steps.values, edges, "right")])
    axes["density"].stairs(shares / widths, ends, fill=True, color="0.82", label="data")
    axes["cdf"].plot(values, dots.cdf, **DOTS)
    axes["tail"].plot(values, 1 - dots.positions, **DOTS)
    for rank, (fit, law) in enumerate(zip(fits, laws, strict=True)):
        shares, style = np.diff(np.exp(law.log_cdf(edges))), style_of(rank)
        axes["density"].plot((ends[1:] + ends[:-1]) / 2, shares / widths, label=fit.name, **style)
        axes["cdf"].plot(unit(grid), np.exp(law.log_cdf(grid)), **style)
        axes["pp"].plot(np.exp(law.log_cdf(dots.values)), dots.cdf, **DOTS | style)
        axes["qq"].plot(fitted(quantiles[rank]), values, **DOTS | style)
        axes["tail"].plot(unit(grid), np.exp(law.log_sf(grid)), **style)
    axes["density"].legend(frameon=False)
    axes["pp"].plot([0, dots.cdf[-1]], [0, dots.cdf[-1]], **_DIAGONAL)
    axes["qq"].plot(fitted(dots.values[[0, -1]]), values[[0, -1]], **_DIAGONAL)


def _recorded(law: Law, data: Data) -> Law:
    part = law.within(data.low, math.inf) if data.low > -math.inf else None
    return part[1] if part else law


def _label(axes: Panels, data: Data, dots: Dots) -> None:
    """Gives the panels their titles and scales."""
    unit = "decade" if is_skewed(data) else "unit"
    axes["density"].set(title="Density", ylabel=f"share a {unit}")
    axes["cdf"].set(title="Distribution function", ylabel="share at or below")
    axes["pp"].set(title="P-P", xlabel="fitted", ylabel="observed")
    axes["qq"].set(title="Q-Q", xlabel="fitted", ylabel="observed")
    least_shown = (1 - dots.positions[-1]) / 10
    axes["tail"].set(title="Tail", ylabel="share above", yscale="log", ylim=(least_shown, 1.5))
    if is_skewed(data):
        for name in ("density", "cdf", "tail", "qq"):
            axes[name].set_xscale("log")
        axes["qq"].set_yscale("log")


def _edges(data: Data, steps: Steps) -> Floats:
    """A histogram's edges, for about 2 n^(1/3) bins, each of which holds its upper edge.

    Where rows share a few intervals, those are the bins. Whole numbers get bins of a whole width.
    """
    rows = data.rows
    closed = rows.where(rows.upper < math.inf)
    bins = min(max(round(2 * closed.size ** (1 / 3)), 8), 60)
    least, most = steps.values[[0, -1]]
    if not rows.is_exact.any() and steps.values.size < 3 * bins and data.floor < least:
        return np.append(data.least if is_skewed(data) else data.floor, steps.values)
    if np.any(closed.lower < data.least) and least < most:
        # The first step holds all that is only known to lie below it, and belongs to no bar.
        return (np.geomspace if is_skewed(data) else np.linspace)(least, most, bins + 1)
    if is_skewed(data):
        return np.geomspace(least * (1 - 1e-9), most, bins + 1)
    if not (steps.values % 1).any() or least == most:
        step = math.ceil((most - least + 1) / bins)
        return least - 0.5 + step * np.arange(math.ceil((most - least + 1) / step) + 1.0)
    return np.linspace(math.nextafter(least, -math.inf), most, bins + 1)
