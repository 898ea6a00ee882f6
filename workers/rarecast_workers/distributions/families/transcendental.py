"""The continuous laws whose quantiles must be solved for.

Each is solved by bisection on the law's log tails, which skips any point at which SciPy's own
inverse is confirmed by them. Draws come from a table of those quantiles, so no rejection sampler is
needed.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from rarecast_workers.distributions.families.continuous import Continuous, by_side
from rarecast_workers.distributions.families.elementary import HALF_LINE, WHOLE_LINE
from rarecast_workers.distributions.numerical.bisection import bisect
from rarecast_workers.distributions.numerical.far_tails import with_far_beta_tails
from rarecast_workers.distributions.numerical.incomplete_beta import log_beta_tail
from rarecast_workers.distributions.numerical.incomplete_gamma import log_gamma_tail
from rarecast_workers.distributions.parameters import at, is_drawn, lgamma, log, sqrt
from rarecast_workers.numerics.compiled import Floats

# Student's distribution function squares t, which overflows at 1e154. Past this its tail is a power
# law to every digit, and is computed as one.
_POWER_LAW_T = 1e100
# A gamma variable with a smaller shape is 0 in doubles, at any level that is drawn in practice.
_ZERO_SHAPE = 1e-300


def gamma_quantiles(shapes: Floats, z: Floats) -> Floats:
    """SciPy's quantiles at Phi(z) of gamma laws of scale 1, each with a shape, which may be 0."""
    tails = special.ndtr(-np.abs(z))
    x = np.zeros(z.shape)
    for side, inverse in ((z <= 0, special.gammaincinv), (z > 0, special.gammainccinv)):
        places = side & (shapes > _ZERO_SHAPE)
        x[places] = inverse(shapes[places], tails[places])
    return x


@dataclass(frozen=True)
class Gamma(Continuous):
    """The law with a density proportional to x^(shape - 1) exp(-x / scale)."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return HALF_LINE

    def quantile(self, z: Floats) -> Floats:
        return bisect(self, z, guess=self.rough_quantile(z))

    def rough_quantile(self, z: Floats) -> Floats:
        return self.scale * gamma_quantiles(np.full(z.shape, self.shape), z)

    def _log_cdf(self, x: Floats) -> Floats:
        return log_gamma_tail(self.shape, x / self.scale, upper=False, is_quick=is_drawn(self))

    def _log_sf(self, x: Floats) -> Floats:
        return log_gamma_tail(self.shape, x / self.scale, upper=True, is_quick=is_drawn(self))

    def _log_density(self, x: Floats) -> Floats:
        constant = lgamma(self.shape) + log(self.scale)
        return special.xlogy(self.shape - 1, x / self.scale) - x / self.scale - constant


@dataclass(frozen=True)
class Beta(Continuous):
    """The law with a density proportional to (x - low)^(a - 1) (high - x)^(b - 1)."""

    a: float
    b: float
    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def rough_quantile(self, z: Floats) -> Floats:
        inverses = (partial(f, self.a, self.b) for f in (special.betaincinv, special.betainccinv))
        return self.low + (self.high - self.low) * by_side(z, *inverses)

    def _distances(self, x: Floats) -> tuple[Floats, Floats]:
        """The distances of x from `low` and from `high`, as shares of the width."""
        return (x - self.low) / (self.high - self.low), (self.high - x) / (self.high - self.low)

    def _log_cdf(self, x: Floats) -> Floats:
        from_low, from_high = self._distances(x)
        return log_beta_tail(self.a, self.b, from_low, from_high, is_drawn(self))

    def _log_sf(self, x: Floats) -> Floats:
        from_low, from_high = self._distances(x)
        return log_beta_tail(self.b, self.a, from_high, from_low, is_drawn(self))

    def _log_density(self, x: Floats) -> Floats:
        from_low, from_high = self._distances(x)
        constant = special.betaln(self.a, self.b) + log(self.high - self.low)
        return special.xlogy(self.a - 1, from_low) + special.xlogy(self.b - 1, from_high) - constant


@dataclass(frozen=True)
class StudentT(Continuous):
    """The law of loc + scale T, for Student's T with `df` degrees of freedom: Cauchy's at 1."""

    df: float
    loc: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return WHOLE_LINE

    def quantile(self, z: Floats) -> Floats:
        standard = np.copysign(special.stdtrit(self.df, special.ndtr(-np.abs(z))), z)
        return bisect(self, z, guess=self.loc + self.scale * standard)

    def _log_below(self, t: Floats) -> Floats:
        """log P(T <= t), which far out is the density times |t| / df."""
        result = np.log(special.stdtr(self.df, t))
        # Below 0, it is half a beta tail.
        x, rest = 1 / (1 + t * t / self.df), 1 / (1 + self.df / (t * t))
        doubled = with_far_beta_tails(result + math.log(2), self.df / 2, 0.5, x, rest)
        result = np.where(t < -1, doubled - math.log(2), result)
        far = t < -_POWER_LAW_T
        if far.any():
            law = at(self, far)
            result[far] = law._log_standard_density(t[far]) + np.log(-t[far]) - log(law.df)
        return np.where(t == -math.inf, t, result)

    def _log_standard_density(self, t: Floats) -> Floats:
        # log(1 + t^2 / df), with no square to overflow.
        spread = np.logaddexp(0, 2 * np.log(np.abs(t)) - log(self.df))
        constant = log(self.df) / 2 + special.betaln(self.df / 2, 0.5)
        return -(self.df + 1) / 2 * spread - constant

    def _log_cdf(self, x: Floats) -> Floats:
        return self._log_below((x - self.loc) / self.scale)

    def _log_sf(self, x: Floats) -> Floats:
        return self._log_below((self.loc - x) / self.scale)

    def _log_density(self, x: Floats) -> Floats:
        return self._log_standard_density((x - self.loc) / self.scale) - log(self.scale)


@dataclass(frozen=True)
class InverseGaussian(Continuous):
    """The law of the time at which a Brownian motion with positive drift first reaches a level."""

    mean: float
    shape: float

    @property
    def support(self) -> tuple[float, float]:
        return HALF_LINE

    def _log_tail(self, x: Floats, side: int) -> Floats:
        """The log of the upper tail if `side` is 1, and of the lower if it is -1.

        That tail is Phi(-side a) - side exp(2 shape / mean) Phi(-b). The ratio of its two terms is
        one of scaled error functions, which has no exponential to overflow.
        """
        a = sqrt(self.shape) * (x / self.mean - 1) / np.sqrt(x)
        b = sqrt(self.shape) * (x / self.mean + 1) / np.sqrt(x)
        ratio = special.erfcx(b / math.sqrt(2)) / special.erfcx(side * a / math.sqrt(2))
        return special.log_ndtr(-side * a) + np.log1p(-side * np.fmin(ratio, 1))

    def _log_cdf(self, x: Floats) -> Floats:
        return self._log_tail(x, -1)

    def _log_sf(self, x: Floats) -> Floats:
        return self._log_tail(x, 1)

    def _log_density(self, x: Floats) -> Floats:
        exponent = self.shape * (x / self.mean - 1) ** 2 / x
        return (log(self.shape / (2 * math.pi)) - 3 * np.log(x) - exponent) / 2
