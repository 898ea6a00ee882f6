"""A cause that is made to occur, by drawing some of an input's values from a tail.

A forcing takes k of an input's n draws, at random, and draws them from a tail instead. If r is that
tail's density over the tilted law's, its density ratio is e_k(r) / C(n, k), where e_k sums the
products of r over all sets of k draws. In a Poisson process of mean m it adds k points, and the
divisor is m^k / k!, by Mecke's formula. Where n or a tail's edge depends on earlier noise, each
sample has its own, and one with fewer than k draws to pick from is left as it is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.algorithms.proposals.forced.draws import Draws
from rarecast_workers.algorithms.proposals.forced.subsets import distinct_below, log_symmetric_sums
from rarecast_workers.algorithms.proposals.forced.tilt import NoiseSpace, Tilt
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.streams import Stream

# A tail of probability exp(-700) is about the last that a double holds.
_GREATEST_DEPTH = 700.0
# A tail that begins deeper than this leaves a pick no room before that.
_DEEPEST_EDGE = 600.0


class Picks(NamedTuple):
    """What a forcing drew, with each lane's picks averaged."""

    depths: Floats
    """Past the start of the tail."""
    companions: list[Floats]
    """The normals of the picked items, in each companion."""


class Forcing(NamedTuple):
    """Some draws of one input, forced into a tail. A draw's depth is -log P(a farther one)."""

    first: int
    """The input's first row of normals or, if it has no `rows`, the slot of its list."""
    rows: int
    side: float
    depth: float
    """Where the tail begins."""
    picks: int = 1
    stretch: float = 1.0
    """The mean depth past that. The law's own is 1, and more is hazard rate twisting."""
    companions: tuple[tuple[int, float], ...] = ()
    """For other vectors of its size: the first row, and a further shift of the picked items."""
    may_stretch: bool = True
    """Whether a pilot may change its stretch."""
    ramp: float = 0.0
    """The depth before the tail over which the density rises from 0, so that it has no cliff."""
    bound: float | None = None
    """For a law whose parameters vary: the value at whose edge each draw's tail begins.

    `depth` is then only typical.
    """
    least_depth: float = 0.0
    """Among those, it picks only the draws whose tails begin this deep."""
    has_random_length: bool = False
    """Whether it picks only among the rows that a sample reads."""

    @property
    def tail(self) -> tuple[int, int, float, float]:
        """Which tail of which input it forces."""
        return self.first, self.rows, self.side, self.depth

    @property
    def looks_ahead(self) -> bool:
        return self.bound is not None or self.has_random_length

    def apply(self, draws: Draws, stream: Stream) -> Picks:
        """Picks some draws and overwrites them."""
        picked, lanes, depths = self._pick(draws, stream)
        excess = self._excess(stream.exponential(np.empty(picked.size))).reshape(picked.shape)
        z = -self.side * special.ndtri_exp(-np.minimum(depths + excess, _GREATEST_DEPTH))
        if self.rows:
            draws.normals[self.first + picked, lanes] = z
        else:
            marks = draws.lists[self.first]
            marks.normals[marks.starts + picked] = z
        # Where nothing was picked, these are what the model's own law would give on average.
        picks = Picks(np.ones(draws.lanes), [np.zeros(draws.lanes) for _ in self.companions])
        picks.depths[lanes] = excess.mean(axis=0)
        for (first, shift), means in zip(self.companions, picks.companions, strict=True):
            places = first + picked, lanes
            draws.normals[places] += shift
            means[lanes] = draws.normals[places].mean(axis=0)
        return picks

    def log_density_ratios(self, draws: Draws, tilt: Tilt, space: NoiseSpace) -> Floats:
        """What it multiplies the tilt's density by, in logs."""
        if not self.rows:
            marks = draws.lists[self.first]
            inside = self.side * marks.normals > -special.ndtri_exp(self.ramp - self.depth)
            z = marks.normals[inside]
            by_the_tilt = tilt.log_density_ratios(space.coordinates_of(self.first, 0).start + 1, z)
            sums = self._log_sums(z, self.depth, by_the_tilt, marks.lanes[inside], draws.lanes)
            expected = space.tilted_counts(tilt)[self.first]
            return sums - (self.picks * math.log(expected) - math.lgamma(self.picks + 1))
        starts, depths = self._starts(draws)
        block = draws.normals[self.first : self.first + self.rows]
        rows, lanes = np.nonzero(block > starts if self.side > 0 else block < -starts)
        z = block[rows, lanes]
        by_the_tilt = tilt.log_density_ratios(self.first + rows, z)
        for first, shift in self.companions:
            beside = draws.normals[first + rows, lanes] - tilt.shifts[first + rows]
            precisions = np.exp(-2 * tilt.log_scales[first + rows])
            by_the_tilt -= shift * (beside - shift / 2) * precisions
        sums = self._log_sums(z, depths(rows, lanes), by_the_tilt, lanes, draws.lanes)
        if not self.looks_ahead:
            return sums - math.log(math.comb(self.rows, self.picks))
        counts = np.broadcast_to(starts < math.inf, (self.rows, starts.shape[1])).sum(axis=0)
        log_sets = np.log(np.maximum(special.comb(counts, self.picks), 1))
        return np.where(counts < self.picks, 0.0, sums - log_sets)

    def _pick(self, draws: Draws, stream: Stream) -> tuple[Ints, Ints, Floats | float]:
        """The draws picked, a row a pick; the lanes that they are in; and their tails' depths."""
        lanes = np.arange(draws.lanes)
        if not self.looks_ahead:
            counts = np.full(lanes.size, self.rows) if self.rows else draws.lists[self.first].counts
            return distinct_below(counts, self.picks, stream), lanes, self.depth
        starts, depths = self._starts(draws.as_they_are_now())
        # Row by row, how many of each lane's draws so far may be picked.
        so_far = np.broadcast_to(starts < math.inf, (self.rows, starts.shape[1])).cumsum(axis=0)
        so_far = np.broadcast_to(so_far, (self.rows, lanes.size))
        lanes = np.flatnonzero(so_far[-1] >= self.picks)
        picked = _rows_ranked(so_far, lanes, distinct_below(so_far[-1, lanes], self.picks, stream))
        return picked, lanes, depths(picked, lanes)

    def _starts(self, draws: Draws) -> tuple[Floats, Callable[[Ints, Ints], Floats | float]]:
        """How far out each row's density starts in each lane, and what gives some tails' depths.

        The first is infinite for a draw that is never picked, and an axis of it may have length 1.
        """
        starts = np.full((1, 1), -special.ndtri_exp(self.ramp - self.depth))
        if self.bound is not None:
            edges = self.side * draws.edges(self.first, self.rows, self.bound)
            nearest, farthest = -special.ndtri_exp([-self.least_depth, -_DEEPEST_EDGE])
            starts = np.where((nearest <= edges) & (edges < farthest), edges, math.inf)
        if self.has_random_length and draws.unread is not None:
            starts = np.where(draws.unread[self.first : self.first + self.rows], math.inf, starts)
        if self.bound is None:
            return starts, lambda rows, lanes: self.depth
        everywhere = np.broadcast_to(starts, (self.rows, draws.lanes))
        return starts, lambda rows, lanes: -special.log_ndtr(-everywhere[rows, lanes])

    def _log_sums(
        self, z: Floats, depth: Floats | float, by_the_tilt: Floats, lanes: Ints, size: int
    ) -> Floats:
        """For each lane, log e_k of the density ratios of its normals that lie in the tail."""
        depths = -special.log_ndtr(-self.side * z)
        log_ratios = depths + self._log_density(depths - depth) - by_the_tilt
        return log_symmetric_sums(np.ascontiguousarray(lanes), log_ratios, self.picks, size)

    def _log_density(self, excess: Floats) -> Floats:
        """That of a pick's depth past the tail's start: a straight rise, then an exponential."""
        logs = -np.maximum(excess, 0) / self.stretch - math.log(self.stretch + self.ramp / 2)
        if self.ramp:
            with np.errstate(divide="ignore"):
                logs += np.log1p(np.clip(excess / self.ramp, -1, 0))
        return logs

    def _excess(self, exponentials: Floats) -> Floats:
        """Draws from that density, by inversion."""
        past = self.stretch * (exponentials - math.log1p(self.ramp / 2 / self.stretch))
        shares_before = -np.expm1(-exponentials)
        on_the_ramp = np.sqrt(shares_before * self.ramp * (2 * self.stretch + self.ramp))
        return np.where(past < 0, on_the_ramp - self.ramp, past)


@kernel
def _rows_ranked(so_far: Ints, lanes: Ints, ranks: Ints) -> Ints:
    """The row of the candidate of each rank, from 0, given each lane's running count of them."""
    rows = np.empty_like(ranks)
    for pick in range(ranks.shape[0]):
        for i in range(lanes.size):
            rows[pick, i] = np.searchsorted(so_far[:, lanes[i]], ranks[pick, i], side="right")
    return rows
