"""Laws with a density, and their truncations."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.law import Law, log_gap
from rarecast_workers.distributions.numerical.bisection import bisect
from rarecast_workers.distributions.numerical.quantile_table import QuantileTable
from rarecast_workers.distributions.parameters import at
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.job_caches import job_cache

# An interval that holds less than this share of its nearer tail would lose three digits or more as
# a difference of tails. The density is nearly flat across it, so three nodes integrate it well.
THIN = 1e-3
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Continuous(Law):
    """A law with a density, sampled by inversion through a `QuantileTable`.

    A subclass gives `support` and three formulas, which need hold only for x inside the support.
    It is a frozen dataclass, so that equal laws can share a table. It may override `quantile` with
    a closed form, and `from_normal` or `sample` where there is a way quicker than the table.
    """

    @abstractmethod
    def _log_cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _log_sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats: ...

    def quantile(self, z: Floats) -> Floats:
        """The quantiles at Phi(z) in full precision, to which the table is fitted."""
        return bisect(self, z)

    def rough_quantile(self, z: Floats) -> Floats:
        """Quantiles whose last digits may be off, for a law used too little to be worth a table."""
        return self.quantile(z)

    def from_normal(self, z: Floats, out: Floats) -> None:
        self._table(z, out)

    def log_cdf(self, x: Floats) -> Floats:
        return self._tail(self._log_cdf, x, below=-math.inf, above=0.0)

    def log_sf(self, x: Floats) -> Floats:
        return self._tail(self._log_sf, x, below=0.0, above=-math.inf)

    def log_density(self, x: Floats) -> Floats:
        low, high = self.support
        with np.errstate(all="ignore"):
            inside = self._log_density(np.clip(x, low, high))
        return np.where((x < low) | (x > high) | np.isnan(inside), -math.inf, inside)

    def log_between(self, low: Floats, high: Floats) -> Floats:
        """log P(low < X <= high), from the nearer tail, or from the density if it is thin."""
        result, log_beyond = log_gap(*((self.log_cdf(x), self.log_sf(x)) for x in (low, high)))
        with np.errstate(all="ignore"):
            thin = log_beyond > -THIN
            if thin.any():
                starts = np.broadcast_to(low, thin.shape)[thin]
                ends = np.broadcast_to(high, thin.shape)[thin]
                result[thin] = at(self, thin).log_thin_share(starts, ends)
        return result

    def within(self, low: float, high: float) -> "tuple[float, Continuous] | None":
        low, high = max(low, self.support[0]), min(high, self.support[1])
        if (low, high) == self.support:
            return 0.0, self
        if low >= high:
            return None
        log_share = float(self.log_between(np.array([low]), np.array([high]))[0])
        return (log_share, Truncated(self, low, high, log_share)) if log_share > -math.inf else None

    def log_thin_share(self, starts: Floats, ends: Floats) -> Floats:
        """The log integral of the density over each short interval, by Gauss-Legendre."""
        x = starts + (ends - starts) * (1 + _GAUSS_NODES[:, None]) / 2
        log_densities = np.array([self.log_density(row) for row in x])
        log_weights = np.log(_GAUSS_WEIGHTS[:, None] * (ends - starts) / 2)
        return np.logaddexp.reduce(log_densities + log_weights)

    def _tail(
        self, formula: Callable[[Floats], Floats], x: Floats, below: float, above: float
    ) -> Floats:
        """A log tail: `formula` inside the support, and `below` and `above` on either side."""
        low, high = self.support
        with np.errstate(all="ignore"):
            inside = np.minimum(formula(np.clip(x, low, high)), 0)
        return np.where(x <= low, below, np.where(x >= high, above, inside))

    @cached_property
    def _table(self) -> QuantileTable:
        return _shared_table(self) if _is_a_few_numbers(self) else _table_for_the_job(self)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the table, which holds a lock and which a worker fits again."""
        return {name: value for name, value in vars(self).items() if name != "_table"}


@lru_cache(maxsize=256)
def _shared_table(law: Continuous) -> QuantileTable:
    """The one table of all equal laws, in any job. The cache's bound limits a worker's memory."""
    return QuantileTable(law.quantile)


@job_cache(256)
def _table_for_the_job(law: Continuous) -> QuantileTable:
    """A table keeps its law alive, and this one may be built on a long list."""
    return QuantileTable(law.quantile)


def _is_a_few_numbers(part: Any) -> bool:
    if is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in fields(part))
    if isinstance(part, tuple):
        return all(map(_is_a_few_numbers, part))
    return isinstance(part, float | int | str)


@dataclass(frozen=True)
class Truncated(Continuous):
    """The law `whole` given low <= X <= high, which has the log probability `log_share`.

    It is sampled by inversion, with no rejection, so the cost does not depend on that probability.
    """

    whole: Continuous
    low: float
    high: float
    log_share: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _log_cdf(self, x: Floats) -> Floats:
        return self.whole.log_between(np.array([self.low]), x) - self.log_share

    def _log_sf(self, x: Floats) -> Floats:
        return self.whole.log_between(x, np.array([self.high])) - self.log_share

    def _log_density(self, x: Floats) -> Floats:
        return self.whole.log_density(x) - self.log_share


def by_side(
    z: Floats, lower: Callable[[Floats], Floats], upper: Callable[[Floats], Floats]
) -> Floats:
    """The quantiles at Phi(z), from the inverse of whichever tail is the smaller."""
    tail = special.ndtr(-np.abs(z))
    x = np.empty(z.size)
    x[z <= 0] = lower(tail[z <= 0])
    x[z > 0] = upper(tail[z > 0])
    return x
