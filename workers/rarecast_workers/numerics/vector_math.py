"""`exp` and `log` of an array, to within two units in the last place.

NumPy's own are vectorised only under AVX-512, and are several times slower without it. These use
the usual range reductions, with no table and no branch, so that they vectorise:

    exp(x) = 2^n exp(r), where x = n log 2 + r and |r| <= log(2) / 2;
    log(x) = n log 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^n m and sqrt(1/2) <= m < sqrt(2).

A double's bits are a sign, 11 of exponent with a bias of 1023, and 52 of mantissa.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.polynomial import Chebyshev, Polynomial

from rarecast_workers.numerics.compiled import Floats, inlined
from rarecast_workers.numerics.intrinsics import bits_of, from_bits, is_same
from rarecast_workers.numerics.packs import PACK, Pointer, Value, traced
from rarecast_workers.numerics.tiles import Tile, fusing, run_once

# log 2 in two parts, the first so short that its product with an exponent is exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
# Doubles of this size are 1 apart, so adding it rounds to a whole number, held in the last bits.
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Within this of 0, exp is a normal double.
_TAME = 708.0
# Several registers at once, so that the long chain of one need not wait for its own results.
_WIDE = 4 * PACK

# Coefficients of even and of odd powers, highest first.
# (e^r - 1 - r) / r^2: Taylor's series, cut to 10 terms by Chebyshev economisation over r's range.
_TAYLOR = Polynomial([1 / math.factorial(k) for k in range(2, 18)])
_EXP = _TAYLOR.convert([-0.35, 0.35], Chebyshev).truncate(10).convert(kind=Polynomial).coef
_EXP_EVEN, _EXP_ODD = (tuple(map(float, _EXP[first::-2])) for first in (-2, -1))
# (2 atanh(s) - 2 s) / s^3 in powers of s^2: Taylor's series, whose tenth term is below rounding.
_ATANH_EVEN = tuple(2 / k for k in range(19, 1, -4))
_ATANH_ODD = tuple(2 / k for k in range(21, 3, -4))


def _interleaved(x: Value, even: tuple[float, ...], odd: tuple[float, ...]) -> Value:
    """A polynomial as two Horner chains in x^2, which the processor can run side by side."""
    square = x * x
    even_sum: Any = even[0]
    odd_sum: Any = odd[0]
    for k in range(1, len(even)):
        even_sum = even_sum * square + even[k]
        odd_sum = odd_sum * square + odd[k]
    return even_sum + x * odd_sum


def _two_to(rounded: Value) -> Value:
    """2^n, for n + `_ROUNDER`, whose last bits are n."""
    return ((rounded.as_bits() + 1023) << 52).as_float()


def _reduced(x: Value) -> tuple[Value, Value]:
    """The range reduction of exp: n + `_ROUNDER`, and exp(x) / 2^n."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    r = (x - (rounded - _ROUNDER) * _LOG_2_HIGH) - (rounded - _ROUNDER) * _LOG_2_LOW
    return rounded, 1 + (r + r * r * _interleaved(r, _EXP_EVEN, _EXP_ODD))


@traced(types.boolean)
def _are_tame(values: Pointer, first: Value, scale: Value, shift: Value) -> Value:
    return (abs(shift + scale * (values + first).pack(_WIDE)) < _TAME).all()


@traced(types.void)
def _set_tame_exps(values: Pointer, first: Value, scale: Value, shift: Value, out: Pointer) -> None:
    """exp where that is a normal double, so that n can simply be added to the exponent."""
    rounded, near_one = _reduced(shift + scale * (values + first).pack(_WIDE))
    out[first] = (near_one.as_bits() + (rounded.as_bits() << 52)).as_float()


@traced(types.void)
def _set_exps(values: Pointer, first: Value, scale: Value, shift: Value, out: Pointer) -> None:
    out[first] = _exp(shift + scale * (values + first).pack(_WIDE))


@traced(types.float64)
def _exp(x: Value) -> Value:
    """exp(x) for any x."""
    # Past these bounds the result is inf or 0 anyway. The comparisons let a NaN through.
    rounded, near_one = _reduced(x.at_least(-760).at_most(720))
    n = rounded - _ROUNDER
    # In two factors, so that overflow and gradual underflow come out as they should.
    half = n * 0.5 + _ROUNDER
    return near_one * _two_to(half) * _two_to(n - (half - _ROUNDER) + _ROUNDER)


@traced(types.float64)
def _rest_of_atanh(square: Value) -> Value:
    return _interleaved(square, _ATANH_EVEN, _ATANH_ODD)


@inlined
def _log(x: float) -> float:
    """log(x) for any x."""
    # A subnormal has no exponent to read, so it is scaled by 2^64, which is taken off n below.
    tiny = x < 1e-300
    pattern = bits_of(x * 2.0**64 if tiny else x)
    biased = ((pattern + ((1023 << 52) - _SQRT_HALF_BITS)) >> 52) & 0xFFF
    mantissa = from_bits(pattern - ((biased - 1023) << 52))
    # The exponent as a double, by setting it in the mantissa of 2^52: a conversion that vectorises.
    n = from_bits(biased | (0x433 << 52)) - 2.0**52
    n -= 1087.0 if tiny else 1023.0
    f = mantissa - 1
    s = f / (mantissa + 1)
    near_zero = f - s * (f - s * s * _rest_of_atanh(s * s))
    infinite_or_nan = x if x > 0 else math.nan
    special = -math.inf if x == 0 else infinite_or_nan
    return n * _LOG_2_HIGH + (near_zero + n * _LOG_2_LOW) if 0 < x < math.inf else special


@inlined
def _exp_of_line(t: Tile, scale: float, shift: float) -> None:
    in_packs = t.size - t.size % _WIDE
    for first in range(0, in_packs, _WIDE):
        if _are_tame(t.a, first, scale, shift):
            _set_tame_exps(t.a, first, scale, shift, t.out)
        else:
            _set_exps(t.a, first, scale, shift, t.out)
    for i in range(in_packs, t.size):
        t.out[i] = _exp(shift + scale * t.a[i])


@fusing
def exp_of_tile(t: Tile) -> None:
    # A product with 1 and a sum with -0 change nothing, so LLVM leaves them out.
    _exp_of_line(t, 1.0, -0.0)


@fusing
def _exp_of_line_of_tile(t: Tile) -> None:
    _exp_of_line(t, t.b[0], t.b[1])


@fusing
def log_of_tile(t: Tile) -> None:
    # LLVM vectorises a loop over two arrays only if they do not overlap, so it works in one.
    if not is_same(t.a, t.out):
        for i in range(t.size):
            t.out[i] = t.a[i]
    for i in range(t.size):
        t.out[i] = _log(t.out[i])


def exp(values: Floats, out: Floats) -> None:
    """Sets `out` to exp(`values`). Both are flat, and may be the same array."""
    run_once(exp_of_tile, out, values)


def exp_of_line(values: Floats, line: Floats, out: Floats) -> None:
    """Sets `out` to exp(`line[0]` * `values` + `line[1]`), in one pass."""
    run_once(_exp_of_line_of_tile, out, values, line)


def log(values: Floats, out: Floats) -> None:
    """Sets `out` to log(`values`). Both are flat, and may be the same array."""
    run_once(log_of_tile, out, values)
