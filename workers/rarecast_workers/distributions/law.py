"""What every univariate law offers."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

FARTHEST_Z = 38.0
"""The largest |z| that quantiles serve. Phi(-38) is 3e-316, at the very end of the doubles."""


class Law(ABC):
    """The law of one number. It holds no buffers, so threads may share it.

    A value is the quantile at Phi(z) for a standard normal z, and not at a uniform: a uniform
    cannot come within 1e-16 of 1, and a normal can be shifted or moved by pCN whatever the law.

    Arrays are contiguous and one-dimensional. Probabilities are in logs, and accurate when small.
    A family's support, tails and density also hold for the arrays that `parameters` describes.
    """

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The smallest closed interval that holds every value."""

    @abstractmethod
    def from_normal(self, z: Floats, out: Floats) -> None:
        """Sets `out`, which may be `z`, to the quantiles at Phi(z), accurate in both tails."""

    def sample(self, stream: Stream, out: Floats) -> None:
        """Fills `out` with independent draws: by inversion, unless a law has a quicker way."""
        self.from_normal(stream.normal(out), out)

    @abstractmethod
    def log_cdf(self, x: Floats) -> Floats:
        """log P(X <= x)."""

    @abstractmethod
    def log_sf(self, x: Floats) -> Floats:
        """log P(X > x)."""

    def log_density(self, x: Floats) -> Floats:
        """The log density of the part of the law that has no atoms."""
        return np.full(x.shape, -math.inf)

    def log_mass(self, x: Floats) -> Floats:
        """log P(X = x)."""
        return np.full(x.shape, -math.inf)

    @abstractmethod
    def within(self, low: float, high: float) -> "Share | None":
        """log P(low <= X <= high) and the law given that, or None if it never happens."""

    def shares(self) -> "list[Share]":
        """The law as a mixture of laws that are not mixtures."""
        return [(0.0, self)]

    def atoms(self) -> tuple[Floats, Floats] | None:
        """Values and their log probabilities, for a discrete law with few enough to list."""
        return None


Share = tuple[float, Law]
"""A log probability, and a law that holds with that probability."""

Tails = tuple[Floats, Floats]
"""log P(X <= x) and log P(X > x)."""


def normal_score(log_cdf: Floats, log_sf: Floats) -> Floats:
    """The z with log Phi(z) = `log_cdf`, computed from the smaller tail, which has the digits."""
    lower_z = special.ndtri_exp(np.minimum(log_cdf, log_sf))
    return np.where(log_cdf < log_sf, lower_z, -lower_z)


def log_gap(start: Tails, end: Tails) -> tuple[Floats, Floats]:
    """The log probability between two points, and the log share of its nearer tail past it."""
    (before, above), (below, after) = start, end
    with np.errstate(all="ignore"):
        log_beyond = np.where(below < above, before - below, after - above)
        return np.minimum(below, above) + log_one_minus_exp(np.fmin(log_beyond, 0)), log_beyond


def log_one_minus_exp(x: Floats) -> Floats:
    """log(1 - e^x) for x <= 0, by whichever of `expm1` and `log1p` does not cancel there."""
    with np.errstate(all="ignore"):
        return np.where(x > -math.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))
