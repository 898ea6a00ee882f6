"""Poisson, binomial and negative binomial counts, of any size.

Their distribution functions are incomplete gamma or beta functions, which are smooth in k. So each
count is exactly a continuous variable on (-1, ...) rounded up, and is sampled by inversion at a
cost that does not grow with its mean.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rarecast_workers.distributions.families.atoms import MOST_ATOMS, Atoms, point_mass
from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.law import FARTHEST_Z, Law, Share
from rarecast_workers.distributions.numerical.far_tails import with_far_beta_tails
from rarecast_workers.distributions.numerical.incomplete_beta import log_beta_tail
from rarecast_workers.distributions.numerical.incomplete_gamma import log_gamma_tail
from rarecast_workers.distributions.parameters import is_drawn, log, log1p, plain
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.job_caches import job_cache

# A count with fewer possible values is sampled from a list of them, which a guide table searches in
# about one step. Any other goes through the smooth law's quantile table.
_QUICKER_TO_LIST = 2**14
# An unbounded count is cut at twice its mean and this much more, in units of its tail's decay: far
# past any tail that a double holds, and short of where SciPy's functions give NaN.
_FAR_PAST_THE_MEAN = 1e6


@dataclass(frozen=True)
class Count(Law):
    """The law of ceil(`smooth`).

    The tails of `smooth` are exact. Its `log_density` is not their slope but the count's mass
    function at x + 1/2, so that `log_mass` is exact too.
    """

    smooth: Continuous

    @property
    def support(self) -> tuple[float, float]:
        return self.smooth.support[0] + 1, self.smooth.support[1]

    def from_normal(self, z: Floats, out: Floats) -> None:
        if self._listed:
            self._listed.from_normal(z, out)
        else:
            self.smooth.from_normal(z, out)
            np.ceil(np.maximum(out, self.support[0], out=out), out=out)

    def log_cdf(self, x: Floats) -> Floats:
        return self.smooth.log_cdf(np.floor(x))

    def log_sf(self, x: Floats) -> Floats:
        return self.smooth.log_sf(np.floor(x))

    def log_mass(self, x: Floats) -> Floats:
        return np.where(x == np.floor(x), self.smooth.log_density(x - 0.5), -math.inf)

    def within(self, low: float, high: float) -> Share | None:
        part = self.smooth.within(float(np.ceil(low)) - 1, float(np.floor(high)))
        if part is None:
            return None
        log_share, smooth = part
        return log_share, Count(smooth)

    def atoms(self, most: int = MOST_ATOMS) -> tuple[Floats, Floats] | None:
        extremes = self.smooth.quantile(FARTHEST_Z * np.array([-1, 1]))
        low, high = np.maximum(extremes, self.support[0])
        if not high - low < most:
            return None
        values = np.arange(math.ceil(low), math.ceil(high) + 1, dtype=float)
        return values, self.log_mass(values)

    @cached_property
    def _listed(self) -> Atoms | None:
        atoms = self.atoms(_QUICKER_TO_LIST)
        return Atoms(*atoms) if atoms else None


@job_cache(256)
def poisson(mean: float) -> Law:
    """The Poisson law, cached so that a caller may ask for it at every block."""
    return Count(SmoothPoisson(float(mean))) if mean else point_mass(0)


@dataclass(frozen=True)
class SmoothPoisson(Continuous):
    """P(X <= x) = Q(x + 1, mean), the regularised upper incomplete gamma function."""

    mean: float

    @property
    def support(self) -> tuple[float, float]:
        return -1.0, plain(np.ceil(2 * self.mean + _FAR_PAST_THE_MEAN))

    def _log_cdf(self, x: Floats) -> Floats:
        return log_gamma_tail(x + 1, self.mean, upper=True, is_quick=is_drawn(self))

    def _log_sf(self, x: Floats) -> Floats:
        return log_gamma_tail(x + 1, self.mean, upper=False, is_quick=is_drawn(self))

    def _log_density(self, x: Floats) -> Floats:
        return (x + 0.5) * log(self.mean) - self.mean - special.gammaln(x + 1.5)


@dataclass(frozen=True)
class SmoothBinomial(Continuous):
    """P(X > x) = I_p(x + 1, n - x), the regularised incomplete beta function."""

    n: float
    p: float

    @property
    def support(self) -> tuple[float, float]:
        return -1.0, self.n

    def _log_cdf(self, x: Floats) -> Floats:
        return _log_beta_above(x + 1, self.n - x, self.p)

    def _log_sf(self, x: Floats) -> Floats:
        return _log_beta_below(x + 1, self.n - x, self.p)

    def _log_density(self, x: Floats) -> Floats:
        k = x + 0.5
        log_ways = -log1p(self.n) - special.betaln(k + 1, self.n - k + 1)
        return log_ways + k * log(self.p) + (self.n - k) * log1p(-self.p)


@dataclass(frozen=True)
class SmoothNegativeBinomial(Continuous):
    """P(X <= x) = I_p(n, x + 1), for the failures before success number n."""

    n: float
    p: float

    @property
    def support(self) -> tuple[float, float]:
        return -1.0, plain(np.ceil((2 * self.n + _FAR_PAST_THE_MEAN) / self.p))

    def _log_cdf(self, x: Floats) -> Floats:
        return _log_beta_below(self.n, x + 1, self.p)

    def _log_sf(self, x: Floats) -> Floats:
        return _log_beta_above(self.n, x + 1, self.p)

    def _log_density(self, x: Floats) -> Floats:
        k = x + 0.5
        log_ways = -np.log(self.n + k) - special.betaln(self.n, k + 1)
        return log_ways + self.n * log(self.p) + k * log1p(-self.p)


def _log_beta_below(a: Floats | float, b: Floats, p: float) -> Floats:
    if is_drawn(p):
        return log_beta_tail(a, b, p, 1 - p, is_quick=True)
    return with_far_beta_tails(np.log(special.betainc(a, b, p)), a, b, p, 1 - p)


def _log_beta_above(a: Floats | float, b: Floats, p: float) -> Floats:
    if is_drawn(p):
        return log_beta_tail(b, a, 1 - p, p, is_quick=True)
    return with_far_beta_tails(np.log(special.betaincc(a, b, p)), b, a, 1 - p, p)
