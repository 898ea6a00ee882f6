"""The continuous laws whose quantiles have a closed form.

The normal and lognormal laws compute theirs directly. The others' cost a normal tail and a
logarithm or two, so `from_normal` reads them from a table, and `sample` avoids them where it can.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.law import log_one_minus_exp
from rarecast_workers.distributions.parameters import is_drawn, log, where
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Flags, Floats, kernel
from rarecast_workers.streams import Stream

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
WHOLE_LINE = (-math.inf, math.inf)
HALF_LINE = (0.0, math.inf)

# Below this, log(1 - exp(-e^t)) is t to within e^t / 2, which is under 1e-17.
_LINEAR_TAIL = -40
# Phi of minus this is 5e-308, the last tail with all its digits.
_HAZARD_UNDERFLOWS = 37.5


def _affine(values: Floats, scale: Any, shift: Any, out: Floats) -> None:
    """Sets `out`, which may be `values`, to shift + scale * values."""
    if isinstance(scale, np.ndarray) or isinstance(shift, np.ndarray):
        np.add(np.multiply(values, scale, out=out), shift, out=out)
    else:
        _fixed_affine(values, float(scale), float(shift), out)


@kernel
def _fixed_affine(values: Floats, scale: float, shift: float, out: Floats) -> None:
    # LLVM vectorises a loop over two arrays only once it has seen that they do not overlap.
    if values.ctypes.data == out.ctypes.data:
        for i in range(out.size):
            out[i] = shift + scale * out[i]
    else:
        for i in range(out.size):
            out[i] = shift + scale * values[i]


def log_hazard_of_a_normal(z: Floats) -> Floats:
    """log(-log Phi(-z)), which far below 0 is log Phi(z), where the hazard itself underflows."""
    logs = np.log(-special.log_ndtr(-z))
    far = z < -_HAZARD_UNDERFLOWS
    logs[far] = special.log_ndtr(z[far])
    return logs


def shaped_log(shape: float, scale: float, excess: Floats) -> Floats:
    """log(1 + shape excess / scale) / shape, where rounding may not pass the end of its domain."""
    return np.log1p(np.maximum(excess * (shape / scale), -1)) / shape


@dataclass(frozen=True)
class Normal(Continuous):
    """The law of mean + sd z."""

    mean: float
    sd: float

    @property
    def support(self) -> tuple[float, float]:
        return WHOLE_LINE

    def from_normal(self, z: Floats, out: Floats) -> None:
        if not (z is out and self.mean == 0 and self.sd == 1):
            _affine(z, self.sd, self.mean, out)

    def _log_cdf(self, x: Floats) -> Floats:
        return special.log_ndtr((x - self.mean) / self.sd)

    def _log_sf(self, x: Floats) -> Floats:
        return special.log_ndtr((self.mean - x) / self.sd)

    def _log_density(self, x: Floats) -> Floats:
        return -(((x - self.mean) / self.sd) ** 2) / 2 - (log(self.sd) + LOG_ROOT_TWO_PI)


@dataclass(frozen=True)
class Lognormal(Continuous):
    """The law of exp(`logarithm`)."""

    logarithm: Normal

    @property
    def support(self) -> tuple[float, float]:
        return HALF_LINE

    def from_normal(self, z: Floats, out: Floats) -> None:
        if self._line is None:
            self.logarithm.from_normal(z, out)
            vector_math.exp(out, out)
        else:
            vector_math.exp_of_line(z, self._line, out)

    @cached_property
    def _line(self) -> Floats | None:
        """The logarithm's sd and mean, unless they are drawn."""
        normal = self.logarithm
        return None if is_drawn(normal) else np.array([normal.sd, normal.mean], dtype=float)

    def _log_cdf(self, x: Floats) -> Floats:
        return self.logarithm._log_cdf(np.log(x))

    def _log_sf(self, x: Floats) -> Floats:
        return self.logarithm._log_sf(np.log(x))

    def _log_density(self, x: Floats) -> Floats:
        logs = np.log(x)
        return self.logarithm._log_density(logs) - logs


@dataclass(frozen=True)
class Uniform(Continuous):
    """The uniform law. A quantile is measured from the nearer end, to keep its digits there."""

    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def sample(self, stream: Stream, out: Floats) -> None:
        _affine(stream.uniform(out), self.high - self.low, self.low, out)

    def quantile(self, z: Floats) -> Floats:
        return self.from_tail(special.ndtr(-np.abs(z)), z <= 0)

    def from_tail(self, p: Floats, is_lower: Flags) -> Floats:
        """The point at which the lower tail, or else the upper, is p."""
        distance = (self.high - self.low) * p
        return np.where(is_lower, self.low + distance, self.high - distance)

    def _log_cdf(self, x: Floats) -> Floats:
        return np.log((x - self.low) / (self.high - self.low))

    def _log_sf(self, x: Floats) -> Floats:
        return np.log((self.high - x) / (self.high - self.low))

    def _log_density(self, x: Floats) -> Floats:
        return np.full(x.shape, -log(self.high - self.low))


@dataclass(frozen=True)
class Triangular(Continuous):
    """The law whose density rises in a straight line from `low` to `mode`, and falls to `high`.

    Scaled to [0, 1] with its peak at c, P(X <= x) is x^2 / c up to c, and 1 - (1 - x)^2 / (1 - c)
    past it. The upper tail is the lower tail of the mirror image.
    """

    low: float
    mode: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def quantile(self, z: Floats) -> Floats:
        return self.from_tail(special.ndtr(-np.abs(z)), z <= 0)

    def from_tail(self, p: Floats, is_lower: Flags) -> Floats:
        """The point at which the lower tail, or else the upper, is p."""
        width = self.high - self.low
        peak = np.where(is_lower, self.mode - self.low, self.high - self.mode) / width
        # 1 - sqrt((1 - p) (1 - peak)), in a form that does not cancel.
        beyond = (peak + p * (1 - peak)) / (1 + np.sqrt((1 - p) * (1 - peak)))
        distance = width * np.where(p < peak, np.sqrt(p * peak), beyond)
        return np.where(is_lower, self.low + distance, self.high - distance)

    def _log_share(self, distance: Floats, to_mode: float) -> Floats:
        """The log probability within `distance` of an end that is `to_mode` from the mode."""
        x = distance / (self.high - self.low)
        peak = to_mode / (self.high - self.low)
        beyond = peak + (x - peak) * (2 - x - peak) / (1 - peak)
        return np.log(np.where(x <= peak, x * x / peak, beyond))

    def _log_cdf(self, x: Floats) -> Floats:
        return self._log_share(x - self.low, self.mode - self.low)

    def _log_sf(self, x: Floats) -> Floats:
        return self._log_share(self.high - x, self.high - self.mode)

    def _log_density(self, x: Floats) -> Floats:
        rising = (x - self.low) / (self.mode - self.low)
        falling = (self.high - x) / (self.high - self.mode)
        return np.log(np.fmin(rising, falling) * 2 / (self.high - self.low))


class ByCumulativeHazard(Continuous):
    """A law whose cumulative hazard H(x) = -log P(X > x) can be inverted in closed form.

    H(X) is exponential with mean 1, so a draw is exactly H^-1 of an exponential one.
    """

    @abstractmethod
    def from_hazard(self, values: Floats) -> None:
        """Applies H^-1 in place."""

    def sample(self, stream: Stream, out: Floats) -> None:
        self.from_hazard(stream.exponential(out))

    def quantile(self, z: Floats) -> Floats:
        values = -special.log_ndtr(-z)
        self.from_hazard(values)
        return values

    def _log_cdf(self, x: Floats) -> Floats:
        return log_one_minus_exp(self._log_sf(x))


@dataclass(frozen=True)
class Exponential(ByCumulativeHazard):
    """H(x) = (x - loc) / mean, so `mean` is that of X - `loc`."""

    mean: float
    loc: float = 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.loc, math.inf

    def from_hazard(self, values: Floats) -> None:
        if self is not UNIT_EXPONENTIAL:
            _affine(values, self.mean, self.loc, values)

    def _log_sf(self, x: Floats) -> Floats:
        return (self.loc - x) / self.mean

    def _log_density(self, x: Floats) -> Floats:
        return self._log_sf(x) - log(self.mean)


@dataclass(frozen=True)
class Weibull(ByCumulativeHazard):
    """H(x) = ((x - loc) / scale)^shape."""

    shape: float
    scale: float
    loc: float = 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.loc, math.inf

    def from_hazard(self, values: Floats) -> None:
        vector_math.log(values, values)
        _affine(values, 1 / self.shape, log(self.scale), values)
        vector_math.exp(values, values)
        if isinstance(self.loc, np.ndarray) or self.loc:
            values += self.loc

    def _log_cdf(self, x: Floats) -> Floats:
        log_hazard = self.shape * np.log((x - self.loc) / self.scale)
        return np.where(log_hazard < _LINEAR_TAIL, log_hazard, super()._log_cdf(x))

    def _log_sf(self, x: Floats) -> Floats:
        return -(((x - self.loc) / self.scale) ** self.shape)

    def _log_density(self, x: Floats) -> Floats:
        power = special.xlogy(self.shape - 1, (x - self.loc) / self.scale)
        return log(self.shape / self.scale) + power + self._log_sf(x)


@dataclass(frozen=True)
class GeneralizedPareto(ByCumulativeHazard):
    """H(x) = log(1 + shape (x - loc) / scale) / shape, for a shape that is not 0.

    Pareto and Lomax laws are its cases with a positive shape. With a negative one it is bounded.
    """

    shape: float
    scale: float
    loc: float

    @property
    def support(self) -> tuple[float, float]:
        return self.loc, where(self.shape > 0, math.inf, self.loc - self.scale / self.shape)

    def from_hazard(self, values: Floats) -> None:
        values *= self.shape
        _affine(np.expm1(values, out=values), self.scale / self.shape, self.loc, values)

    def _log_sf(self, x: Floats) -> Floats:
        return -shaped_log(self.shape, self.scale, x - self.loc)

    def _log_density(self, x: Floats) -> Floats:
        return (1 + self.shape) * self._log_sf(x) - log(self.scale)


@dataclass(frozen=True)
class Gumbel(Continuous):
    """The law of maxima, P(X <= x) = exp(-exp((loc - x) / scale))."""

    loc: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return WHOLE_LINE

    def quantile(self, z: Floats) -> Floats:
        return self.loc - self.scale * log_hazard_of_a_normal(-z)

    def _log_cdf(self, x: Floats) -> Floats:
        return -np.exp((self.loc - x) / self.scale)

    def _log_sf(self, x: Floats) -> Floats:
        exponent = (self.loc - x) / self.scale
        return np.where(exponent < _LINEAR_TAIL, exponent, log_one_minus_exp(self._log_cdf(x)))

    def _log_density(self, x: Floats) -> Floats:
        return (self.loc - x) / self.scale + self._log_cdf(x) - log(self.scale)


@dataclass(frozen=True)
class DoubleExponential(Continuous):
    """An exponential step up with probability `p_up`, else one down: the jump of Kou's model."""

    p_up: float
    rate_up: float
    rate_down: float

    @property
    def support(self) -> tuple[float, float]:
        return where(self.p_up < 1, -math.inf, 0.0), where(self.p_up > 0, math.inf, 0.0)

    def quantile(self, z: Floats) -> Floats:
        up = (np.log(self.p_up) - special.log_ndtr(-z)) / self.rate_up
        down = (special.log_ndtr(z) - np.log1p(-self.p_up)) / self.rate_down
        return np.where(up > 0, up, np.minimum(down, 0))

    def _log_cdf(self, x: Floats) -> Floats:
        above = np.log((1 - self.p_up) - self.p_up * np.expm1(-self.rate_up * x))
        return np.where(x > 0, above, np.log1p(-self.p_up) + self.rate_down * x)

    def _log_sf(self, x: Floats) -> Floats:
        below = np.log(self.p_up - (1 - self.p_up) * np.expm1(self.rate_down * x))
        return np.where(x < 0, below, np.log(self.p_up) - self.rate_up * x)

    def _log_density(self, x: Floats) -> Floats:
        up = np.log(self.p_up * self.rate_up) - self.rate_up * x
        return np.where(x > 0, up, np.log((1 - self.p_up) * self.rate_down) + self.rate_down * x)


UNIT_UNIFORM = Uniform(0.0, 1.0)
UNIT_EXPONENTIAL = Exponential(1.0)
STANDARD_GUMBEL = Gumbel(0.0, 1.0)
