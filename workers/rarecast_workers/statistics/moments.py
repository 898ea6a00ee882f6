"""A mean, a variance and a skewness that survive both a large offset and a tiny scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_workers.numerics.compiled import Floats, inlined, kernel
from rarecast_workers.numerics.intrinsics import bits_of, from_bits, zeros_on_the_stack
from rarecast_workers.statistics.effective_size import effective_size_from_deviations

# Enough running sums to fill several vector registers, so that additions need not wait in turn.
_RUNNING_SUMS = 32
# The exponent of zeros and of the tiniest values. 2 to the power of minus this is still finite.
_LEAST_EXPONENT = -1000
# 2 to any higher power overflows, so a number in such units is finite only if it is below 1.
_LARGEST_EXPONENT = 1023
_BELOW_ONE = 0.999
# Products that underflow are nothing beside a larger sum.
_LEAST_SAFE_SUM = 1e-280


@dataclass(frozen=True)
class Moments:
    """A count, and a mean and sums of squared and cubed deviations in units of 2^exponent."""

    count: int = 0
    exponent: int = _LEAST_EXPONENT
    scaled_mean: float = 0.0
    scaled_squares: float = 0.0
    scaled_cubes: float = 0.0

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """The moments of some values. The mean is NaN if any is not finite."""
        return cls.within(values, float(values.min()), float(values.max()))

    @classmethod
    def within(cls, values: Floats, low: float, high: float) -> "Moments":
        """The moments of values whose least and greatest are already known."""
        size = max(-low, high)
        exponent = max(math.frexp(size)[1], _LEAST_EXPONENT) if size else _LEAST_EXPONENT
        return cls(values.size, exponent, *_mean_and_sums(values, math.ldexp(1, -exponent)))

    def __add__(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's pairwise update, with its cubic term, on the larger scale."""
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        exponent = max(self.exponent, other.exponent)
        my_shift, their_shift = self.exponent - exponent, other.exponent - exponent
        mean = math.ldexp(self.scaled_mean, my_shift)
        gap = math.ldexp(other.scaled_mean, their_shift) - mean
        my_squares = math.ldexp(self.scaled_squares, 2 * my_shift)
        their_squares = math.ldexp(other.scaled_squares, 2 * their_shift)
        between = gap * gap * (self.count * other.count / count)
        cubes = (
            math.ldexp(self.scaled_cubes, 3 * my_shift)
            + math.ldexp(other.scaled_cubes, 3 * their_shift)
            + between * gap * (self.count - other.count) / count
            + 3 * gap * (self.count * their_squares - other.count * my_squares) / count
        )
        squares = my_squares + their_squares + between
        return Moments(count, exponent, mean + gap * (other.count / count), squares, cubes)

    @property
    def mean(self) -> float:
        return math.ldexp(self.scaled_mean, self.exponent)

    @property
    def sd(self) -> float:
        scaled_sd = math.sqrt(self.scaled_squares / max(self.count - 1, 1))
        if self.exponent > _LARGEST_EXPONENT:
            scaled_sd = min(scaled_sd, _BELOW_ONE)
        return math.ldexp(scaled_sd, self.exponent)

    @property
    def std_error(self) -> float:
        return self.sd / math.sqrt(self.count)

    @property
    def skewness_of_mean(self) -> float:
        """The values' skewness over the root of their count. It lies between -1 and 1."""
        spread = self.scaled_squares**1.5
        return self.scaled_cubes / spread if spread else 0.0

    @property
    def effective_sample_size(self) -> float:
        return effective_size_from_deviations(self.count, self.scaled_mean, self.scaled_squares)

    def share_of_squares(self, values: Floats) -> float:
        """How much of the variance these of the values account for."""
        gaps = np.ldexp(values, -self.exponent) - self.scaled_mean
        return float(np.sum(gaps * gaps)) / self.scaled_squares if self.scaled_squares else 0.0


def root_of_products(a: Floats, b: Floats) -> float:
    """sqrt(sum(a b)), even where the products underflow or overflow. A negative sum gives 0."""
    total = float((a * b).sum())
    if _LEAST_SAFE_SUM < total < math.inf:
        return math.sqrt(total)
    a_unit, b_unit = float(np.abs(a).max(initial=0)), float(np.abs(b).max(initial=0))
    if not (a_unit and b_unit):
        return 0.0
    total = float(((a / a_unit) * (b / b_unit)).sum())
    return math.sqrt(max(total, 0)) * math.sqrt(a_unit) * math.sqrt(b_unit)


@kernel
def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest value, of which one is not finite if any value is not.

    It compares the values' bits as integers, since that vectorises.
    """
    low = high = _ordered(bits_of(values[0]))
    for i in range(values.size):
        key = _ordered(bits_of(values[i]))
        low, high = min(low, key), max(high, key)
    return from_bits(_ordered(low)), from_bits(_ordered(high))


@inlined
def _ordered(bits: Any) -> Any:
    """A float's bits as an integer that sorts as the float does. It is its own inverse."""
    return bits ^ ((bits >> 63) & (2**63 - 1))


@kernel
def _mean_and_sums(values: Floats, scale: float) -> tuple[float, float, float]:
    """The mean of `scale` times the values, and the sums of their squared and cubed deviations.

    Each of its two passes has several running sums, so that it vectorises in a fixed order. The
    first sums gaps from the first value, so that a large offset costs no digits.
    """
    first = values[0] * scale
    sums, squares = zeros_on_the_stack(_RUNNING_SUMS), zeros_on_the_stack(_RUNNING_SUMS)
    cubes = zeros_on_the_stack(_RUNNING_SUMS)
    for start in range(0, values.size, _RUNNING_SUMS):
        for i in range(min(_RUNNING_SUMS, values.size - start)):
            sums[i] += values[np.uint64(start + i)] * scale - first
    mean = first + _total(sums) / values.size
    for start in range(0, values.size, _RUNNING_SUMS):
        for i in range(min(_RUNNING_SUMS, values.size - start)):
            gap = values[np.uint64(start + i)] * scale - mean
            squares[i] += gap * gap
            cubes[i] += gap * gap * gap
    return mean, _total(squares), _total(cubes)


@inlined
def _total(running_sums: Any) -> float:
    total = 0.0
    for i in range(_RUNNING_SUMS):
        total += running_sums[i]
    return total
