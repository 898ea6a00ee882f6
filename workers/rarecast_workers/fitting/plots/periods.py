"""The return-level plot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from rarecast_spec.display.plots.units import unit_on
from rarecast_workers.fitting.advice import Candidate
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.plots.comparisons import DOTS, Dots, style_of
from rarecast_workers.fitting.product_limit import product_limit
from rarecast_workers.fitting.return_levels import Levels, return_level

# The plot runs from this many values to this many times the data's number.
_SHORTEST, _BEYOND_THE_DATA = 1.5, 20
_POINTS_OF_A_CURVE = 60
# Each costs two searches, and a band's edges bend slowly.
_POINTS_OF_THE_BAND = 14
# Levels that reach this many times the largest value get a log axis.
_WIDE = 10


def draw(
    axes: Axes, data: Data, fits: Sequence[Candidate], per_year: float | None, longest: float
) -> None:
    """Each fit's levels, with the first one's band. `longest` is a period to reach, in values."""
    unit = per_year or 1.0
    # Periods within which nearly every value is a zero have nothing to show.
    shortest = _SHORTEST / max(1 - data.average(data.values == 0), 1 / data.size)
    ends = shortest, max(_BEYOND_THE_DATA * data.size, longest)
    dots = Dots.of(product_limit(data.rows))
    observed = 1 / (1 - dots.positions)
    is_shown = observed >= shortest
    periods = np.geomspace(*ends, _POINTS_OF_A_CURVE)
    curves = []
    for fit in fits:
        levels = Levels(data, fit.is_count)
        curves.append([levels.level(fit.whole.law, 1 / period) for period in periods])
    has_a_band = bool(fits and fits[0].whole.point.size)
    banded = np.geomspace(*ends, _POINTS_OF_THE_BAND if has_a_band else 0)
    band = np.transpose([return_level(fits[0], data, at, 1).interval for at in banded])
    heights = np.concatenate([dots.values[is_shown], *curves, *band])
    heights = heights[np.isfinite(heights)]
    is_wide = np.all(heights > 0) and np.any(heights > _WIDE * data.most)
    axes.set(
        title="Return levels",
        xlabel=f"return period, in {'years' if per_year else 'values'}",
        xscale="log",
        yscale="log" if is_wide else "linear",
    )
    up = unit_on(axes.yaxis, heights)
    axes.plot(observed[is_shown] / unit, up(dots.values[is_shown]), zorder=6, **DOTS)
    for rank, curve in enumerate(curves):
        axes.plot(periods / unit, up(curve), **style_of(rank))
    if has_a_band:
        label = f"95% band of {(fits[0].stands_in_for or fits[0]).name}"
        axes.fill_between(banded / unit, *up(band), color="C0", alpha=0.15, lw=0, label=label)
        axes.legend(frameon=False, loc="upper left")
