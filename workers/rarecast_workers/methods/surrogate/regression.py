"""What is learnt of one formula: a Gaussian process on a rising warp of its values.

A stress or a delay often spans orders of magnitude, and is far smoother in its logarithm. So a few
warps compete by their likelihood (Snelson, Rasmussen and Ghahramani 2004). And it often
changes along a few blends of the variables, so the axes may turn to follow its slopes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
    process: GaussianProcess
    axes: Floats | None
    """The process reads a point along these columns, or else along the point's own axes."""
    cost: float
    """The process's, in terms that let other warps and axes compete."""
    spread: float
    """Roughly how far the warped value moves as a point moves by one standard normal."""
    doubt: float = 1.0
    """How many times as large as the process says its errors have lately been."""

    @classmethod
    def fitted(
        cls, points: Floats, values: Floats, noise: Floats, earlier: "Regression | None"
    ) -> "Regression":
        """To the values that are not NaN. It goes on from the settings of an `earlier` one."""
        known = ~np.isnan(values)
        data = _Data(points[known], _tamed(values[known]), noise[known])
        fresh = first_settings(points.shape[1])
        start, axes = (earlier.process.settings, earlier.axes) if earlier else (fresh, None)
        trials = [data.regression(warp, axes, start) for warp in _warps_for(data.values)]
        best, runner_up, *_ = sorted(trials, key=_cost_of) * 2
        fits = [data.fit(best.warp, axes, start)]
        # The start favours the warp that it was fitted to, and may lie on a plateau of the cost.
        if not earlier or len(data.values) <= _MOST_POINTS_FITTED_AFRESH:
            fits.append(data.fit(runner_up.warp, None, fresh))
        fit = min(fits, key=_cost_of)
        for _ in range(_TURNS_A_FIT if points.shape[1] > 1 else 0):
            fits.append(fit := data.turned(fit))
        return min(fits, key=_cost_of)

    def along_axes(self, points: Floats) -> Floats:
        return points if self.axes is None else points @ self.axes

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        means, errors = self.process.predict(self.along_axes(points))
        return means, self.doubt * errors


@dataclass(frozen=True)
class _Data:
    points: Floats
    values: Floats
    noise: Floats

    def regression(self, warp: Warp, axes: Floats | None, settings: Floats) -> Regression:
        warped = warp(self.values)
        process = GaussianProcess.at(settings, self._along(axes), warped, self.noise)
        cost = process.cost - float(warp.log_slopes(self.values).sum())
        cost += 0 if axes is None else _COST_OF_AN_AXIS * len(axes)
        return Regression(warp, process, axes, cost, float(warped.std() / self.points.std()) or 1.0)

    def fit(self, warp: Warp, axes: Floats | None, start: Floats) -> Regression:
        settings = best_settings(start, self._along(axes), warp(self.values), self.noise)
        return self.regression(warp, axes, settings)

    def turned(self, fit: Regression) -> Regression:
        """A fit along the principal axes of another's slopes."""
        slopes = fit.process.slopes()
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + np.finfo(float).tiny
        _, turn = np.linalg.eigh(slopes.T @ slopes)
        axes = turn if fit.axes is None else fit.axes @ turn
        return self.fit(fit.warp, axes, turned_settings(fit.process.settings, turn))

    def _along(self, axes: Floats | None) -> Floats:
        return self.points if axes is None else self.points @ axes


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
