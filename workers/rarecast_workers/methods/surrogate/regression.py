"""What is learnt of one formula: a Gaussian process on a rising warp of its values.

A stress or a delay often spans orders of magnitude, and is far smoother in its logarithm. So a few
warps compete by their likelihood (Snelson, Rasmussen and Ghahramani 2004). So do a few
coordinates, whose axes may turn to follow the slopes of a fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_workers.methods.surrogate.coordinates import Coordinates
from rarecast_workers.methods.surrogate.gaussian_process import (
    GaussianProcess,
    best_settings,
    first_settings,
    turned_settings,
)
from rarecast_workers.numerics.compiled import Floats

# A logarithm's pole lies past the values by these shares of the way from their end to their median.
_GAPS_TO_A_POLE = (0.03, 0.2, 1.0)
# A value that is infinite, or all but, is taken to lie this many spreads from the median.
_MOST_SPREADS = 1e6
# A fit from nothing is the slowest, and with more points than this the last fit is a sound start.
_MOST_POINTS_FITTED_AFRESH = 200
_TURNS_A_FIT = 2
# Turned axes were chosen to suit the points, so they must gain this much log likelihood each.
_COST_OF_AN_AXIS = 2.0


@dataclass(frozen=True)
class Warp:
    """(y - origin) / unit or, with a side, side x log(1 + side x that) on that side of the origin.

    It is straight on the other side, so that it is defined for values that have not been seen.
    """

    origin: float
    unit: float
    side: float = 0.0

    def __call__(self, values: Any) -> Floats:
        straight = (values - self.origin) / self.unit
        bent = np.maximum(self.side * straight, 0)
        return straight + self.side * (np.log1p(bent) - bent)

    def inverse(self, warped: Floats) -> Floats:
        bent = np.maximum(self.side * warped, 0)
        return self.origin + self.unit * (warped + self.side * (np.expm1(bent) - bent))

    def log_slopes(self, values: Floats) -> Floats:
        return -np.log(self.unit + np.maximum(self.side * (values - self.origin), 0))


@dataclass(frozen=True)
class Regression:
    """Predicts a formula's warped value."""

    warp: Warp
    coordinates: Coordinates
    process: GaussianProcess
    cost: float
    """The process's, in terms that let other warps and coordinates compete."""
    spread: float
    """Roughly how far the warped value moves as a point moves by one standard normal."""
    doubt: float = 1.0
    """How many times as large as the process says its errors have lately been."""

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        means, errors = self.process.predict(self.coordinates.of(points))
        return means, self.doubt * errors


@dataclass(frozen=True)
class Observations:
    """One formula's values at some points, each with its share of the noise's variance."""

    points: Floats
    values: Floats
    noise: Floats

    @classmethod
    def of(cls, points: Floats, values: Floats, noise: Floats) -> "Observations":
        """Those that are not NaN."""
        known = ~np.isnan(values)
        return cls(points[known], _tamed(values[known]), noise[known])

    def fitted(self, choices: list[Coordinates], earlier: Regression | None) -> Regression:
        """The likeliest of a few fits, from those coordinates and from where an earlier ended."""
        fits = [self._fit_from(earlier.coordinates, earlier.process.settings)] if earlier else []
        # An earlier fit favours its own warp and coordinates, and may lie on a plateau of the cost.
        if not earlier or len(self.values) <= _MOST_POINTS_FITTED_AFRESH:
            fresh = first_settings(self.points.shape[1])
            fits += [self._fit_from(coordinates, fresh) for coordinates in choices]
        fits = [min(fits, key=_cost_of)]
        for _ in range(_TURNS_A_FIT if self.points.shape[1] > 1 else 0):
            fits.append(self._turned(fits[-1]))
        return min(fits, key=_cost_of)

    def _fit_from(self, coordinates: Coordinates, start: Floats) -> Regression:
        trials = (self._regression(warp, coordinates, start) for warp in _warps_for(self.values))
        return self._fit(min(trials, key=_cost_of).warp, coordinates, start)

    def _turned(self, fit: Regression) -> Regression:
        """A fit along the principal axes of another's slopes."""
        slopes = fit.process.slopes()
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + np.finfo(float).tiny
        _, turn = np.linalg.eigh(slopes.T @ slopes)
        start = turned_settings(fit.process.settings, turn)
        return self._fit(fit.warp, fit.coordinates.turned(turn), start)

    def _fit(self, warp: Warp, coordinates: Coordinates, start: Floats) -> Regression:
        settings = best_settings(start, coordinates.of(self.points), warp(self.values), self.noise)
        return self._regression(warp, coordinates, settings)

    def _regression(self, warp: Warp, coordinates: Coordinates, settings: Floats) -> Regression:
        warped = warp(self.values)
        process = GaussianProcess.at(settings, coordinates.of(self.points), warped, self.noise)
        cost = process.cost - float(warp.log_slopes(self.values).sum())
        if coordinates.axes is not None:
            cost += _COST_OF_AN_AXIS * len(coordinates.axes)
        spread = float(warped.std() / self.points.std()) or 1.0
        return Regression(warp, coordinates, process, cost, spread)


def _cost_of(fit: Regression) -> float:
    return fit.cost


def _tamed(values: Floats) -> Floats:
    finite = values[np.isfinite(values)]
    median = float(np.median(finite)) if finite.size else 0.0
    distances = np.abs(finite - median)
    spread = float(np.median(distances[distances > 0])) if distances.any() else 1.0
    reach = min(_MOST_SPREADS * spread, max(2 * distances.max(initial=0), spread))
    return np.clip(values, median - reach, median + reach)


def _warps_for(values: Floats) -> list[Warp]:
    median = float(np.median(values))
    warps = [Warp(median, float(values.std()) or 1.0)]
    for side, end in ((1.0, float(values.min())), (-1.0, float(values.max()))):
        # Where many values are at their end, a pole beside it would look better than it is.
        if (values == end).sum() == 1:
            gaps = [share * abs(median - end) / 2 for share in _GAPS_TO_A_POLE]
            warps += [Warp(end - side * gap, gap, side) for gap in gaps if gap]
    return warps
