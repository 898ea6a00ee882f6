"""Importance sampling from standard normals that are shifted to one of many points.

A draw z has the weight 1 / sum_k p_k exp(u_k z - |u_k|^2 / 2), where p_k is the chance of the point
u_k. There may be thousands of those, so unlike a `GaussianMixture` it holds nothing else of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarecast_workers.algorithms.proposals.of_normals import ProposalOfNormals
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp, log_sum_exp_of_rows
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

REACH_OF_A_POINT = 1.25
"""A point serves those within this distance. Nearer ones would cost more than they saved."""

# Points that together have this share of the weight are left out: far under any error asked for.
_SHARE_LEFT_OUT = 1e-7
# Past this exponent, a point is another way to the event, and not a rougher form of a known one.
_EXPONENT_OF_ANOTHER_WAY = 2.0
# BLAS multiplies and adds about this many numbers a nanosecond.
_PRODUCTS_A_NANOSECOND = 16


def is_another_way(point: Floats, known: Floats) -> bool:
    """Whether none of those rows serves it. Around u, a draw at c weighs exp(u (u - c)) times u."""
    return bool((np.einsum("ij,ij->i", known, known - point) > _EXPONENT_OF_ANOTHER_WAY).all())


@dataclass(frozen=True)
class ShiftMixture(ProposalOfNormals):
    """The proposal. Before it is `pooled`, its weights add up to about the event's probability."""

    points: NDArray[np.float32]
    """A row each. Any point is as unbiased as another, so half the digits serve, and travel."""
    log_weights: Floats

    @classmethod
    def around(cls, points: Floats) -> "ShiftMixture":
        """That of a mode's points, each with the weight Phi(-|u|), but for those near a better."""
        rounded = points.astype(np.float32)
        products = rounded @ rounded.T
        squares = np.diagonal(products).astype(float)
        is_served = np.zeros(len(points), dtype=bool)
        kept = []
        for best in np.argsort(squares, kind="stable").tolist():
            if not is_served[best]:
                kept.append(best)
                is_served |= squares + squares[best] - 2 * products[best] < REACH_OF_A_POINT**2
        return cls(rounded[kept], special.log_ndtr(-np.sqrt(squares[kept])))

    @classmethod
    def joined(cls, mixtures: Sequence["ShiftMixture"]) -> "ShiftMixture":
        """That of a union of modes, without the points that do not matter."""
        log_weights = np.concatenate([each.log_weights for each in mixtures])
        rising = np.argsort(log_weights, kind="stable")
        shares = special.softmax(log_weights[rising]) if rising.size else log_weights
        kept = rising[np.cumsum(shares) > _SHARE_LEFT_OUT]
        return cls(np.concatenate([each.points for each in mixtures])[kept], log_weights[kept])

    @classmethod
    def pooled(cls, mixtures: Sequence["ShiftMixture"]) -> "ShiftMixture":
        """That of several events, each of which gets the same share of the samples."""
        shares = [cls(each.points, each.log_weights - each.log_total) for each in mixtures]
        return cls.joined(shares)

    @property
    def log_total(self) -> float:
        return log_sum_exp(self.log_weights)

    @cached_property
    def _shifts(self) -> Floats:
        return self.points.astype(float)

    @cached_property
    def _constants(self) -> Floats:
        """log p_k - |u_k|^2 / 2, as a column."""
        halved_squares = np.einsum("ij,ij->i", self._shifts, self._shifts) / 2
        return (self.log_weights - self.log_total - halved_squares)[:, None]

    @property
    def overhead(self) -> float:
        count, dimension = self.points.shape
        return 2 * dimension + count * (2 + dimension / _PRODUCTS_A_NANOSECOND)

    def draw(self, stream: Stream, z: Floats) -> None:
        stream.normal(z.reshape(-1))
        z += self.points[in_proportion(special.softmax(self.log_weights), z.shape[1], stream)].T

    def log_ratios(self, z: Floats) -> Floats:
        logs = self._shifts @ z
        logs += self._constants
        return -log_sum_exp_of_rows(logs)
