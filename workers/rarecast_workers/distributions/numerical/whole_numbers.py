"""The quantiles of laws on the whole numbers, with no table."""

import math

import numpy as np
from scipy import special

from rarecast_workers.distributions.law import Law, log_one_minus_exp
from rarecast_workers.distributions.numerical.bisection import log_tail
from rarecast_workers.distributions.parameters import at
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, inlined, kernel

# A log mass may be off by this, as a difference of log factorials.
_MASS_ROUNDING = 1e-6
# A sum of this many masses costs about what the search by tails does.
_MOST_TERMS = 400
_LARGEST_SUMMED_MEAN = 200.0
# Up to here a sum from 0, whose error is 1e-15, leaves ten digits of the upper tail.
_FARTHEST_SUM_FROM_ZERO = 4.2
# A sum from above starts at a mass that is this share of its tail. Both are doubles out to z = 35.
_NEGLIGIBLE_MASS = 1e-14
_FARTHEST_SUM = 35.0
# Item k is the upper tail at the top of the k-th cell of z, which is a floor for all of that cell.
_CELLS_A_UNIT, _FIRST_Z = 16, -4
_TAIL_FLOORS = special.ndtr(-_FIRST_Z - np.arange(1, 44 * _CELLS_A_UNIT) / _CELLS_A_UNIT)


def search(law: Law, z: Floats, guess: Floats) -> Floats:
    """The quantiles at Phi(z), by strides from a guess that double until they pass, then halve.

    A guess that is right costs one tail and one mass.
    """
    answers = np.empty(z.size)
    for side, sign in ((z <= 0, 1), (z > 0, -1)):
        (places,) = np.nonzero(side)
        part, wanted = at(law, places), special.log_ndtr(-np.abs(z[places]))
        least, most = part.support
        k = np.fmin(np.fmax(np.rint(guess[places]), least), most)
        low, high, stride = np.asarray(least - 1), np.asarray(most), 1.0
        while places.size:
            cancellation.check()
            tail = log_tail(part, sign, k)
            is_reached = sign * tail >= sign * wanted
            low, high = np.where(is_reached, low, k), np.where(is_reached, k, high)
            log_surplus = np.maximum(tail, wanted) + log_one_minus_exp(-np.abs(tail - wanted))
            is_first = is_reached & (log_surplus < part.log_mass(k) - _MASS_ROUNDING)
            middle = np.floor(low / 2 + high / 2)
            k = np.where(is_reached, np.fmax(k - stride, middle), np.fmin(k + stride, middle))
            answers[places] = np.where(np.isnan(tail), math.nan, high)
            is_open = (np.maximum(low + 1, np.nextafter(low, high)) < high) & np.isfinite(k)
            (left,) = np.nonzero(is_open & ~is_first & ~np.isnan(tail))
            part, wanted, places, k, low, high = at((part, wanted, places, k, low, high), left)
            stride *= 2
    return answers


@kernel
def sum_masses(z: Floats, hazard: Floats, first: Floats, growth: Floats, out: Floats) -> int:
    """The quantiles of small counts. Returns how many were too large, and left as NaN.

    The mass at 0 is exp(-`hazard`), and that at k + 1 is (`first` + `growth` k) / (k + 1) times the
    one before. That is Panjer's class: the Poisson, binomial and negative binomial laws.
    """
    missed = 0
    for i in range(z.size):
        cell = min(max((z[i] - _FIRST_Z) * _CELLS_A_UNIT, 0.0), _TAIL_FLOORS.size - 1.0)
        # P(X > 0) is at most the hazard, which settles most draws of a rare count.
        if hazard[i] <= _TAIL_FLOORS[np.uint64(int(cell))]:
            out[i] = 0.0
            continue
        k = math.nan
        if first[i] < _LARGEST_SUMMED_MEAN * (1 - growth[i]) and abs(z[i]) < _FARTHEST_SUM:
            if z[i] < _FARTHEST_SUM_FROM_ZERO:
                k = _sum_from_zero(_phi(z[i]), math.exp(-hazard[i]), first[i], growth[i])
            else:
                k = _sum_from_above(_phi(-z[i]), math.exp(-hazard[i]), first[i], growth[i])
        out[i] = k
        missed += math.isnan(k)
    return missed


@inlined
def _phi(z: float) -> float:
    return math.erfc(-z * math.sqrt(0.5)) / 2


@inlined
def _sum_from_zero(level: float, mass: float, first: float, growth: float) -> float:
    total = mass
    for k in range(_MOST_TERMS if mass > 1e-300 else 0):
        if total >= level:
            return float(k)
        mass *= (first + growth * k) / (k + 1)
        total += mass
    return math.nan


@inlined
def _sum_from_above(tail: float, mass: float, first: float, growth: float) -> float:
    """Goes out to where the masses are negligible, and adds them up on the way back."""
    k = 0
    while True:
        ratio = (first + growth * k) / (k + 1)
        if mass * ratio < _NEGLIGIBLE_MASS * tail * (1 - max(ratio, growth)):
            break
        if k == _MOST_TERMS or not mass > 1e-300:
            return math.nan
        mass *= ratio
        k += 1
    total = mass
    while k > 0 and total <= tail:
        mass *= k / (first + growth * (k - 1))
        total += mass
        k -= 1
    return float(k)
