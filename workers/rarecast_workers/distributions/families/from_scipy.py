"""The univariate laws of `scipy.stats`, made accurate in the far tails.

Many of SciPy's laws take one tail as 1 minus the other, which leaves no digit below 1e-16. Such a
tail is integrated here from the density, so a law is as accurate as SciPy's density for it. It is
slow to start if SciPy itself integrates its distribution function numerically, so SciPy is called
in batches, between which the work can be stopped.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import integrate, stats

from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_workers.distributions.families.atoms import MOST_ATOMS, Atoms, until_used
from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.law import Law
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.batches import Pace
from rarecast_workers.numerics.compiled import Flags, Floats, Ints

# A list ends where a mass is this share of the largest, which is past Phi(-FARTHEST_Z) = e^-726.
_LOG_NEGLIGIBLE = -730.0
# The first list reaches this far on each side of the mean, and is doubled until it is long enough.
_FIRST_REACH = 256
# A tail taken as 1 minus the other has an error of 1e-16, so above this it still has 12 digits.
_SMALL_TAIL = 1e-4
# A positive tail below this is no rounding error of a difference, so SciPy's formula still holds.
TINY_TAIL = 1e-50
# It stands for a log density of -inf, which the quadrature would take for a singularity.
_LOG_ZERO = -1e6
# These work out each point by a quadrature or a long sum of its own, but for a few trivial ones.
_SLOW_THROUGHOUT = ("levy_stable", "studentized_range", "kstwo", "ksone", "nchypergeom_wallenius")
_SLOW_IN_THEIR_TAILS = ("genhyperbolic", "geninvgauss", "irwinhall", "norminvgauss", "skewnorm")
# Such a point takes from 0.1 ms to 0.1 s. So this many spread a call's own 0.1 ms, and end soon.
_MOST_SLOW_POINTS = 16

_FAMILIES = {
    name: family
    for name, family in vars(stats).items()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete)
}
# Its support is the whole line, on which its density repeats for ever.
del _FAMILIES["vonmises"]


def scipy_law(name: str, parameters: Mapping[str, float], cut: tuple[float, float]) -> Law:
    """The law `scipy.stats.<name>`. Raises `InvalidJob`.

    A discrete law is listed within `cut` only, which lets a heavy-tailed one fit.
    """
    family = family_of(name, parameters)
    try:
        is_valid = not np.isnan(family(**parameters).support()).any()
    except (ValueError, TypeError, IndexError):
        is_valid = False
    if not is_valid:
        raise InvalidJob.at("parameters", f"are not valid for scipy.stats.{name}; see its docs")
    if isinstance(family, stats.rv_discrete):
        return until_used(partial(_listed, name, dict(parameters), cut))
    return ScipyContinuous(name, tuple(sorted((k, float(v)) for k, v in parameters.items())))


def family_of(name: str, parameters: Mapping[str, Any]) -> Any:
    """`scipy.stats.<name>`, if it takes these keys. Raises `InvalidJob`."""
    if name not in _FAMILIES:
        remedy = "use `vonmises_line`" if name == "vonmises" else suggest(name, _FAMILIES)
        raise InvalidJob.at("name", f"SciPy has no univariate law {excerpt(name)}; {remedy}")
    _check_keys(_FAMILIES[name], parameters)
    return _FAMILIES[name]


def is_lost(tails: Floats) -> Flags:
    """Whether each of SciPy's tails is too small for the way in which it seems to be computed."""
    # 1 minus a double near 1 is a multiple of 2^-53, which a true small tail hardly ever is.
    # One that is negative or underflowing is lost too.
    is_difference = (tails * 2.0**53 % 1 == 0) | (tails < np.finfo(float).tiny)
    return (tails < _SMALL_TAIL) & is_difference


def log_tail_integral(
    log_density: Callable[[Floats, Ints], Floats], starts: Floats, median: Any, end: Any, side: int
) -> Floats:
    """The log integral of a density from each start out to `end`, by tanh-sinh quadrature.

    It is taken in units of the distance from the median, so a heavy tail looks alike anywhere. The
    density is also told which start each point belongs to.
    """
    units = np.abs(starts - median)

    def log_integrand(t: Floats, owners: Floats) -> Floats:
        places = np.broadcast_to(owners, t.shape).astype(np.int64).ravel()
        x = starts[places] + side * units[places] * t.ravel()
        return np.maximum(log_density(x, places), _LOG_ZERO).reshape(t.shape)

    lengths, owners = np.abs(end - starts) / units, np.arange(starts.size, dtype=float)
    quadrature = integrate.tanhsinh(log_integrand, 0, lengths, args=(owners,), log=True)
    return np.fmax(quadrature.integral.real + np.log(units), -math.inf)


def _check_keys(family: Any, parameters: Mapping[str, float]) -> None:
    shapes = (family.shapes or "").replace(",", " ").split()
    known = [*shapes, "loc"]
    if isinstance(family, stats.rv_continuous):
        known.append("scale")
    if unknown := parameters.keys() - known:
        key = min(unknown)
        raise InvalidJob.at(f"parameters.{key[:60]}", f"unknown key; {suggest(key, known)}")
    if missing := shapes - parameters.keys():
        raise InvalidJob.at(f"parameters.{min(missing)}", "is required; add it")


def has_its_own(family: Any, method: str) -> bool:
    """Whether a family overrides one of SciPy's defaults, which go one number at a time."""
    defaults = (getattr(kind, method) for kind in (stats.rv_continuous, stats.rv_discrete))
    return getattr(type(family), method) not in defaults


def pace_for(family: Any, method: str) -> Pace:
    """A new pace for one of a family's functions.

    A bisection begins at points so far out that even a slow law answers at once. A pace that had
    only those to learn from would then take thousands of slow points in one call.
    """
    is_slow = family.name in _SLOW_THROUGHOUT
    if method not in ("logpdf", "logpmf"):
        is_slow |= family.name in _SLOW_IN_THEIR_TAILS or not has_its_own(family, "_cdf")
    return Pace(most=_MOST_SLOW_POINTS) if is_slow else Pace()


def _in_batches(frozen: Any, method: str) -> Callable[[Floats], Floats]:
    """One of a frozen law's functions, which is interrupted if its time runs out."""
    function, name, pace = getattr(frozen, method), frozen.dist.name, pace_for(frozen.dist, method)

    def batched(x: Floats) -> Floats:
        points, values = np.ravel(x), np.empty(np.size(x))
        with cancellation.Activity(f"computing SciPy's slow law `{name}`", name):
            for batch in pace.batches(points.size):
                values[batch] = function(points[batch])
        return values.reshape(np.shape(x))

    return batched


def _listed(name: str, parameters: Mapping[str, float], cut: tuple[float, float]) -> Atoms:
    """A discrete law's atoms, from its mass function: SciPy's discrete tails fail far out.

    The list grows from the mean until both ends are negligible, so it would miss a second mode
    beyond a valley of negligible mass.
    """
    frozen, loc = _FAMILIES[name](**{**parameters, "loc": 0}), parameters.get("loc", 0.0)
    first, last = map(float, frozen.support())
    low = max(first, np.ceil(cut[0] - loc))
    high = min(last, np.floor(cut[1] - loc))
    mean = float(frozen.mean())
    centre = min(max(round(mean) if math.isfinite(mean) else 0, low), high)
    log_mass = _in_batches(frozen, "logpmf")
    reach = _FIRST_REACH
    while reach <= MOST_ATOMS:
        values = np.arange(max(centre - reach, low), min(centre + reach, high) + 1, dtype=float)
        log_masses = np.fmax(log_mass(values), -math.inf)
        if not np.any(log_masses > -math.inf):
            raise InvalidJob.at("truncate", "holds none of the law's values; widen it")
        negligible = log_masses.max() + _LOG_NEGLIGIBLE
        unfinished = (values[[0, -1]] != [low, high]) & (log_masses[[0, -1]] > negligible)
        if not unfinished.any():
            return Atoms(values + loc, log_masses)
        reach *= 2
    raise InvalidJob.at(
        "truncate", f"a discrete law of SciPy may span {MOST_ATOMS:,} values; cut its tail here"
    )


@dataclass(frozen=True)
class ScipyContinuous(Continuous):
    """A continuous law of SciPy, held by name so that it can be hashed and sent to a worker."""

    name: str
    parameters: tuple[tuple[str, float], ...]

    @cached_property
    def _frozen(self) -> Any:
        return _FAMILIES[self.name](**dict(self.parameters))

    @cached_property
    def _scipy(self) -> dict[str, Callable[[Floats], Floats]]:
        """SciPy's functions by name, each with its own pace."""
        return {name: _in_batches(self._frozen, name) for name in ("ppf", "cdf", "sf", "logpdf")}

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out those functions too, which cannot be pickled."""
        return {name: value for name, value in super().__getstate__().items() if name != "_scipy"}

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._frozen.support()
        return float(low), float(high)

    @cached_property
    def _trusted_range(self) -> tuple[float, float, float]:
        """(low, median, high), where SciPy's formulas say nothing outside low to high."""
        lower, median, upper = self._scipy["ppf"](np.array([0.25, 0.5, 0.75])).tolist()
        low = self._trusted_end(self._scipy["cdf"], median, lower, self.support[0])
        high = self._trusted_end(self._scipy["sf"], median, upper, self.support[1])
        return low, median, high

    def _trusted_end(
        self, tail: Callable[[Floats], Floats], median: float, quartile: float, end: float
    ) -> float:
        """The first point with neither a density nor a true tail, going out through all doubles."""
        for exponent in range(2, 1024, 2):
            x = median + (quartile - median) * 2.0**exponent
            has_density = self.log_density(np.array([x]))[0] > -math.inf
            if not (has_density or 0 < tail(np.array([x]))[0] < TINY_TAIL):
                return x
        return end

    def _log_cdf(self, x: Floats) -> Floats:
        return self._log_tail(self._scipy["cdf"], x, -1)

    def _log_sf(self, x: Floats) -> Floats:
        return self._log_tail(self._scipy["sf"], x, 1)

    def _log_density(self, x: Floats) -> Floats:
        return self._scipy["logpdf"](x)

    def _log_tail(self, tail: Callable[[Floats], Floats], x: Floats, side: int) -> Floats:
        """The log of SciPy's upper (`side` 1) or lower (-1) tail, integrated where that is lost."""
        low, median, high = self._trusted_range
        tails = np.where(side * x > side * median, 0.0, 1.0)
        trusted = (low < x) & (x < high)
        values = tail(x[trusted])
        tails[trusted] = np.where(np.isnan(values), tails[trusted], values)
        lost = trusted & is_lost(tails)
        log_tails = np.log(tails)
        if lost.any():
            starts, places = np.unique(x[lost], return_inverse=True)
            end = self.support[side > 0]
            logs = log_tail_integral(lambda x, _: self.log_density(x), starts, median, end, side)
            log_tails[lost] = logs[places]
        return log_tails
