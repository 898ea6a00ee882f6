"""A quantile and an expected shortfall, from the tails past a grid that a pilot laid around them.

Everything here is about an upper tail: the quantile is the least y with P(Y > y) <= tail. Weights
accumulate from the far end, so a tail of 1e-20 is as exact as one of 0.1. Both estimates have a
bias of order 1 / (effective samples in the tail), and interpolate within one bin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.histogram import HUGE, Tails
from rarecast_workers.statistics.intervals import TailPlace

# Knots lie where the pilot saw these multiples of the tail, from a 36th to 18 times. So the
# quantile is among them even if the pilot is wrong by a factor of ten.
_TAIL_RATIO = 1.25
_RUNGS = np.arange(-16, 14)
# A bin then holds under 1% of the tail past it, so little depends on interpolating within it.
_BINS_BETWEEN_KNOTS = 32
# A grid is centred no farther out than this many of the pilot's draws, as the last few are noise.
_FEWEST_BEYOND = 8
# The distances of the edges past the last knot, in scales. They start as fine as those between
# knots, and then grow by 3% each to some 2e8, which serves light and heavy tails alike.
_OUTWARD = np.sinh(np.arange(1, 20 * _BINS_BETWEEN_KNOTS) / _BINS_BETWEEN_KNOTS)
# Below all that the pilot saw, a quantile is unlikely, so one edge in eight will do.
_INWARD = _OUTWARD[::-8]
# Knots that lie this many times farther apart than their neighbours have a gap between them.
_GROWTH_OF_A_GAP = 8
_MOST_GAPS = 2
# Each atom adds two edges to every summary. The rarer ones share their bins.
_MOST_ATOMS = 128
# A bin that holds more of the tail than this is too coarse to interpolate in: the pilot missed.
_COARSE_SHARE = 1 / 4
# Rounding to this many places takes the error of binary arithmetic out of a lattice point.
_LATTICE_DECIMALS = 8
# An interval with one side this many times the other lies at an atom.
_LOPSIDED = 4
# A test's margin is held to this share of the tail where the last few samples would else decide it.
_WIDEST_MARGIN = 1 / 2
# A band reaches b each way in the log of the tail. The density in it has a bias of up to b^2 / 6
# and an error of e / sqrt(2 b), for a tail with the relative error e. The bias stays far smaller.
_WIDEST_BAND = 0.2
_POWER_OF_A_BAND = 0.4


@dataclass(frozen=True)
class Grid:
    """The edges of a histogram that is fine near some quantiles."""

    edges: Floats
    scale: float
    """A typical distance from the farthest quantile to a knot."""
    grain: float
    """The weight of one of the pilot's draws at that quantile."""

    @staticmethod
    def centre_of(tail: float, values: Floats, weights: Floats) -> tuple[float, float]:
        """A pilot's quantile, or the farthest that it could tell, and a draw's weight there."""
        falling, beyond = _empirical_tail(values, weights)
        (centre,) = _quantiles(falling, beyond, np.array([_reached(tail, beyond)])).tolist()
        return centre, float(np.median(np.diff(beyond, prepend=0)[falling == centre]))

    @classmethod
    def around(cls, tails: Sequence[float], values: Floats, weights: Floats) -> "Grid":
        """Edges between knots at a pilot's quantiles near the tails, and ever wider past them."""
        falling, beyond = _empirical_tail(values, weights)
        centre, grain = cls.centre_of(min(tails), values, weights)
        reached = np.array([_reached(tail, beyond) for tail in tails])
        # All the tails share one ladder of knots, so that many levels need few more edges.
        rungs = np.round(np.log(reached / reached.min()) / math.log(_TAIL_RATIO))
        rungs = np.unique(rungs[:, None] + _RUNGS)
        knots = np.unique(_quantiles(falling, beyond, reached.min() * _TAIL_RATIO**rungs))
        # The first bin has no sums, so one more knot keeps an atom at the lowest out of it.
        next_below = falling[falling < knots[0]][:1]
        knots = np.concatenate([next_below, knots])
        scale = _typical_distance(knots, centre)
        if not next_below.size:
            knots = np.concatenate([knots[0] - scale * _INWARD, knots])

        fractions = np.arange(_BINS_BETWEEN_KNOTS) / _BINS_BETWEEN_KNOTS
        between = knots[:-1, None] + np.diff(knots)[:, None] * fractions
        with np.errstate(over="ignore"):
            outward = np.minimum(knots[-1] + scale * _OUTWARD, HUGE)
        # An edge at an atom and another just below it give it a bin to itself.
        atoms = _atoms(falling[falling >= knots[0]])
        edges = [between.ravel(), knots, outward, atoms, np.nextafter(atoms, -math.inf)]
        edges += _into_gaps(knots)
        return cls(np.unique(np.concatenate(edges)), scale, grain)


def _reached(tail: float, beyond: Floats) -> float:
    return max(tail, beyond[min(_FEWEST_BEYOND, beyond.size - 1)])


def _quantiles(falling: Floats, beyond: Floats, tails: Floats) -> Floats:
    return falling[np.minimum(np.searchsorted(beyond, tails), falling.size - 1)]


def _into_gaps(knots: Floats) -> list[Floats]:
    """Edges that reach into each wide gap between knots, as fine at first as those beside it.

    A rare cause leaves such a gap, and the tail on its near side dies away within one even bin.
    """
    edges = []
    with np.errstate(over="ignore"):
        for rising in (knots, knots[::-1]):
            widths = np.diff(rising)
            growths = widths[1:] / widths[:-1]
            for at in np.argsort(-growths)[:_MOST_GAPS]:
                steps = widths[at] * _OUTWARD
                if growths[at] > _GROWTH_OF_A_GAP:
                    edges.append(rising[at + 1] + steps[np.abs(steps) < abs(widths[at + 1])])
    return edges


def _empirical_tail(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The values in falling order, and the weight at or above each. No values count as one 0."""
    if not values.size:
        return np.zeros(1), np.ones(1)
    order = np.argsort(-values, kind="stable")
    return np.clip(values[order], -HUGE, HUGE), np.maximum.accumulate(np.cumsum(weights[order]))


def _typical_distance(knots: Floats, centre: float) -> float:
    """The median distance to the finite knots, or else a guess from the size of the centre."""
    distances = np.abs(knots - centre)
    distances = distances[(distances > 0) & (distances < HUGE / 2)]
    if not distances.size:
        return max(abs(centre), 1.0) / _BINS_BETWEEN_KNOTS
    return float(np.median(distances))


def _atoms(values: Floats) -> Floats:
    """The values that came more than once, commonest first."""
    distinct, counts = np.unique(values, return_counts=True)
    kept = min(np.sum(counts > 1), _MOST_ATOMS)
    return distinct[np.argsort(-counts, kind="stable")[:kept]]


@dataclass(frozen=True)
class QuantileInterval:
    """A quantile's estimate and its confidence interval."""

    value: float
    low: float
    high: float
    """An end is infinite if the samples do not reach far enough to bound the quantile."""
    edge: int
    """The first edge at or above the value."""
    tail_error: float
    """The standard error of the probability past the quantile."""
    step: tuple[float, float] | None = None
    """The ends of a gap in the values, if the quantile may be at either."""

    def std_error(self, critical: float) -> float:
        """The error that the interval stands for, if it spans `critical` of them on each side."""
        below, above = self.value - self.low, self.high - self.value
        # At an atom the interval may lie all on one side, and is then no narrower for that.
        is_lopsided = min(below, above) < max(below, above) / _LOPSIDED
        return (max(below, above) if is_lopsided else (below + above) / 2) / critical


def find_quantile(
    tails: Tails, tail: float, critical: float, lattice: float, known_error: float | None
) -> QuantileInterval:
    """The quantile, and each y at which a score test does not reject P(Y > y) = tail.

    The test allows `critical` standard errors. `lattice` is the spacing of the values of Y, or 0.
    `known_error` is that of the tail probability if it needs no estimate, as when crude.
    """
    edge = _first_edge_past(tails, tail)
    value = _crossing(tails, edge, tail, lattice)
    errors = _errors_under_the_null(tails, tail, known_error)
    low, high = _not_rejected(tails, tail, critical * errors, lattice)
    if low == -math.inf and (known_error is None or tail + critical * known_error < 1):
        # No edge is rejected, but a y below all the samples, with a tail of 1, would be.
        low = float(tails.lows.min())
    if _is_too_coarse(tails, edge, tail):
        low, high = min(low, tails.lows[edge]), max(high, tails.highs[edge])

    edge = min(edge, errors.size - 1)
    return QuantileInterval(
        value, float(min(low, value)), float(max(high, value)), edge, errors[edge]
    )


def possible_range(
    tails: Tails,
    tail: float,
    critical: float,
    lattice: float,
    known_error: float | None,
    least_error: float,
) -> tuple[float, float]:
    """The values that a far stricter test leaves, if no tail is surer than `least_error`."""
    errors = np.maximum(_errors_under_the_null(tails, tail, known_error), least_error)
    margins = np.minimum(critical * errors, _WIDEST_MARGIN * tail)
    return _not_rejected(tails, tail, margins, lattice)


def _first_edge_past(tails: Tails, tail: float) -> int:
    exceeding = np.flatnonzero(tails.means[0] > tail)
    return int(exceeding[-1]) + 1 if exceeding.size else 0


def _not_rejected(
    tails: Tails, tail: float, margins: Floats, lattice: float
) -> tuple[float, float]:
    """The range of y whose probability beyond is within its edge's margin of `tail`."""
    beyond, edge = tails.means[0], _first_edge_past(tails, tail)
    low, high = -math.inf, math.inf
    too_low = np.flatnonzero((beyond - margins > tail)[:edge])
    if too_low.size:
        rejected = too_low[-1]
        low = _crossing(tails, rejected + 1, tail + margins[rejected], lattice)
    too_high = np.flatnonzero((beyond + margins <= tail)[edge:])
    if too_high.size:
        rejected = edge + too_high[0]
        high = _crossing(tails, rejected, tail - margins[rejected], lattice)
    return low, high


def _errors_under_the_null(tails: Tails, tail: float, known_error: float | None) -> Floats:
    """The standard error that the probability past each edge would have, if it were `tail`.

    Its variance grows in proportion to it. Where nothing lies past an edge, the last edge with
    anything past it is the only guide.
    """
    if known_error is not None:
        return np.full(tails.means.shape[1], known_error)
    beyond, errors = tails.means[0], tails.std_errors[0]
    guides = np.maximum.accumulate(np.where(beyond > 0, np.arange(beyond.size), 0))
    with np.errstate(all="ignore"):
        return np.nan_to_num(errors * np.sqrt(tail / beyond), nan=math.inf)[guides]


def _is_too_coarse(tails: Tails, bin: int, tail: float) -> bool:
    """Whether the quantile could be anywhere among this bin's values. The two open bins are so."""
    beyond = tails.means[0]
    probability = beyond[bin - 1] - beyond[bin] if 0 < bin < beyond.size else math.inf
    return probability > _COARSE_SHARE * tail and math.isfinite(tails.lows[bin])


def _crossing(tails: Tails, bin: int, tail: float, lattice: float) -> float:
    """Where the probability beyond falls to `tail`, if a bin's values are evenly spread."""
    low, high = float(tails.lows[bin]), float(tails.highs[bin])
    if low > high:
        # An empty bin: the crossing is at the nearest value below it, or else above.
        below = tails.highs[:bin].max(initial=-math.inf)
        return float(below if below > -math.inf else tails.lows.min())
    beyond = tails.means[0]
    before = float(beyond[bin - 1]) if bin else 1.0
    after = float(beyond[bin]) if bin < beyond.size else 0.0
    share = min(max((before - tail) / (before - after), 0), 1) if before > after else 1.0
    if not lattice or low == high:
        return low + share * (high - low)
    lattice_points = round((high - low) / lattice + 1)
    steps = max(math.ceil(share * lattice_points) - 1, 0)
    return min(round(low + steps * lattice, _LATTICE_DECIMALS), high)


def tail_place(
    tails: Tails, quantile: QuantileInterval, tail: float, lattice: float, critical: float
) -> TailPlace:
    """The quantile with its atom, if it has one, and a band around it."""
    reach = min((quantile.tail_error / tail) ** _POWER_OF_A_BAND, _WIDEST_BAND) or _WIDEST_BAND
    reach = min(reach, -math.log(tail) / 2)
    low, high = (
        _crossing(tails, _first_edge_past(tails, end), end, lattice)
        for end in (tail * math.exp(reach), tail * math.exp(-reach))
    )
    slope, share, bin = (high - low) / (2 * reach), 0.5, quantile.edge
    if bin and tails.lows[bin] == tails.highs[bin] == quantile.value:
        before, after = tails.means[0, bin - 1 : bin + 1].tolist()
        share = min(max((tail - after) / (before - after), 0), 1) if before > after else share
        if before - after > reach * tail:
            low = high = quantile.value
    return TailPlace(quantile.value, quantile.std_error(critical), share, low, high, slope)


def shortfall(
    tails: Tails, grid: Grid, quantile: QuantileInterval, tail: float
) -> tuple[float, float, float]:
    """q + E[(Y - q)+] / tail at the quantile q, its standard error, and one crude sample's sd.

    It is flat in q at the quantile, so the quantile's own error does not enter. But the error of
    the excess falls as q rises, so across a step it is taken at the lower end.
    """
    edge, q = quantile.edge, quantile.value
    beyond, excess = tails.means[:, edge].tolist()
    past_edge = excess * grid.scale + beyond * (grid.edges[edge] - q)
    # The rest of the tail lies in the quantile's bin, on average halfway to its highest value.
    within_bin = (tail - beyond) * max(tails.highs[edge] - q, 0) / 2
    value = float(q + (past_edge + within_bin) / tail)
    per_excess = grid.scale / tail
    if quantile.step or not excess:
        edge = min(int(np.searchsorted(grid.edges, quantile.low)), edge)
        excess = float(tails.means[1, edge])
    std_error = float(tails.std_errors[1, edge]) * per_excess
    crude_sd = math.sqrt(max(tails.squared_excess[edge] - excess * excess, 0)) * per_excess
    return value, std_error, crude_sd
