"""What is learnt of one formula: a Gaussian process on a rising warp of its values.

A stress or a delay often spans orders of magnitude, and is far smoother in its logarithm. So a few
warps compete by their likelihood (Snelson, Rasmussen and Ghahramani 2004).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_workers.methods.surrogate.gaussian_process import GaussianProcess, first_settings
from rarecast_workers.numerics.compiled import Floats

# A logarithm's pole lies past the values by these shares of the way from their end to their median.
_GAPS_TO_A_POLE = (0.03, 0.2, 1.0)
# A value that is infinite, or all but, is taken to lie this many spreads from the median.
_MOST_SPREADS = 1e6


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
        points, values, noise = points[known], _tamed(values[known]), noise[known]
        start = earlier.process.settings if earlier else first_settings(points.shape[1])

        def cost(warp: Warp, process: GaussianProcess) -> float:
            return process.cost - float(warp.log_slopes(values).sum())

        def cost_at_the_start(warp: Warp) -> float:
            return cost(warp, GaussianProcess.at(start, points, warp(values), noise))

        best, runner_up, *_ = sorted(_warps_for(values), key=cost_at_the_start) * 2
        # The start favours the warp that it was fitted to, and may lie on a plateau of the cost.
        tries = [(best, start), (runner_up, first_settings(points.shape[1]))]
        fits = [
            (warp, GaussianProcess.fitted(settings, points, warp(values), noise))
            for warp, settings in tries
        ]
        warp, process = min(fits, key=lambda fit: cost(*fit))
        return cls(warp, process, float(warp(values).std() / points.std()) or 1.0)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        means, errors = self.process.predict(points)
        return means, self.doubt * errors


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
