"""Each region's probability, by importance sampling around the design points.

Draws come from q = sum_k c_k N(u_k, I), and one inside the event has the weight phi / q. It counts
for the nearest point, among those whose cut set it meets and whose tangent plane it lies beyond.
So a draw in two regions counts once. The sums are unbiased, but their error is understated where
the event lies far from every point, as it may with a strongly curved boundary in many dimensions.
The total then falls short of the run's probability, which is how that is seen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.explanations.design_points.descent import Point
from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.explanations.design_points.starts import normals
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.streams import Stream

# 8 MiB of normals at a time.
_NUMBERS_A_BATCH = 2**20


class RegionSums(NamedTuple):
    """Weights are in units of Phi(-distance) of the nearest point, so that none underflows."""

    draws: int
    weights: Floats
    squares: Floats

    @classmethod
    def merged(cls, parts: Sequence["RegionSums"]) -> "RegionSums":
        draws, weights, squares = zip(*parts, strict=True)
        return cls(sum(draws), np.sum(weights, axis=0), np.sum(squares, axis=0))

    @property
    def shares(self) -> Floats:
        """They add up to 1, and are equal if no draw has hit."""
        total = self.weights.sum()
        return self.weights / total if total else np.full(len(self.weights), 1 / len(self.weights))

    @property
    def share_error(self) -> float:
        """The largest standard error of a share, by the delta method."""
        if len(self.weights) == 1:
            return 0.0
        if not (total := self.weights.sum()):
            return 1.0
        shares, others = self.shares, self.squares.sum() - self.squares
        return float(np.sqrt((1 - shares) ** 2 * self.squares + shares**2 * others).max() / total)

    @property
    def relative_error(self) -> float:
        """That of the total, a little overstated."""
        total = self.weights.sum()
        return float(np.sqrt(self.squares.sum()) / total) if total else 1.0

    def total(self, points: Sequence[Point]) -> float:
        """The probability of all the regions."""
        return float(self.weights.sum() / self.draws * special.ndtr(-points[0].distance))


def sum_by_region(
    state: LimitState, points: Sequence[Point], draws: int, has_others: bool, stream: Stream
) -> RegionSums:
    """If the event `has_others`, regions with no point, draws that meet no cut set are left out."""
    batch = max(_NUMBERS_A_BATCH // max(state.dimension, state.gates.margins), 1)
    sizes = [min(batch, draws - first) for first in range(0, draws, batch)]
    return RegionSums.merged([_batch(state, points, size, has_others, stream) for size in sizes])


def _batch(
    state: LimitState, points: Sequence[Point], draws: int, has_others: bool, stream: Stream
) -> RegionSums:
    centres = np.array([point.u for point in points])
    squared_distances = (centres**2).sum(axis=1)[:, None]
    log_tails = special.log_ndtr(-np.sqrt(squared_distances[:, 0]))
    # Half go by the first-order probabilities, and half evenly in case those mislead.
    mix = (special.softmax(log_tails) + 1 / len(points)) / 2
    evenly = (np.arange(draws) + stream.uniform(np.empty(1))) / draws
    chosen = np.searchsorted(np.cumsum(mix)[:-1], evenly)
    u = normals(stream, state.dimension, draws) + centres[chosen].T
    inside, margins = state.read(u)
    products = centres @ u[:, inside]
    log_ratios = products - squared_distances / 2
    weights = np.exp(-np.logaddexp.reduce(log_ratios + np.log(mix)[:, None]) - log_tails[0])
    meets = np.array([(margins[list(p.cut_set)][:, inside] >= 0).all(axis=0) for p in points])
    if has_others:
        weights *= meets.any(axis=0)
    regions = _regions_of(meets, products >= squared_distances, log_ratios)
    by_region = weights * (regions == np.arange(len(points))[:, None])
    return RegionSums(draws, by_region.sum(axis=1), by_region @ weights)


def _regions_of(meets: Flags, is_beyond: Flags, nearness: Floats) -> Ints:
    """For each draw, a column, the point that it counts for: by each of the three in turn."""
    claims = 2 * meets + is_beyond
    return np.where(claims == claims.max(axis=0), nearness, -np.inf).argmax(axis=0)
