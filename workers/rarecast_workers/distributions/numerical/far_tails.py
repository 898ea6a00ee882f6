"""The logarithms of gamma and beta tails, above all those too small for a double to hold.

Each is a leading term, whose logarithm is plain, over a continued fraction (DLMF 8.9.1, 8.9.2 and
8.17.22). So far out, a fraction converges within some tens of terms.

With moderate parameters it does so in the body too, several times faster than SciPy. That serves
drawn laws, which need a tail or two for every draw.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rarecast_workers.distributions.law import log_one_minus_exp
from rarecast_workers.numerics.compiled import Flags, Floats, inlined, kernel

# A smaller tail is near enough to underflow that SciPy's has lost digits.
_LOG_SMALLEST_TAIL = math.log(1e-290)
_MOST_TERMS = 500
_CONVERGED = 1e-15
_GAMMA_ABOVE, _GAMMA_BELOW, _BETA_BELOW = range(3)
# Fractions advance together in runs of this many, so that the loop over them vectorises.
_LANES = 32
# Where each row of their state begins. In one array, the rows are seen not to overlap.
_A, _B, _X, _VALUE, _ABOVE, _BELOW, _GOES_ON = range(0, 7 * _LANES, _LANES)
# Past these parameters a fraction is slow in the body, and its leading term loses a tenth digit.
_LARGEST_QUICK_SHAPE = 200.0
_LARGEST_QUICK_SUM = 5e4
# The upper gamma fraction is slow until x is this far past the shape.
_PAST_THE_SHAPE = 3
# A tail that is 1 less the other keeps ten digits down to this.
_LOG_LEAST_DIFFERENCE = math.log(1e-4)


def with_far_gamma_tails(log_tails: Floats, shapes: Floats, x: Floats, upper: bool) -> Floats:
    """SciPy's log tails of gamma laws of rate 1, with those that underflowed filled in."""
    far = (log_tails < _LOG_SMALLEST_TAIL) & (x > shapes if upper else x < shapes)
    if far.any():
        shapes, x = shapes[far].astype(float), x[far].astype(float)
        log_tails[far] = _at_most_smallest(_gamma_by_fraction(shapes, x, upper))
    return log_tails


def with_far_beta_tails(
    log_tails: Floats, a: ArrayLike, b: ArrayLike, x: ArrayLike, rest: ArrayLike
) -> Floats:
    """SciPy's log I_x(a, b), with those that underflowed filled in. `rest` is 1 - x."""
    far = log_tails < _LOG_SMALLEST_TAIL
    if far.any():
        a, b, x, rest = (np.full(far.shape, each, dtype=float)[far] for each in (a, b, x, rest))
        log_tails[far] = _at_most_smallest(_beta_by_fraction(a, b, x, rest))
    return log_tails


def quick_gamma_tails(shapes: Floats, x: Floats, upper: bool) -> Floats:
    """Log tails of gamma laws of rate 1, with NaN for those that are better left to SciPy."""
    logs = np.full(x.size, math.nan)
    is_above = x > shapes + _PAST_THE_SHAPE
    for side in (False, True):
        (places,) = np.nonzero((is_above == side) & (shapes < _LARGEST_QUICK_SHAPE))
        logs[places] = _gamma_by_fraction(shapes[places], x[places], side)
    return _or_the_other(logs, is_above != upper)


def quick_beta_tails(a: Any, b: Any, x: Any, rest: Any) -> Floats:
    """log I_x(a, b), with NaN for those that are better left to SciPy. `rest` is 1 - x."""
    is_above = x * (b + 1) > rest * (a + 1)
    a, b, x, rest = (np.where(is_above, *pair) for pair in ((b, a), (a, b), (rest, x), (x, rest)))
    # A NaN ends its fraction at once.
    x[a + b > _LARGEST_QUICK_SUM] = math.nan
    return _or_the_other(_beta_by_fraction(a, b, x, rest), is_above)


def _or_the_other(logs: Floats, is_the_other: Flags) -> Floats:
    others = log_one_minus_exp(logs)
    return np.where(is_the_other, np.where(others > _LOG_LEAST_DIFFERENCE, others, math.nan), logs)


def _gamma_by_fraction(shapes: Floats, x: Floats, upper: bool) -> Floats:
    leading = shapes * np.log(x) - x - special.gammaln(shapes)
    return leading - _log_fractions(_GAMMA_ABOVE if upper else _GAMMA_BELOW, shapes, shapes, x)


def _beta_by_fraction(a: Floats, b: Floats, x: Floats, rest: Floats) -> Floats:
    log_x = np.where(x < rest, np.log(x), np.log1p(-rest))
    log_rest = np.where(x < rest, np.log1p(-x), np.log(rest))
    leading = a * log_x + b * log_rest - np.log(a) - special.betaln(a, b)
    return leading - _log_fractions(_BETA_BELOW, a, b, x)


def _at_most_smallest(log_tails: Floats) -> Floats:
    """Rounding must not put a tail back among SciPy's. A NaN comes from an end of the support."""
    return np.minimum(np.fmax(log_tails, -math.inf), _LOG_SMALLEST_TAIL)


@kernel
def _log_fractions(kind: int, a: Floats, b: Floats, x: Floats) -> Floats:
    """log(d0 + n1 / (d1 + n2 / (d2 + ...))) at each x, by Lentz's forward recurrence."""
    out = np.empty(x.size)
    state = np.empty(7 * _LANES)
    for first in range(0, x.size, _LANES):
        for lane in range(_LANES):
            i = min(first + lane, x.size - 1)
            _, value = _term(kind, 0, a[i], b[i], x[i])
            for row, each in enumerate((a[i], b[i], x[i], value, value, 0.0, 1.0)):
                state[row * _LANES + lane] = each
        for k in range(1, _MOST_TERMS):
            if not _advance(kind, k, state):
                break
        for lane in range(min(_LANES, x.size - first)):
            out[first + lane] = np.log(state[_VALUE + lane])
    return out


@inlined
def _advance(kind: int, k: int, state: Floats) -> int:
    """Takes term k of each lane's fraction that has not converged, and counts those left."""
    left = 0
    for lane in range(_LANES):
        a, b, x = state[_A + lane], state[_B + lane], state[_X + lane]
        numerator, denominator = _term(kind, k, a, b, x)
        above = denominator + numerator / state[_ABOVE + lane]
        below = 1 / (denominator + numerator * state[_BELOW + lane])
        goes_on = state[_GOES_ON + lane] > 0
        state[_VALUE + lane] *= above * below if goes_on else 1.0
        # An even term may be negligible long before the odd ones are.
        goes_on &= (k % 2 == 0) | (abs(above * below - 1) > _CONVERGED)
        state[_ABOVE + lane], state[_BELOW + lane] = above, below
        state[_GOES_ON + lane] = 1.0 if goes_on else 0.0
        left += goes_on
    return left


@inlined
def _term(kind: int, k: int, a: float, b: float, x: float) -> tuple[float, float]:
    """Partial numerator and denominator k of a fraction."""
    half = k // 2
    if kind == _GAMMA_ABOVE:
        return k * (a - k), x - a + 2 * k + 1
    if kind == _GAMMA_BELOW:
        return (-(a + half) if k % 2 else float(half)) * x, a + k
    factor = -(a + half) * (a + b + half) if k % 2 else half * (b - half)
    return factor * x / ((a + k - 1) * (a + k)), 1.0
