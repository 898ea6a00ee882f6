"""A block of jump paths, and how formulas read them.

A path whose parameters were drawn invalid ends with a jump whose time and size are NaN. That makes
each reading of it NaN, and of every process that is built on it.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from numba import types

from rarecast_workers.noise import Points
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.numerics.packs import PACK, Pointer, Value, looped, traced, two_columns
from rarecast_workers.processes.entry import jump_path_data

# A jump this little after a time, relatively, is at that time but for rounding, as on a grid.
_SAME_TIME = 1e-12


class JumpPaths:
    """The paths start + slope t + sign x the sum of the jumps up to t, each up to its end.

    Formulas call `count`, `final`, `min`, `max` and `at` by name. Each fills a row of lanes.
    """

    points: Points
    draw_times: Callable[[int], Floats] | None = None
    """Draws the arrival times of one path, if the points were drawn without them."""

    def __init__(self, starts: Floats, slopes: Floats, sign: float, ends: Floats) -> None:
        self.starts = starts
        self.slopes = slopes
        self.sign = sign
        self.ends = ends

    def on_the_same_lines(self) -> "JumpPaths":
        """Paths that always share these lines and ends, and have points of their own."""
        return JumpPaths(self.starts, self.slopes, self.sign, self.ends)

    @property
    def _lines(self) -> tuple[Floats, Floats, float, Floats]:
        return self.starts, self.slopes, self.sign, self.ends

    def sample(self, lane: int) -> dict[str, list[Any]]:
        """One path's times and jumps, its value on each side of each jump, and its two ends."""
        start, slope, end = (float(row[lane]) for row in (self.starts, self.slopes, self.ends))
        span = slice(*self.points.offsets[lane : lane + 2])
        sizes = self.points.sizes[span]
        times = self.draw_times(sizes.size) if self.draw_times else self.points.arrival_times[span]
        values = start + slope * times + self.sign * sizes.cumsum()
        final = start + slope * end + self.sign * float(sizes.sum())
        return jump_path_data(times, sizes, values, self.sign, [[0.0, start], [end, final]])

    def figures(self) -> dict[str, Floats]:
        rows = np.empty((2, self.ends.size))
        self.count(rows[0])
        self.final(rows[1])
        return {"count": rows[0], "final": rows[1]}

    def count(self, out: Floats) -> None:
        _count(self.points.offsets, self.points.sizes, out)

    def final(self, out: Floats) -> None:
        _final(self.points.offsets, np.ascontiguousarray(self.points.sizes), *self._lines, out)

    def min(self, out: Floats) -> None:
        self._read(_lowest, 1.0, out)

    def max(self, out: Floats) -> None:
        self._read(_lowest, -1.0, out)

    def at(self, times: Floats, out: Floats) -> None:
        self._read(_at, times, out)

    def _read(self, reader: Callable[..., None], argument: Any, out: Floats) -> None:
        reader(*map(np.ascontiguousarray, self.points), *self._lines, argument, out)


def spoiled(points: Points, is_invalid: Any) -> Points:
    """The points, with NaN for those of the invalid lanes, each of which then has at least one."""
    if not is_invalid.any():
        return points
    counts = np.diff(points.offsets)
    new_counts = np.maximum(counts, is_invalid)
    were_valid, are_valid = (np.repeat(~is_invalid, each) for each in (counts, new_counts))
    times, sizes = np.full((2, are_valid.size), np.nan)
    times[are_valid], sizes[are_valid] = points.arrival_times[were_valid], points.sizes[were_valid]
    return Points(np.append(0, new_counts.cumsum()), times, sizes)


def lanes_with_nan(offsets: Ints, values: Floats) -> Flags:
    """For each lane, whether the value of any of its points is NaN."""
    has_nan = np.zeros(offsets.size - 1, dtype=bool)
    has_nan[np.searchsorted(offsets, np.flatnonzero(np.isnan(values)), side="right") - 1] = True
    return has_nan


@kernel
def _count(offsets: Ints, sizes: Floats, out: Floats) -> None:
    for lane in range(out.size):
        first, last = offsets[lane], offsets[lane + 1]
        # Looking at the size first spares a branch on the count, which cannot be predicted.
        is_invalid = last > 0 and math.isnan(sizes[np.uint64(last - 1)]) and first < last
        out[lane] = math.nan if is_invalid else last - first


@traced(types.int64)
def _pairs_in_pack(offsets: Pointer, first: Value, lanes: Value) -> Value:
    """How many pairs of jumps cover each of a pack of lanes, or 0 if they cannot be read at once.

    A loop over one lane's jumps ends at a random turn, which the processor mispredicts. A pack
    pays for that once. Its shorter lanes read on past their ends, which the last lanes cannot do.
    """
    counts = _counts(offsets + first)
    pairs = (reduce(Value.at_least, [counts[k] for k in range(PACK)]) >> 1) + 1
    return (offsets[first + PACK - 1] + 2 * pairs > offsets[lanes]).choose(0, pairs)


def _counts(offsets: Pointer) -> Value:
    return (offsets + 1).pack() - offsets.pack()


def _pair(offsets: Pointer, pair: Value, *arrays: Pointer) -> Iterator[tuple[Value, ...]]:
    """For each jump of a pair: which lanes of a pack have it, and its pack from each array."""
    rows = [[array + offsets[k] + 2 * pair for k in range(PACK)] for array in arrays]
    exist = [_counts(offsets) > 2 * pair + k for k in range(2)]
    return zip(exist, *(two_columns(each, 0) for each in rows), strict=True)


@traced(types.void)
def _set_totals(offsets: Pointer, sizes: Pointer, out: Pointer, lane: Value, pairs: Value) -> None:
    def add_pair(pair: Value, total: Value) -> list[Value]:
        for exists, size in _pair(offsets + lane, pair, sizes):
            total += exists.choose(size, size.constant(0))
        return [total]

    (out[lane],) = looped(pairs, add_pair, (out + lane).pack().constant(0))


@traced(types.void)
def _set_lowest(
    offsets: Pointer,
    arrival_times: Pointer,
    sizes: Pointer,
    starts: Pointer,
    slopes: Pointer,
    sign: Value,
    ends: Pointer,
    flip: Value,
    out: Pointer,
    lane: Value,
    pairs: Value,
) -> None:
    """What `_lowest` does for a lane, for a pack of them, with the same digits."""
    start, slope = flip * (starts + lane).pack(), flip * (slopes + lane).pack()

    def take_pair(pair: Value, level: Value, lowest: Value) -> list[Value]:
        for exists, time, size in _pair(offsets + lane, pair, arrival_times, sizes):
            before, level = level, level + sign * exists.choose(size, size.constant(0))
            lowest = lowest.at_most(exists.choose(before.at_most(level) + slope * time, start))
        return [level, lowest]

    level, lowest = looped(pairs, take_pair, start, start)
    lowest = flip * lowest.at_most(level + slope * (ends + lane).pack())
    out[lane] = level.equals(level).choose(lowest, level)


@kernel
def _final(
    offsets: Ints,
    sizes: Floats,
    starts: Floats,
    slopes: Floats,
    sign: float,
    ends: Floats,
    out: Floats,
) -> None:
    packed = 0
    while packed + PACK <= out.size:
        pairs = _pairs_in_pack(offsets, packed, out.size)
        if not pairs:
            break
        _set_totals(offsets, sizes, out, packed, pairs)
        packed += PACK
    for lane in range(packed, out.size):
        total = 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            total += sizes[np.uint64(i)]
        out[lane] = total
    for lane in range(out.size):
        out[lane] = starts[lane] + slopes[lane] * ends[lane] + sign * out[lane]


@kernel
def _lowest(
    offsets: Ints,
    arrival_times: Floats,
    sizes: Floats,
    starts: Floats,
    slopes: Floats,
    sign: float,
    ends: Floats,
    flip: float,
    out: Floats,
) -> None:
    """Each path's minimum or, if `flip` is -1, its maximum, as the minimum of its mirror image.

    A path is straight between jumps, so it is lowest at an end, or on one side of a jump.
    """
    sign *= flip
    packed = 0
    while packed + PACK <= out.size:
        pairs = _pairs_in_pack(offsets, packed, out.size)
        if not pairs:
            break
        _set_lowest(
            offsets, arrival_times, sizes, starts, slopes, sign, ends, flip, out, packed, pairs
        )
        packed += PACK
    for lane in range(packed, out.size):
        level = lowest = flip * starts[lane]
        slope = flip * slopes[lane]
        for i in range(offsets[lane], offsets[lane + 1]):
            before = level
            level += sign * sizes[np.uint64(i)]
            lowest = min(lowest, min(before, level) + slope * arrival_times[np.uint64(i)])
        out[lane] = (
            math.nan if math.isnan(level) else flip * min(lowest, level + slope * ends[lane])
        )


@kernel
def _at(
    offsets: Ints,
    arrival_times: Floats,
    sizes: Floats,
    starts: Floats,
    slopes: Floats,
    sign: float,
    ends: Floats,
    times: Floats,
    out: Floats,
) -> None:
    """Each path at its lane's time, with a jump at that time included, or NaN outside the path."""
    for lane in range(out.size):
        time, total = times[lane], 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            # Asked this way round, a jump at a time of NaN is counted.
            is_later = arrival_times[np.uint64(i)] > time * (1 + _SAME_TIME)
            total += 0.0 if is_later else sizes[np.uint64(i)]
        value = starts[lane] + slopes[lane] * time + sign * total
        out[lane] = value if 0 <= time <= ends[lane] else math.nan
