"""The continuous laws that are a plain function of a uniform, Gumbel or logistic variable."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.families.elementary import (
    HALF_LINE,
    STANDARD_GUMBEL,
    shaped_log,
)
from rarecast_workers.distributions.parameters import exp, log, where
from rarecast_workers.numerics.compiled import Flags, Floats


@dataclass(frozen=True)
class Loguniform(Continuous):
    """The law whose logarithm is uniform. A quantile is measured from the nearer end."""

    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def quantile(self, z: Floats) -> Floats:
        return self.from_tail(special.ndtr(-np.abs(z)), z <= 0)

    def from_tail(self, p: Floats, is_lower: Flags) -> Floats:
        """The point at which the lower tail, or else the upper, is p."""
        factor = exp(p * _log_ratio(self.high, self.low))
        return np.where(is_lower, self.low * factor, self.high / factor)

    def _log_cdf(self, x: Floats) -> Floats:
        return np.log(_log_ratio(x, self.low) / _log_ratio(self.high, self.low))

    def _log_sf(self, x: Floats) -> Floats:
        return np.log(_log_ratio(self.high, x) / _log_ratio(self.high, self.low))

    def _log_density(self, x: Floats) -> Floats:
        return -np.log(x) - np.log(_log_ratio(self.high, self.low))


def _log_ratio(larger: Floats | float, smaller: Floats | float) -> Floats:
    """log(larger / smaller), with its digits where they are close, and where that overflows."""
    excess = (larger - smaller) / smaller
    return np.where(excess < math.inf, np.log1p(excess), log(larger) - log(smaller))


@dataclass(frozen=True)
class GeneralizedExtremeValue(Continuous):
    """The law of loc + scale (exp(shape G) - 1) / shape, for Gumbel's G and a shape that is not 0.

    A positive shape gives a heavy upper tail and a lower end, and a negative one an upper end.
    """

    shape: float
    scale: float
    loc: float

    @property
    def support(self) -> tuple[float, float]:
        end = self.loc - self.scale / self.shape
        return where(self.shape > 0, end, -math.inf), where(self.shape > 0, math.inf, end)

    def quantile(self, z: Floats) -> Floats:
        return self.from_gumbel(STANDARD_GUMBEL.quantile(z))

    def from_gumbel(self, values: Floats) -> Floats:
        return self.loc + self.scale / self.shape * np.expm1(self.shape * values)

    def _to_gumbel(self, x: Floats) -> Floats:
        return shaped_log(self.shape, self.scale, x - self.loc)

    def _log_cdf(self, x: Floats) -> Floats:
        return STANDARD_GUMBEL._log_cdf(self._to_gumbel(x))

    def _log_sf(self, x: Floats) -> Floats:
        return STANDARD_GUMBEL._log_sf(self._to_gumbel(x))

    def _log_density(self, x: Floats) -> Floats:
        values = self._to_gumbel(x)
        return STANDARD_GUMBEL._log_density(values) - self.shape * values - log(self.scale)


@dataclass(frozen=True)
class Loglogistic(Continuous):
    """The law whose log odds, log(P(X <= x) / P(X > x)), are shape log(x / scale)."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return HALF_LINE

    def quantile(self, z: Floats) -> Floats:
        return self.from_log_odds(special.log_ndtr(z) - special.log_ndtr(-z))

    def from_log_odds(self, values: Floats) -> Floats:
        return self.scale * exp(values / self.shape)

    def _log_cdf(self, x: Floats) -> Floats:
        return -np.logaddexp(0, -self.shape * np.log(x / self.scale))

    def _log_sf(self, x: Floats) -> Floats:
        return -np.logaddexp(0, self.shape * np.log(x / self.scale))

    def _log_density(self, x: Floats) -> Floats:
        power = special.xlogy(self.shape - 1, x / self.scale)
        return log(self.shape / self.scale) + power + 2 * self._log_sf(x)
