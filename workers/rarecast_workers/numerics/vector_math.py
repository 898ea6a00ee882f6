"""`exp` and `log` of an array, to within two units in the last place.

NumPy's own are vectorised only under AVX-512, and are several times slower without it. These use
the usual range reductions, with no table and no branch, so that LLVM can vectorise them:

    exp(x) = 2^n exp(r), where x = n log 2 + r and |r| <= log(2) / 2;
    log(x) = n log 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^n m and sqrt(1/2) <= m < sqrt(2).

A double's bits are a sign, 11 of exponent with a bias of 1023, and 52 of mantissa.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from rarecast_workers.numerics.compiled import Floats, inlined, kernel

# log 2 in two parts, the first so short that its product with an exponent is exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
# Doubles of this size are 1 apart, so adding it rounds to a whole number, held in the last bits.
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Within 708 of 0, exp is a normal double. Bits of positive doubles sort as they do, with NaN last.
_TAME_BITS = int(np.float64(708.0).view(np.int64))

# Coefficients of even and of odd powers, highest first.
# (e^r - 1 - r) / r^2: Taylor's series, cut to 10 terms by Chebyshev economisation over r's range.
_TAYLOR = Polynomial([1 / math.factorial(k) for k in range(2, 18)])
_EXP = _TAYLOR.convert([-0.35, 0.35], Chebyshev).truncate(10).convert(kind=Polynomial).coef
_EXP_EVEN, _EXP_ODD = (tuple(map(float, _EXP[first::-2])) for first in (-2, -1))
# (2 atanh(s) - 2 s) / s^3 in powers of s^2: Taylor's series, whose tenth term is below rounding.
_ATANH_EVEN = tuple(2 / k for k in range(19, 1, -4))
_ATANH_ODD = tuple(2 / k for k in range(21, 3, -4))


@inlined
def _interleaved(x: float, even: tuple[float, ...], odd: tuple[float, ...]) -> float:
    """A polynomial as two Horner chains in x^2, which the processor can run side by side."""
    square = x * x
    even_sum, odd_sum = even[0], odd[0]
    for k in range(1, len(even)):
        even_sum = even_sum * square + even[k]
        odd_sum = odd_sum * square + odd[k]
    return even_sum + x * odd_sum


@inlined
def _two_to(rounded: float) -> float:
    """2^n, for n + `_ROUNDER`, whose last bits are n."""
    bits = np.float64(rounded).view(np.uint64) + np.uint64(1023)
    return float(np.uint64(bits << np.uint64(52)).view(np.float64))


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """The range reduction of exp: n + `_ROUNDER`, and exp(x) / 2^n."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    r = (x - (rounded - _ROUNDER) * _LOG_2_HIGH) - (rounded - _ROUNDER) * _LOG_2_LOW
    return rounded, 1 + (r + r * r * _interleaved(r, _EXP_EVEN, _EXP_ODD))


@inlined
def _tame_exp(x: float) -> float:
    """exp(x) where that is a normal double, so that n can simply be added to the exponent."""
    rounded, near_one = _reduced(x)
    shift = np.float64(rounded).view(np.uint64) << np.uint64(52)
    return float(np.uint64(np.float64(near_one).view(np.uint64) + shift).view(np.float64))


@inlined
def _exp(x: float) -> float:
    """exp(x) for any x."""
    # Past these bounds the result is inf or 0 anyway. The comparisons let a NaN through.
    clipped = -760.0 if x < -760 else x
    rounded, near_one = _reduced(720.0 if x > 720 else clipped)
    n = rounded - _ROUNDER
    # In two factors, so that overflow and gradual underflow come out as they should.
    half = n * 0.5 + _ROUNDER
    return near_one * _two_to(half) * _two_to(n - (half - _ROUNDER) + _ROUNDER)


@inlined
def _log(x: float) -> float:
    """log(x) for any x."""
    # A subnormal has no exponent to read, so it is scaled by 2^64, which is taken off n below.
    tiny = x < 1e-300
    pattern = np.float64(x * 2.0**64 if tiny else x).view(np.uint64)
    biased = (pattern + np.uint64((1023 << 52) - _SQRT_HALF_BITS)) >> np.uint64(52)
    mantissa = np.uint64(pattern - ((biased - np.uint64(1023)) << np.uint64(52))).view(np.float64)
    # The exponent as a double, by setting it in the mantissa of 2^52: a conversion that vectorises.
    n = np.uint64(biased | np.uint64(0x433 << 52)).view(np.float64) - 2.0**52
    n -= 1087.0 if tiny else 1023.0
    f = mantissa - 1
    s = f / (mantissa + 1)
    near_zero = f - s * (f - s * s * _interleaved(s * s, _ATANH_EVEN, _ATANH_ODD))
    infinite_or_nan = x if x > 0 else math.nan
    special = -math.inf if x == 0 else infinite_or_nan
    return float(n * _LOG_2_HIGH + (near_zero + n * _LOG_2_LOW) if 0 < x < math.inf else special)


@kernel
def exp(values: Floats, out: Floats) -> None:
    """Sets `out` to exp(`values`). Both are flat, and may be the same array."""
    # LLVM vectorises a loop over two arrays only if they do not overlap, so it works in one.
    if values.ctypes.data != out.ctypes.data:
        for i in range(out.size):
            out[i] = values[i]
    largest: Any = 0
    for i in range(out.size):
        largest = max(largest, np.float64(abs(out[i])).view(np.int64))
    if largest < _TAME_BITS:
        for i in range(out.size):
            out[i] = _tame_exp(out[i])
    else:
        for i in range(out.size):
            out[i] = _exp(out[i])


@kernel
def log(values: Floats, out: Floats) -> None:
    """Sets `out` to log(`values`). Both are flat, and may be the same array."""
    # The loop in place is written apart so that it vectorises too, as in `exp`.
    if values.ctypes.data == out.ctypes.data:
        for i in range(out.size):
            out[i] = _log(out[i])
    else:
        for i in range(out.size):
            out[i] = _log(values[i])


def exp_at(count: int, values: Any, out: Any) -> None:
    """`exp` on pointers, for `compiled.address_of`."""
    exp(numba.carray(values, count), numba.carray(out, count))


def log_at(count: int, values: Any, out: Any) -> None:
    """`log` on pointers, for `compiled.address_of`."""
    log(numba.carray(values, count), numba.carray(out, count))
