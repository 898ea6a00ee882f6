"""A truncation whose ends, or whose whole law, differ from draw to draw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_workers.distributions.conditional.drawn_law import (
    DrawnLaw,
    log_phi,
    log_sum,
    tails_at,
)
from rarecast_workers.distributions.conditional.inverses import invert
from rarecast_workers.distributions.families.continuous import THIN, Continuous
from rarecast_workers.distributions.law import Law, Tails, log_gap, normal_score
from rarecast_workers.distributions.numerical.newton import solve
from rarecast_workers.distributions.parameters import at, is_drawn
from rarecast_workers.numerics.compiled import Floats

# A smaller level may underflow in a closed form, whose quantile is then only a start.
_LOG_LEAST_LEVEL = math.log(1e-300)


@dataclass(frozen=True)
class Cut(DrawnLaw):
    """The law `whole` given `low` <= X <= `high`. Where it has atoms, the ends are among them.

    A quantile is the whole law's, at a level between the tails that are cut off.
    """

    whole: Law
    low: Any
    high: Any
    tails_before: Tails
    """The whole law's tails just before `low`."""
    tails_after: Tails
    log_share: Floats

    @classmethod
    def of(cls, whole: Law, low: Any, high: Any, size: int) -> "Cut":
        least, most = whole.support
        before = low if isinstance(whole, Continuous) else np.nextafter(low, -math.inf)
        start, end = (_tails_at_an_end(whole, each, size) for each in (before, high))
        low, high = np.maximum(low, least), np.minimum(high, most)
        return cls(whole, low, high, start, end, _log_between(whole, low, high, start, end))

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_cdf(self, x: Floats) -> Floats:
        end = np.minimum(x, self.high)
        tails = self.tails_before, tails_at(self.whole, end)
        return self._given(_log_between(self.whole, self.low, end, *tails), x >= self.high)

    def log_sf(self, x: Floats) -> Floats:
        start = np.maximum(x, self.low)
        tails = tails_at(self.whole, start), self.tails_after
        return self._given(_log_between(self.whole, start, self.high, *tails), x < self.low)

    def log_density(self, x: Floats) -> Floats:
        return self._inside(x, self.whole.log_density(x))

    def log_mass(self, x: Floats) -> Floats:
        return self._inside(x, self.whole.log_mass(x))

    def quantile(self, z: Floats) -> Floats:
        log_tail = log_phi(-np.abs(z))
        log_rest = np.log1p(-np.exp(log_tail))
        below = self.log_share + np.where(z <= 0, log_tail, log_rest)
        above = self.log_share + np.where(z <= 0, log_rest, log_tail)
        log_cdf = log_sum(self.tails_before[0], below)
        log_sf = log_sum(self.tails_after[1], above)
        x = np.clip(invert(self.whole, normal_score(log_cdf, log_sf)), self.low, self.high)
        # A sliver next to an end is lost in the whole law's level, so it is solved for by itself.
        is_thin = np.minimum(below, above) < np.minimum(log_cdf, log_sf) + math.log(THIN)
        is_far = (np.minimum(log_cdf, log_sf) < _LOG_LEAST_LEVEL) & ~is_thin
        if isinstance(self.whole, Continuous) and is_thin.any():
            x[is_thin] = at(self, is_thin)._near_an_end(z[is_thin], log_tail[is_thin])
        if isinstance(self.whole, Continuous) and is_far.any():
            x[is_far] = solve(at(self, is_far), z[is_far], x[is_far])
        return x

    def _near_an_end(self, z: Floats, log_tail: Floats) -> Floats:
        """Quantiles from a start that takes the density as flat."""
        end = np.where(z <= 0, self.low, self.high)
        distance = np.exp(log_tail - self.log_density(end))
        return solve(self, z, np.where(z <= 0, end + distance, end - distance), end)

    def _given(self, log_probability: Floats, is_certain: Any) -> Floats:
        return np.where(is_certain, 0.0, np.minimum(log_probability - self.log_share, 0))

    def _inside(self, x: Floats, logs: Floats) -> Floats:
        return np.where((self.low <= x) & (x <= self.high), logs - self.log_share, -math.inf)


def _tails_at_an_end(law: Law, end: Any, size: int) -> Tails:
    """The tails at an end of a cut, for each draw, though found once if they are all alike."""
    if is_drawn(end) or (is_drawn(law) and math.isfinite(end)):
        return tails_at(law, np.full(size, end, dtype=float))
    if math.isfinite(end):
        log_cdf, log_sf = tails_at(law, np.full(1, end, dtype=float))
        return np.full(size, log_cdf), np.full(size, log_sf)
    nothing, everything = np.full(size, -math.inf), np.zeros(size)
    return (nothing, everything) if end < 0 else (everything, nothing)


def _log_between(law: Law, low: Any, high: Any, start: Tails, end: Tails) -> Floats:
    """The log probability between two points that have those tails."""
    result, log_beyond = log_gap(start, end)
    thin = (log_beyond > -THIN) & (low < high)
    if isinstance(law, Continuous) and thin.any():
        ends = (np.broadcast_to(each, thin.shape)[thin] for each in (low, high))
        result[thin] = at(law, thin).log_thin_share(*ends)
    return np.where(low > high, -math.inf, result)
