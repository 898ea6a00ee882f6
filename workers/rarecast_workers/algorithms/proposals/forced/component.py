"""One way to draw a model's noise: under a tilt, with some causes forced to occur.

A forcing takes k of an input's n draws, at random, and draws them from a tail instead. If r is that
tail's density over the tilted law's, its density ratio is e_k(r) / C(n, k), where e_k sums the
products of r over all sets of k draws. In a Poisson process of mean m it adds k points, and the
divisor is m^k / k!, by Mecke's formula.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.algorithms.proposals.forced.diagram import Diagram
from rarecast_workers.algorithms.proposals.forced.draws import Draws
from rarecast_workers.algorithms.proposals.forced.random_item import RandomItem
from rarecast_workers.algorithms.proposals.forced.tilt import NoiseSpace, Tilt
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.streams import Stream

# A tail of probability exp(-700) is about the last that a double holds.
_GREATEST_DEPTH = 700.0
# The special functions of a pick take as long as reading this many numbers.
_NUMBERS_A_PICK = 15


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
    depths: tuple[float, ...] = ()
    """For rows of unlike laws, where each one's tail begins. An infinite one is never picked."""

    @property
    def tail(self) -> tuple[int, int, float, float]:
        """Which tail of which input it forces."""
        return self.first, self.rows, self.side, self.depth

    @property
    def candidates(self) -> Ints:
        """The rows among which it picks, counted from its first."""
        return np.flatnonzero(np.isfinite(self.depths)) if self.depths else np.arange(self.rows)

    def log_expected_sets(self, expected_counts: Floats) -> float:
        """The log of the mean number of ways to pick its draws."""
        if self.rows:
            return math.log(math.comb(self.candidates.size, self.picks))
        return self.picks * math.log(expected_counts[self.first]) - math.lgamma(self.picks + 1)

    def apply(self, draws: Draws, stream: Stream) -> Picks:
        """Picks some draws and overwrites them."""
        lanes = draws.lanes
        if self.rows:
            candidates = self.candidates
            picked = candidates[
                _distinct_below(np.full(lanes, candidates.size), self.picks, stream)
            ]
        else:
            picked = _distinct_below(draws.lists[self.first].counts, self.picks, stream)
        excess = self._excess(stream.exponential(np.empty(picked.size))).reshape(picked.shape)
        z = -self.side * special.ndtri_exp(
            -np.minimum(self._depths_of(picked) + excess, _GREATEST_DEPTH)
        )
        if self.rows:
            draws.normals[self.first + picked, np.arange(lanes)] = z
        else:
            marks = draws.lists[self.first]
            marks.normals[marks.starts + picked] = z
        companions = []
        for first, shift in self.companions:
            places = first + picked, np.arange(lanes)
            draws.normals[places] += shift
            companions.append(draws.normals[places].mean(axis=0))
        return Picks(excess.mean(axis=0), companions)

    def log_density_ratios(self, draws: Draws, tilt: Tilt, space: NoiseSpace) -> Floats:
        """What it multiplies the tilt's density by, in logs."""
        start = -special.ndtri_exp(self.ramp - self._depths_of(np.arange(self.rows)[:, None]))
        depth: Floats | float = self.depth
        if self.rows:
            block = draws.normals[self.first : self.first + self.rows]
            rows, lanes = np.nonzero(block > start if self.side > 0 else block < -start)
            z, depth = block[rows, lanes], self._depths_of(rows)
            by_the_tilt = tilt.log_density_ratios(self.first + rows, z)
            for first, shift in self.companions:
                beside = draws.normals[first + rows, lanes] - tilt.shifts[first + rows]
                precisions = np.exp(-2 * tilt.log_scales[first + rows])
                by_the_tilt -= shift * (beside - shift / 2) * precisions
        else:
            marks = draws.lists[self.first]
            inside = self.side * marks.normals > start
            z, lanes = marks.normals[inside], marks.lanes[inside]
            by_the_tilt = tilt.log_density_ratios(space.coordinates_of(self.first, 0).start + 1, z)
        depths = -special.log_ndtr(-self.side * z)
        log_ratios = depths + self._log_density(depths - depth) - by_the_tilt
        sums = _log_symmetric_sums(np.ascontiguousarray(lanes), log_ratios, self.picks, draws.lanes)
        return sums - self.log_expected_sets(space.tilted_counts(tilt))

    def _depths_of(self, rows: Ints) -> Floats | float:
        return np.array(self.depths)[rows] if self.depths else self.depth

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


@dataclass(frozen=True)
class Component:
    """A tilt, forcings of separate inputs, and logic that is made to hold on yet other rows."""

    tilt: Tilt
    forcings: tuple[Forcing, ...] = ()
    diagram: Diagram | None = None
    """The tilt is 0 on its rows."""
    item: RandomItem | None = None
    """It is of vectors that nothing else forces."""

    @property
    def numbers_weighed(self) -> int:
        """About how many of a sample's numbers its density reads besides the tilt's, for costs."""
        of_the_item = self.item.size * len(self.item.first_rows) if self.item else 0
        of_logic = self.diagram.cuts.size if self.diagram else 0
        return of_the_item + of_logic + sum(each.rows + _NUMBERS_A_PICK for each in self.forcings)

    def draw_tilted(self, space: NoiseSpace, stream: Stream, lanes: int) -> Draws:
        """The first half of a draw, which has room for what `force` puts in."""
        extra_points = [0] * space.expected_counts.size
        for forcing in self.forcings:
            if not forcing.rows:
                extra_points[forcing.first] = forcing.picks
        return space.draw(self.tilt, extra_points, stream, lanes)

    def force(self, draws: Draws, stream: Stream) -> list[Picks]:
        """The second half, in place."""
        if self.diagram:
            self.diagram.make_hold(draws.normals, stream)
        if self.item:
            self.item.apply(draws.normals, stream)
        return [forcing.apply(draws, stream) for forcing in self.forcings]

    def log_forcing_ratios(self, draws: Draws, space: NoiseSpace) -> Floats | float:
        """Its log density ratio to its own tilt."""
        total = self.diagram.log_density_ratios(draws.normals) if self.diagram else 0.0
        if self.item:
            total = total + self.item.log_density_ratios(draws.normals, self.tilt)
        for forcing in self.forcings:
            total = total + forcing.log_density_ratios(draws, self.tilt, space)
        return total

    def log_weights(self, draws: Draws, space: NoiseSpace) -> Floats:
        """The log likelihood ratios of draws of its own, were it the only component."""
        slopes, curvatures, constant = space.log_density_ratio(self.tilt)
        of_the_tilt = slopes @ draws.sums() + constant
        if curvatures.any():
            of_the_tilt += curvatures @ draws.squares()
        return -(of_the_tilt + self.log_forcing_ratios(draws, space))


def _distinct_below(counts: Ints, picks: int, stream: Stream) -> Ints:
    """For each lane, that many different places below its count, a row each (Floyd's algorithm)."""
    picked = np.empty((picks, counts.size), dtype=np.int64)
    for row in range(picks):
        last = counts - picks + row
        place = (stream.uniform(np.empty(counts.size)) * (last + 1)).astype(np.int64)
        picked[row] = np.where((picked[:row] == place).any(axis=0), last, place)
    return picked


@kernel
def _log_symmetric_sums(lanes: Ints, logs: Floats, order: int, size: int) -> Floats:
    """For each lane, the log of the elementary symmetric polynomial of its terms."""
    sums = np.full((order + 1, size), -math.inf)
    sums[0] = 0.0
    for i in range(lanes.size):
        lane = lanes[i]
        for k in range(order, 0, -1):
            sums[k, lane] = np.logaddexp(sums[k, lane], sums[k - 1, lane] + logs[i])
    return sums[order]
