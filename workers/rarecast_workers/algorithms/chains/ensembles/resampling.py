"""Resamples the children of a weighted ensemble's particles, bin by bin.

A child is a particle and one of its moves, or its wait for the next stop of the clock, with the
exact probability of that. A bin's children are laid end to end and cut into equal strata, and one
is kept at a uniform place in each. Its weight is its own over its mean number of copies, so every
child keeps its weight on average, however small that is.
"""

from typing import NamedTuple

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, borrowing_kernel, inlined

PART = 2**17
"""A key is a whole number. What is left of it over a multiple of this is the bin's rung."""

_BITS = 15
_SLOTS = 2**_BITS
# So that a bin is not lost to one unlucky move.
_FEWEST_A_BIN = 2
# A bin's strata are shared equally among this many strengths of its tilt, from none to all of it.
# A linear tilt overshoots where the value levels off, and the states that matter then lie between.
_STRENGTHS = 8
# Products of a weight and a tilt then do not overflow, nor do the reciprocals of those that count.
_LARGEST_LOG_TILT = 300.0
_LEAST_MASS = 1e-300
# The columns of a bin, of which the last three come once for each strength, and those of a child.
_KEY, _TO_NEXT, _REST = range(3)
_MASS, _PEAK, _DENSITY = (_REST + 1 + n * _STRENGTHS for n in range(3))
_WEIGHT, _TILT, _SLOT = range(3)
CHILD_COLUMNS = 3


class Tilt(NamedTuple):
    """How the states of one rung differ in worth: as exp(slopes . components - offset)."""

    slopes: Floats = np.empty((0, 0))
    """A row a rung. With none, all are worth the same."""
    offsets: Floats = np.empty(0)


class Bins(NamedTuple):
    """A hash table of an ensemble's bins."""

    slots: Floats
    occupied: Ints
    """The slots that have children in this round."""
    known: Ints
    """One number: how many keys it holds."""

    @classmethod
    def new(cls) -> "Bins":
        return cls(
            np.zeros((_SLOTS, _DENSITY + _STRENGTHS)),
            np.empty(_SLOTS, np.int64),
            np.zeros(1, np.int64),
        )


@inlined
def _slot_of(key: float, slots: Floats, known: Ints) -> int:
    """Once the table is half full a new key shares a bin, which adds variance and no bias."""
    stored = key + 1 if key >= 0 else 1.0
    slot = np.int64((np.uint64(stored) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _BITS))
    while slots[slot, _KEY] != stored and slots[slot, _KEY]:
        slot = (slot + 1) & (_SLOTS - 1)
    if not slots[slot, _KEY] and 2 * known[0] < _SLOTS:
        slots[slot, _KEY], known[0] = stored, known[0] + 1
    return int(slot)


@borrowing_kernel
def weigh(
    options: tuple[Floats, Floats, Floats, Floats],
    origins: tuple[Floats, Floats, Ints, Ints, Ints],
    tilt: Tilt,
    bins: Bins,
    children: Floats,
) -> int:
    """Fills in the children, a particle at a time, and returns how many bins they occupy.

    A move's weight is its rate times `moving`. The last row of `keys` is that of a wait.
    """
    rates, keys, moving, waiting = options
    states, new_values, firsts, rows, sources = origins
    slots, occupied, known = bins
    slopes, offsets = tilt
    moves, count = rates.shape[0], 0
    for lane in range(moving.size):
        own_slot = _slot_of(keys[moves, lane], slots, known)
        for move in range(moves + 1):
            child = lane * (moves + 1) + move
            weight = waiting[lane] if move == moves else moving[lane] * rates[move, lane]
            children[child, _WEIGHT] = weight if weight > 0 else 0.0
            if not weight > 0:
                continue
            key, worth = keys[move, lane], 1.0
            slot = own_slot if key == keys[moves, lane] else _slot_of(key, slots, known)
            rung = np.int64(key if key >= 0 else 0.0) & (PART - 1)
            if rung < offsets.size:
                exponent = -offsets[rung]
                for row in range(slopes.shape[1]):
                    exponent += slopes[rung, row] * states[row, lane]
                for item in range(firsts[move], firsts[move + 1] if move < moves else 0):
                    if rows[item] < slopes.shape[1]:
                        change = new_values[sources[item], lane] - states[rows[item], lane]
                        exponent += slopes[rung, rows[item]] * change
                if abs(exponent) < np.inf:
                    exponent = max(min(exponent, _LARGEST_LOG_TILT), -_LARGEST_LOG_TILT)
                    worth = np.exp(exponent / (_STRENGTHS - 1))
            if not slots[slot, _MASS]:
                occupied[count], count = slot, count + 1
            children[child, _TILT], children[child, _SLOT] = worth, slot
            for strength in range(_STRENGTHS):
                slots[slot, _MASS + strength] += weight
                weight *= worth
    return count


@borrowing_kernel
def allot(bins: Bins, count: int, particles: float, wanes: bool, floor: float) -> int:
    """Shares the particles among the bins, and returns the most that can be kept.

    A bin gets fewer as its weight nears the floor and, if it `wanes`, as that falls from its peak.
    """
    slots, occupied, _ = bins
    lively = 0
    for slot in occupied[:count]:
        lively += slots[slot, _MASS] > floor
    each, most = max(particles / max(lively, 1), _FEWEST_A_BIN), 0
    for slot in occupied[:count]:
        masses = slots[slot, _MASS : _MASS + _STRENGTHS]
        peaks = slots[slot, _PEAK : _PEAK + _STRENGTHS]
        densities = slots[slot, _DENSITY : _DENSITY + _STRENGTHS]
        wanted = 0.0
        for strength, mass in enumerate(masses):
            peaks[strength] = max(peaks[strength], mass)
            densities[strength] = mass / peaks[strength] if wanes else 1.0
            densities[strength] = densities[strength] if mass > _LEAST_MASS else 0.0
            wanted += densities[strength]
        strata = min(each * wanted / _STRENGTHS, masses[0] / floor)
        # A whole number of them keeps the bin's weight exactly, unless it is tilted.
        strata = np.rint(strata) if strata > 1 else strata
        for strength, mass in enumerate(masses):
            densities[strength] *= strata / wanted / mass if densities[strength] else 0.0
            masses[strength] = 0.0
        slots[slot, _TO_NEXT] = -1.0
        most += int(strata) + 2
    return most


@borrowing_kernel
def pick(children: Floats, slots: Floats, uniforms: Floats, kept: Ints, weights: Floats) -> int:
    """Keeps the child at a uniform place in each stratum of each bin, and returns how many."""
    count = used = 0
    for child in range(children.shape[0]):
        if not children[child, _WEIGHT]:
            continue
        slot = np.uint64(children[child, _SLOT])
        density = 0.0
        for strength in range(_STRENGTHS - 1, -1, -1):
            density = density * children[child, _TILT] + slots[slot, _DENSITY + strength]
        copies = children[child, _WEIGHT] * density
        if not 0 < copies < np.inf:
            continue
        if slots[slot, _TO_NEXT] < 0:
            slots[slot, _TO_NEXT], slots[slot, _REST] = uniforms[used], 1 - uniforms[used]
            used += 1
        while copies > slots[slot, _TO_NEXT]:
            kept[count], weights[count], count = child, 1 / density, count + 1
            copies -= slots[slot, _TO_NEXT]
            slots[slot, _TO_NEXT] = slots[slot, _REST] + uniforms[used]
            slots[slot, _REST], used = 1 - uniforms[used], used + 1
        slots[slot, _TO_NEXT] -= copies
    return count
