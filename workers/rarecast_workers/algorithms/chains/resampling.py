"""One round of a weighted ensemble: every move of every particle is weighed, and a few are kept.

A child is a particle and one of its moves, or its wait for the next stop of the clock, with the exact
probability of that. The children of each bin are resampled in strata of equal weight, so each keeps
its weight on average, however small that is.
"""

from typing import NamedTuple

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, inlined, kernel

_BITS = 14
BINS = 2**_BITS
"""Keys are hashed to this many. Two that share a bin cost a little variance, and no bias."""
FEWEST_A_BIN = 2
"""So that a bin is not lost to one unlucky move."""

_MASS, _PEAK, _STRATUM, _TO_NEXT, _REST = range(5)


class Bins(NamedTuple):
    """What an ensemble keeps of its bins. All of it starts at 0."""

    sums: Floats
    """A row a bin: its weight, its highest so far, and how far its resampling has come."""
    occupied: Ints

    @classmethod
    def new(cls) -> "Bins":
        return cls(np.zeros((BINS, _REST + 1)), np.empty(BINS, dtype=np.int64))


@inlined
def _bin_of(key: float) -> int:
    whole = np.uint64(key) if key >= 0 else np.uint64(0)
    return int((whole * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _BITS))


@kernel
def stays(rates: Floats, limits: Floats, is_timed: bool, out: Floats) -> int:
    """Fills three rows: each state's total rate, and given a limit on the wait, the mean time in it
    and the probability of no move.

    Returns a lane whose rates are not valid, or -1.
    """
    totals, lowest = out[0], np.zeros(limits.size)
    totals[:] = 0
    for move in range(rates.shape[0]):
        for lane in range(limits.size):
            totals[lane] += rates[move, lane]
            lowest[lane] = min(lowest[lane], rates[move, lane])
    for lane in range(limits.size):
        total, limit = totals[lane], limits[lane]
        if limit == 0:
            out[1, lane], out[2, lane] = 0.0, 1.0
        elif not (
            lowest[lane] == 0 and total < np.inf and (total > 0 or (is_timed and limit < np.inf))
        ):
            return lane
        elif not is_timed:
            out[1, lane], out[2, lane] = 1.0, 0.0
        elif limit == np.inf:
            out[1, lane], out[2, lane] = 1 / total, 0.0
        else:
            out[1, lane] = -np.expm1(-total * limit) / total if total else limit
            out[2, lane] = np.exp(-total * limit)
    return -1


@kernel
def weigh(
    rates: Floats, keys: Floats, moving: Floats, waiting: Floats, bins: Bins, children: Floats
) -> int:
    """Adds up the children's weights by bin, and returns how many bins have any.

    A move's weight is its rate times `moving`. The last row of `keys` is that of a wait. `children`
    gets each child's weight and bin, a particle at a time.
    """
    sums, occupied = bins
    moves, count = rates.shape[0], 0
    for lane in range(moving.size):
        for move in range(moves + 1):
            weight = waiting[lane] if move == moves else moving[lane] * rates[move, lane]
            child = lane * (moves + 1) + move
            children[child, 0] = weight if weight > 0 else 0.0
            if weight > 0:
                where = _bin_of(keys[move, lane])
                children[child, 1] = where
                if not sums[where, _MASS]:
                    occupied[count], count = where, count + 1
                sums[where, _MASS] += weight
    return count


@kernel
def lay_strata(bins: Bins, count: int, particles: float, share_of_peak: float, floor: float) -> int:
    """Sets the weight of a kept child in each bin, and returns the most that can be kept.

    A bin whose weight has fallen below a share of its peak, or near the floor, keeps fewer.
    """
    sums, occupied = bins
    lively = 0
    for where in occupied[:count]:
        sums[where, _PEAK] = max(sums[where, _PEAK], sums[where, _MASS])
        lively += sums[where, _PEAK] > floor
    each, most = max(particles / max(lively, 1), FEWEST_A_BIN), 0
    for where in occupied[:count]:
        mass = sums[where, _MASS]
        stratum = max(max(mass, share_of_peak * sums[where, _PEAK]) / each, floor)
        sums[where, _STRATUM], sums[where, _TO_NEXT], sums[where, _MASS] = stratum, -1.0, 0.0
        most += int(mass / stratum) + 2
    return most


@kernel
def pick(children: Floats, bins: Bins, uniforms: Floats, kept: Ints, weights: Floats) -> int:
    """Keeps the child at a uniform place in each stratum of each bin, and returns how many."""
    sums, count, used = bins.sums, 0, 0
    for child in range(children.shape[0]):
        weight = children[child, 0]
        if not weight:
            continue
        own = sums[int(children[child, 1])]
        stratum = own[_STRATUM]
        if own[_TO_NEXT] < 0:
            own[_TO_NEXT] = uniforms[used] * stratum
            own[_REST], used = stratum - own[_TO_NEXT], used + 1
        while weight > own[_TO_NEXT]:
            kept[count], weights[count], count = child, stratum, count + 1
            weight -= own[_TO_NEXT]
            place, used = uniforms[used] * stratum, used + 1
            own[_TO_NEXT], own[_REST] = own[_REST] + place, stratum - place
        own[_TO_NEXT] -= weight
    return count


@kernel
def change(states: Floats, moves: Ints, values: Floats, changes: tuple[Ints, Ints, Ints]) -> int:
    """Makes each lane's move, of which the last set of changes is a part. One past those is a wait.

    Returns a lane whose new state is NaN, and which is left as it was, or -1.
    """
    firsts, rows, sources = changes
    common = firsts.size - 2
    for lane, move in enumerate(moves):
        if move == common:
            continue
        for item in range(firsts[move], firsts[move + 1]):
            if np.isnan(values[sources[item], lane]):
                return lane
        for which in (common, move):
            for item in range(firsts[which], firsts[which + 1]):
                states[rows[item], lane] = values[sources[item], lane]
    return -1
