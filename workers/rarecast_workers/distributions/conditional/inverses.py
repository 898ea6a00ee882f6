"""The quickest exact way to the quantiles of each family, when its parameters are drawn."""

import math
import sys
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.conditional import starts
from rarecast_workers.distributions.families import counts, elementary, transcendental, transformed
from rarecast_workers.distributions.families.elementary import (
    STANDARD_GUMBEL,
    UNIT_EXPONENTIAL,
    UNIT_UNIFORM,
)
from rarecast_workers.distributions.law import Law
from rarecast_workers.distributions.numerical.bisection import bisect
from rarecast_workers.distributions.numerical.expectation import REACH, values_at
from rarecast_workers.distributions.numerical.newton import solve
from rarecast_workers.distributions.numerical.whole_numbers import search, sum_masses
from rarecast_workers.distributions.parameters import at, is_drawn, log, log1p
from rarecast_workers.numerics.compiled import Floats


def invert(law: Law, z: Floats) -> Floats:
    """The quantiles at Phi(z), as a new array, for any z. A fixed law uses its table if it can."""
    if is_drawn(law):
        return without_a_table(law, z)
    x = values_at(law, z)
    far = np.abs(z) > REACH
    if far.any():
        x[far] = without_a_table(law, z[far])
    return x


@singledispatch
def without_a_table(law: Any, z: Floats) -> Floats:
    """By default a law's own `quantile`, or else bisection."""
    return law.quantile(z) if hasattr(law, "quantile") else bisect(law, z)


@without_a_table.register
def _directly(law: elementary.Normal | elementary.Lognormal, z: Floats) -> Floats:
    return values_at(law, z)


@without_a_table.register
def _from_a_tail(
    law: elementary.Uniform | elementary.Triangular | transformed.Loguniform, z: Floats
) -> Floats:
    return law.from_tail(values_at(UNIT_UNIFORM, -np.abs(z)), z <= 0)


@without_a_table.register
def _from_a_hazard(law: elementary.ByCumulativeHazard, z: Floats) -> Floats:
    if not is_drawn(law):
        return law.quantile(z)
    values = invert(UNIT_EXPONENTIAL, z)
    law.from_hazard(values)
    return values


@without_a_table.register
def _gumbel(law: elementary.Gumbel, z: Floats) -> Floats:
    return law.loc + law.scale * invert(STANDARD_GUMBEL, z) if is_drawn(law) else law.quantile(z)


@without_a_table.register
def _from_gumbel(law: transformed.GeneralizedExtremeValue, z: Floats) -> Floats:
    return law.from_gumbel(invert(STANDARD_GUMBEL, z))


@without_a_table.register
def _from_log_odds(law: transformed.Loglogistic, z: Floats) -> Floats:
    return law.from_log_odds(invert(UNIT_EXPONENTIAL, z) - invert(UNIT_EXPONENTIAL, -z))


@without_a_table.register
def _gamma(law: transcendental.Gamma, z: Floats) -> Floats:
    standard = transcendental.Gamma(law.shape, 1.0)
    if is_drawn(law.scale) and not is_drawn(standard):
        return law.scale * invert(standard, z)
    start = starts.gamma(law.shape, z)
    return law.scale * solve(standard, z, start, 0.0, lambda law, x: (law.shape - 1) / x - 1)


@without_a_table.register
def _beta(law: transcendental.Beta, z: Floats) -> Floats:
    width = law.high - law.low
    if is_drawn(width) and not is_drawn(law.a, law.b):
        from_low = invert(transcendental.Beta(law.a, law.b, 0.0, 1.0), z)
        from_high = invert(transcendental.Beta(law.b, law.a, 0.0, 1.0), -z)
        return np.where(from_low < 0.5, law.low + width * from_low, law.high - width * from_high)
    log_odds = starts.beta_log_odds(law.a, law.b, z)
    nearer_end = np.where(log_odds < 0, law.low, law.high)
    start = nearer_end - np.copysign(width * special.expit(-np.abs(log_odds)), log_odds)

    def slope(law: transcendental.Beta, x: Floats) -> Floats:
        return (law.a - 1) / (x - law.low) - (law.b - 1) / (law.high - x)

    return solve(law, z, start, nearer_end, slope)


@without_a_table.register
def _student(law: transcendental.StudentT, z: Floats) -> Floats:
    standard = transcendental.StudentT(law.df, 0.0, 1.0)
    if is_drawn(law) and not is_drawn(standard):
        return law.loc + law.scale * invert(standard, z)

    def slope(law: transcendental.StudentT, t: Floats) -> Floats:
        return -(law.df + 1) / (law.df / t + t)

    start = -starts.student_size(law.df, z)
    t = solve(standard, -np.abs(z), start, 0.0, slope, (-math.inf, 0.0))
    # No double reaches a level whose mirror image the least double has passed.
    t[(t == -sys.float_info.max) & (z > 0)] = math.inf
    return law.loc + law.scale * np.copysign(t, z)


@without_a_table.register
def _inverse_gaussian(law: transcendental.InverseGaussian, z: Floats) -> Floats:
    standard = transcendental.InverseGaussian(1.0, law.shape / law.mean)

    def slope(law: transcendental.InverseGaussian, x: Floats) -> Floats:
        return (law.shape * (1 / x - x) - 3) / (2 * x)

    return law.mean * solve(standard, z, starts.inverse_gaussian(standard.shape, z), 0.0, slope)


@without_a_table.register
def _count(law: counts.Count, z: Floats) -> Floats:
    if not is_drawn(law):
        return bisect(law, z)
    recursion = _recursion_of(law.smooth)
    k = np.empty(z.size)
    hazard, first, growth = (_itemwise(each, z) for each in recursion)
    if sum_masses(z, hazard, first, growth, k):
        (large,) = np.nonzero(np.isnan(k))
        _, first, growth = at(recursion, large)
        k[large] = search(at(law, large), z[large], starts.count(first, growth, z[large]))
    return k


def _recursion_of(smooth: Any) -> tuple[Any, Any, Any]:
    """The `hazard`, `first` and `growth` of `sum_masses`."""
    if isinstance(smooth, counts.SmoothPoisson):
        return smooth.mean, smooth.mean, 0.0
    if isinstance(smooth, counts.SmoothBinomial):
        odds = smooth.p / (1 - smooth.p)
        return -smooth.n * log1p(-smooth.p), smooth.n * odds, -odds
    return -smooth.n * log(smooth.p), smooth.n * (1 - smooth.p), 1 - smooth.p


def _itemwise(parameter: Any, z: Floats) -> Floats:
    return parameter if is_drawn(parameter) else np.full(z.size, parameter)
