"""Plots for choosing a threshold.

Above one at which a generalised Pareto law holds, the mean excess is a straight line, and both the
shape and the modified scale, scale - shape * threshold, are level (Davison and Smith, 1990).
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_spec.display.plots.units import unit_on
from rarecast_spec.errors import InvalidJob
from rarecast_workers.fitting import splicing
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import CannotFit
from rarecast_workers.fitting.fitted import Fitted
from rarecast_workers.fitting.plots.comparisons import Panels, is_skewed

# Thresholds run from the median to where this many values are left, and are this many.
_FEWEST_ABOVE = 15
_THRESHOLDS = 30
# Fewer fits than this show no trend.
_FEWEST_FITS = 3
_STD_ERRORS = float(special.ndtri(0.975))

_Figure = tuple[float, float]
"""An estimate and its standard error."""


def _mean_excess(tail: Fitted) -> _Figure:
    excesses = Data.of(tail.rows)
    return excesses.mean - tail.parameters["loc"], excesses.sd / math.sqrt(excesses.size - 1)


def _shape(tail: Fitted) -> _Figure:
    return tail.parameters["shape"], tail.std_errors["shape"] or 0.0


def _modified_scale(tail: Fitted) -> _Figure:
    shape, scale, threshold = (tail.parameters[name] for name in ("shape", "scale", "loc"))
    # Its slopes in the free numbers: the shape, and the logarithm of the scale.
    std_error = np.linalg.norm(np.array([-threshold, scale]) @ tail.axes)
    return scale - shape * threshold, float(std_error)


_PANELS = {"Mean excess": _mean_excess, "Shape": _shape, "Modified scale": _modified_scale}


@dataclass(frozen=True)
class Scan:
    """The tails that fit above rising thresholds."""

    data: Data
    tails: list[Fitted]

    @classmethod
    def of(cls, data: Data) -> "Scan | None":
        """None if the data is too little to choose a threshold by."""
        if data.size <= 2 * _FEWEST_ABOVE:
            return None
        shares = np.geomspace(0.5, _FEWEST_ABOVE / data.size, _THRESHOLDS)
        tails = []
        for threshold in sorted({data.quantile(1 - share) for share in shares}):
            with suppress(CannotFit, InvalidJob):
                splicing.check_threshold(data.rows, threshold)
                tails.append(splicing.tail_above(data.rows, threshold))
        return cls(data, tails) if len(tails) >= _FEWEST_FITS else None

    @property
    def panels(self) -> list[str]:
        """One for each column. Cut rows have no mean excess, and leave its place empty."""
        rows = self.data.rows
        has_a_mean = not rows.censored and rows.deductible.max() <= self.tails[0].parameters["loc"]
        return list(_PANELS) if has_a_mean else [*list(_PANELS)[1:], "."]

    def draw(self, axes: Panels, chosen: float | None) -> None:
        thresholds = [tail.parameters["loc"] for tail in self.tails]
        for title in _PANELS.keys() & axes.keys():
            estimates, errors = np.transpose(list(map(_PANELS[title], self.tails)))
            low, high = estimates - _STD_ERRORS * errors, estimates + _STD_ERRORS * errors
            panel = axes[title]
            panel.set(title=f"{title}, with its 95% band", xlabel="threshold")
            if title != "Mean excess" and is_skewed(self.data):
                panel.set_xscale("log")
            across = unit_on(panel.xaxis, thresholds)
            up = unit_on(panel.yaxis, estimates, low, high)
            panel.fill_between(across(thresholds), up(low), up(high), color="0.88", linewidth=0)
            panel.plot(across(thresholds), up(estimates), color="0.2", marker=".")
            if chosen is not None:
                panel.axvline(float(across(chosen)), color="C0", linewidth=0.8)
