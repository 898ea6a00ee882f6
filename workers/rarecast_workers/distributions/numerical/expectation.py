"""Expectations under a law, by quadrature over its standard normal.

E g(X) is the integral of g(quantile(z)) phi(z), which one composite Gauss-Legendre rule serves for
every law and scale. It is less exact where the quantile function jumps or has a kink, so atoms are
summed and a mixture is taken apart first.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.families import elementary, transcendental, transformed
from rarecast_workers.distributions.families.elementary import LOG_ROOT_TWO_PI
from rarecast_workers.distributions.law import Law
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.job_caches import job_cache

REACH = 37.5
"""The largest |z| of a quadrature: Phi(-37.5) is 5e-308, the last tail with all its digits."""

# Cells of 1/16 in z with three nodes each, a rule that is exact to degree 5 in each cell.
_CELLS = 1200
# A mean is infinite if a term above this share of the total comes from the edge of the doubles:
# from a node past |z| = 34.5, or from a value that is about to overflow.
_NEGLIGIBLE_TERM = 1e-9
_LOG_EDGE_WEIGHT = -600
_EDGE_VALUE = 1e290
# Below this shape, Gamma(1 - shape) - 1 cancels, and two terms of its series are right to 1e-10.
_SMALL_SHAPE = 1e-5


def _mean_of_extremes(law: transformed.GeneralizedExtremeValue) -> float:
    if law.shape >= 1:
        return math.inf
    if abs(law.shape) < _SMALL_SHAPE:
        standard = np.euler_gamma + law.shape * (np.euler_gamma**2 + math.pi**2 / 6) / 2
    else:
        standard = (float(special.gamma(1 - law.shape)) - 1) / law.shape
    return law.loc + law.scale * standard


_EXACT_MEANS: dict[type, Callable[[Any], float]] = {
    elementary.Normal: lambda law: law.mean,
    elementary.Exponential: lambda law: law.loc + law.mean,
    elementary.GeneralizedPareto: lambda law: (
        law.loc + law.scale / (1 - law.shape) if law.shape < 1 else math.inf
    ),
    elementary.DoubleExponential: lambda law: (
        law.p_up / law.rate_up - (1 - law.p_up) / law.rate_down
    ),
    transcendental.Gamma: lambda law: law.shape * law.scale,
    transcendental.InverseGaussian: lambda law: law.mean,
    transformed.GeneralizedExtremeValue: _mean_of_extremes,
    transformed.Loglogistic: lambda law: (
        law.scale / float(np.sinc(1 / law.shape)) if law.shape > 1 else math.inf
    ),
}


def values_at(law: Law, z: Floats) -> Floats:
    """The quantiles at Phi(z), as a new array."""
    out = np.empty(z.size)
    with np.errstate(all="ignore"):
        law.from_normal(np.ascontiguousarray(z, dtype=float), out)
    return out


@job_cache(64)
def nodes_of(law: Law) -> tuple[Floats, Floats]:
    """A quadrature rule for a law that is not a mixture: rising values, and their log weights."""
    atoms = law.atoms()
    if atoms:
        return atoms
    offsets, weights = np.polynomial.legendre.leggauss(3)
    half = REACH / _CELLS
    z = (np.linspace(half - REACH, REACH - half, _CELLS)[:, None] + half * offsets).ravel()
    return values_at(law, z), np.tile(np.log(half * weights), _CELLS) - z * z / 2 - LOG_ROOT_TWO_PI


def mean_of(law: Law) -> float:
    """The mean, which is infinite if a tail is too heavy, and NaN if both are."""
    return sum(math.exp(log_weight) * _mean(part) for log_weight, part in law.shares())


def _mean(law: Law) -> float:
    if type(law) in _EXACT_MEANS:
        return _EXACT_MEANS[type(law)](law)
    values, log_weights = nodes_of(law)
    with np.errstate(all="ignore"):
        terms = np.clip(values, -1e308, 1e308) * np.exp(log_weights)
    if not law.atoms():
        at_the_edge = (log_weights < _LOG_EDGE_WEIGHT) | (np.abs(values) > _EDGE_VALUE)
        heavy = at_the_edge & (np.abs(terms) > _NEGLIGIBLE_TERM * np.abs(terms).sum())
        if heavy.any():
            return sum(sign * math.inf for sign in set(np.sign(values[heavy]).tolist()))
    return float(terms.sum())
