"""The laws of `scipy.stats`, with parameters that differ from draw to draw.

As for a fixed one, a tail that SciPy has lost is made up from the density or the masses.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from rarecast_workers.distributions.conditional.drawn_law import DrawnLaw
from rarecast_workers.distributions.conditional.inverses import invert, without_a_table
from rarecast_workers.distributions.families.atoms import MOST_ATOMS
from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.families.from_scipy import (
    TINY_TAIL,
    ScipyContinuous,
    family_of,
    has_its_own,
    is_lost,
    log_tail_integral,
    pace_for,
)
from rarecast_workers.distributions.law import Law, log_one_minus_exp
from rarecast_workers.distributions.numerical.newton import solve
from rarecast_workers.distributions.numerical.whole_numbers import search
from rarecast_workers.distributions.parameters import at, is_drawn, plain
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.batches import Pace
from rarecast_workers.numerics.compiled import Floats

# SciPy's inverses give a start down to this tail. Past it, many are infinite or never return.
_LEAST_START_TAIL = 1e-15
# A sum of masses takes this many at first, and twice as many each time, within this many in all.
_FIRST_TERMS = 16
_MOST_TERMS_AT_ONCE = 2**18
# It ends when a run adds less than this share, which leaves nothing if the masses keep falling.
_LOG_NEGLIGIBLE_RUN = math.log(1e-13)
# A heavy tail's sum never ends, but above this it has seven digits as 1 minus the other.
_LOG_FAIR_DIFFERENCE = math.log(1e-9)
_TERMS_OF_A_LIGHT_TAIL = 2**10


def scipy_law(name: str, parameters: dict[str, Any], size: int) -> Law:
    """The law of each draw, whose support is NaN if SciPy rejects it. Raises `InvalidJob`."""
    family = family_of(name, parameters)
    shapes = {key: plain(each) for key, each in sorted(parameters.items())}
    # An array, so that the law is drawn even if only its cut is.
    loc = np.full(size, shapes.pop("loc", 0.0))
    if isinstance(family, stats.rv_discrete):
        return _Count(name, tuple(shapes.items()), loc)
    scale = shapes.pop("scale", 1.0)
    return _WithDensity(name, tuple(shapes.items()), loc, scale)


@cache
def _pace(name: str, method: str) -> Pace:
    return pace_for(getattr(stats, name), method)


def _call(name: str, method: str, x: Floats, parameters: tuple[tuple[str, Any], ...]) -> Floats:
    """One of SciPy's functions at each draw's x, which is interrupted if its time runs out."""
    function, values = getattr(getattr(stats, name), method), np.empty(x.size)
    with cancellation.Activity(f"computing SciPy's slow law `{name}`", name):
        for batch in _pace(name, method).batches(x.size):
            values[batch] = function(x[batch], **dict(at(parameters, batch)))
    return values


@dataclass(frozen=True)
class _WithDensity(Continuous):
    name: str
    shapes: tuple[tuple[str, Any], ...]
    loc: Floats
    scale: Any

    @property
    def _parameters(self) -> tuple[tuple[str, Any], ...]:
        return (*self.shapes, ("loc", self.loc), ("scale", self.scale))

    @cached_property
    def support(self) -> tuple[Any, Any]:
        low, high = getattr(stats, self.name).support(**dict(self._parameters))
        return np.full(self.loc.shape, low), np.full(self.loc.shape, high)

    def scipy(self, method: str, x: Any) -> Floats:
        return _call(self.name, method, np.broadcast_to(x, self.loc.shape), self._parameters)

    def _log_cdf(self, x: Floats) -> Floats:
        return self._log_tail("cdf", x, -1)

    def _log_sf(self, x: Floats) -> Floats:
        return self._log_tail("sf", x, 1)

    def _log_density(self, x: Floats) -> Floats:
        return self.scipy("logpdf", x)

    def _log_tail(self, method: str, x: Floats, side: int) -> Floats:
        tails = self.scipy(method, x)
        is_true_tail = (tails > 0) & (tails < TINY_TAIL)
        is_past_doubles = ~(is_true_tail | (self.log_density(x) > -math.inf)) | np.isnan(tails)
        log_tails = np.log(tails)
        if is_past_doubles.any():
            # So far out SciPy's formulas say nothing. Within the quartiles it is a gap in a law.
            law, far = at(self, is_past_doubles), side * x[is_past_doubles]
            quartiles = side * law.scipy("ppf", 0.25), side * law.scipy("ppf", 0.75)
            inner = np.where(far < np.minimum(*quartiles), 0, log_tails[is_past_doubles])
            log_tails[is_past_doubles] = np.where(far > np.maximum(*quartiles), -math.inf, inner)
        if (lost := is_lost(tails) & ~is_past_doubles).any():
            log_tails[lost] = at(self, lost)._log_integral(x[lost], side)
        return log_tails

    def _log_integral(self, starts: Floats, side: int) -> Floats:
        median, end = self.scipy("ppf", 0.5), self.support[side > 0]
        return log_tail_integral(
            lambda x, draws: at(self, draws).log_density(x), starts, median, end, side
        )


@without_a_table.register
def _with_density(law: _WithDensity, z: Floats) -> Floats:
    if not is_drawn(law.shapes):
        return law.loc + law.scale * invert(_standard(law.name, law.shapes), z)
    low, high = law.support
    start = np.clip(law.loc + law.scale * z, low + law.scale / 2, high - law.scale / 2)
    if has_its_own(getattr(stats, law.name), "_ppf"):
        tails = np.maximum(special.ndtr(-np.abs(z)), _LEAST_START_TAIL)
        for method, side in (("ppf", z <= 0), ("isf", z > 0)):
            start[side] = at(law, side).scipy(method, tails[side])
    nearer, farther = np.where(z <= 0, low, high), np.where(z <= 0, high, low)
    inward = np.where(np.isfinite(farther), farther, law.loc - np.sign(z) * law.scale)
    return solve(law, z, start, np.where(np.isfinite(nearer), nearer, inward))


@lru_cache(maxsize=256)
def _standard(name: str, shapes: tuple[tuple[str, float], ...]) -> Law:
    return ScipyContinuous(name, shapes)


@dataclass(frozen=True)
class _Count(DrawnLaw):
    """The law of `loc` plus a whole number."""

    name: str
    shapes: tuple[tuple[str, Any], ...]
    loc: Floats

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        low, high = getattr(stats, self.name).support(**dict(self.shapes))
        return np.full(self.loc.shape, low, float), np.full(self.loc.shape, high, float)

    @property
    def support(self) -> tuple[Any, Any]:
        return self.loc + self._range[0], self.loc + self._range[1]

    def on_its_atoms(self, low: Any, high: Any) -> tuple[Any, Any]:
        first = self._floor(np.nextafter(low, -math.inf)) + 1
        return self.loc + first, self.loc + self._floor(high)

    def quantile(self, z: Floats) -> Floats:
        mean, variance = getattr(stats, self.name).stats(**dict(self.shapes))
        guess = np.nan_to_num(mean + np.sqrt(variance) * z, posinf=0, neginf=0)
        return self.loc + search(replace(self, loc=np.zeros(z.size)), z, guess)

    def log_mass(self, x: Floats) -> Floats:
        k = self._floor(x)
        return np.where(self.loc + k == x, _call(self.name, "logpmf", k, self.shapes), -math.inf)

    def log_cdf(self, x: Floats) -> Floats:
        return self._log_tail(self._floor(x), -1)

    def log_sf(self, x: Floats) -> Floats:
        return self._log_tail(self._floor(x), 1)

    def _floor(self, x: Any) -> Floats:
        """The last whole number whose value is at most x, however `loc` rounds."""
        k = np.rint(x - self.loc)
        return k - (self.loc + k > x)

    def _log_tail(self, k: Floats, side: int) -> Floats:
        low, high = self._range
        log_tails = np.where((k < low) == (side > 0), 0, -math.inf)
        (inside,) = np.nonzero((low <= k) & (k < high))
        law, k = at(self, inside), k[inside]
        if has_its_own(getattr(stats, self.name), "_cdf"):
            tails = _call(self.name, "sf" if side > 0 else "cdf", k, law.shapes)
            logs, lost = np.log(np.maximum(tails, 0)), is_lost(tails)
        else:
            logs = law._log_sum(k, -1, np.full(k.size, math.nan))
            logs = log_one_minus_exp(np.minimum(logs, 0)) if side > 0 else logs
            lost = (side > 0) & is_lost(1 + np.expm1(logs))
        logs[lost] = at(law, lost)._log_sum(k[lost] + (side > 0), side, logs[lost])
        log_tails[inside] = np.minimum(logs, 0)
        return log_tails

    def _log_sum(self, first: Floats, side: int, rough: Floats) -> Floats:
        """The log sum of the masses from `first` outward. If that is too long, `rough` or NaN."""
        totals, draws = np.full(first.size, -math.inf), np.arange(first.size)
        taken = 0
        while draws.size and taken < MOST_ATOMS:
            terms = max(min(max(taken, _FIRST_TERMS), _MOST_TERMS_AT_ONCE // draws.size), 1)
            k = first[draws, None] + side * np.arange(taken, taken + terms)
            shapes = at(self.shapes, np.repeat(draws, terms))
            masses = np.fmax(_call(self.name, "logpmf", k.ravel(), shapes), -math.inf)
            run = special.logsumexp(masses.reshape(k.shape), axis=1)
            goes_on = side * k[:, -1] < side * self._range[side > 0][draws]
            goes_on &= run > totals[draws] + _LOG_NEGLIGIBLE_RUN
            totals[draws] = np.logaddexp(totals[draws], run)
            draws, taken = draws[goes_on], taken + terms
            if taken >= _TERMS_OF_A_LIGHT_TAIL:
                is_fair = rough[draws] > _LOG_FAIR_DIFFERENCE
                totals[draws[is_fair]], draws = rough[draws[is_fair]], draws[~is_fair]
        totals[draws] = math.nan
        return totals
