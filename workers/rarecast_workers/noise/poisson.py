"""Poisson points for a block of lanes: exact draws, and the reversible move of them."""

import math

import numpy as np

from rarecast_workers.distributions.families import counts
from rarecast_workers.numerics.compiled import Floats, Ints, Scratch, kernel
from rarecast_workers.numerics.intrinsics import bits_of, from_bits
from rarecast_workers.streams import Stream

# Gaps cost a draw a point, and a count costs a dearer draw a lane, so with fewer points a lane than
# this it is the gaps that are drawn. Both ways are exact.
_FEWEST_WORTH_COUNTING = 3
# The first batch of gaps exceeds the expected count by this many sd, and by `_SPARE_GAPS`, so about
# one block in a thousand needs another.
_SPARE_SDS = 3
_SPARE_GAPS = 8
# A kept point moves by at most this share of the span, which one reflection brings back inside.
_LONGEST_STEP = 0.4
# With more points than this, steps shrink as the gaps do: a point then moves by at most 3.2 mean
# gaps, and insertion sort takes linear time.
_CROWDED = 8


class PoissonArrivals:
    """A sampler of a homogeneous Poisson process on [0, span] for each lane.

    It adds up exponential gaps into one long process and cuts that into spans. Disjoint spans are
    independent, so this is exact, needs no sorting, and wastes no gap at a lane's end.
    """

    def __init__(self, lanes: int) -> None:
        self.offsets = np.zeros(lanes + 1, dtype=np.int64)
        """A lane's points are at `offsets[lane]:offsets[lane + 1]`."""
        self._buffer = Scratch()
        # The clock plus one gap must fit an int64, and a time's ticks a double's mantissa.
        self._time_bits = min(62 - lanes.bit_length(), 52)

    def draw(self, stream: Stream, rate: float, span: float) -> Floats:
        """The arrival times of all lanes, end to end and sorted within each. Sets `offsets`."""
        self.offsets.fill(0)
        expected = rate * span * (self.offsets.size - 1)
        if not expected:
            return self._buffer.take(0)
        size = int(expected + _SPARE_SDS * math.sqrt(expected)) + _SPARE_GAPS
        times = stream.exponential(self._buffer.take(size))
        done, clock = _cut(times, 0, 0, rate, span, self._time_bits, self.offsets)
        while done == times.size:
            more_gaps = stream.exponential(np.empty(_SPARE_GAPS + times.size // 16))
            times = np.concatenate([times, more_gaps])
            done, clock = _cut(times, done, clock, rate, span, self._time_bits, self.offsets)
        return times[:done]

    def count(self, stream: Stream, rate: float, span: float) -> None:
        """Sets `offsets` alone, for points whose times nothing reads."""
        if rate * span < _FEWEST_WORTH_COUNTING:
            self.draw(stream, rate, span)
            return
        lane_counts = self._buffer.take(self.offsets.size - 1)
        counts.poisson(rate * span).sample(stream, lane_counts)
        _add_up(lane_counts, self.offsets)


@kernel
def _add_up(counts: Floats, offsets: Ints) -> None:
    total = 0
    for lane in range(counts.size):
        total += int(counts[lane])
        offsets[lane + 1] = total


@kernel
def _cut(
    gaps: Floats, first: int, clock: int, rate: float, span: float, bits: int, offsets: Ints
) -> tuple[int, int]:
    """Turns standard exponential gaps, from `first` on, into arrival times in place.

    Returns the index and the clock at which it stopped, to go on from there if the gaps ran out.
    The clock is a whole number of ticks: its last `bits` are the time, and the rest is the lane. So
    no rounding builds up, and a lane's end needs no branch.
    """
    end = (offsets.size - 1) << bits
    ticks_a_gap = (1 << bits) / (rate * span)
    last = gaps.size
    for i in range(first, last):
        length = gaps[np.uint64(i)] * ticks_a_gap + 0.5
        clock += int(length if length < end else end)
        if clock >= end:
            last = i
            break
        gaps[np.uint64(i)] = from_bits(clock)
        offsets[np.uint64(clock >> bits) + np.uint64(1)] = i + 1
    tick = span / (1 << bits)
    mask = (1 << bits) - 1
    for i in range(first, last):
        # Set in the mantissa of 2^52, the ticks become a double by a conversion that vectorises.
        ticks = from_bits(bits_of(gaps[np.uint64(i)]) & mask | bits_of(2.0**52)) - 2.0**52
        gaps[np.uint64(i)] = (ticks + 0.5) * tick
    # A lane with no point ends where the one before it does.
    before = 0
    for lane in range(offsets.size):
        offsets[lane] = before = max(before, offsets[lane])
    return last, clock


def date_step(correlation: float, expected: float, span: float) -> float:
    """The farthest that `shake` may move a kept point, of `expected` on the span.

    It shrinks as the pCN step of a normal does. Any value up to `span` keeps the move reversible.
    """
    innovation_sd = math.sqrt(1 - correlation * correlation)
    return _LONGEST_STEP * span * innovation_sd * _CROWDED / max(expected, _CROWDED)


@kernel
def shake(
    starts: Ints,
    counts: Ints,
    arrival_times: Floats,
    marks: Floats,
    fresh_offsets: Ints,
    fresh_times: Floats,
    uniforms: Floats,
    normals: Floats,
    correlation: float,
    step: float,
    span: float,
    offsets: Ints,
    new_counts: Ints,
    new_times: Floats,
    new_marks: Floats,
) -> int:
    """Gobet and Liu's shaker: thins the old points, and merges in fresh ones.

    A point is kept with probability `correlation`, and the fresh ones must have 1 - `correlation`
    times the rate. The dropped and the fresh points are then independent copies of one process, so
    the move is reversible. A kept point also has its mark moved by pCN, and its time by a uniform
    step in [-step, step], reflected at 0 and `span`; each of those is reversible too.

    Fills the last four arrays, and returns the largest count of any lane.
    """
    innovation_sd = math.sqrt(1 - correlation * correlation)
    stretch = 2 * step / correlation if correlation else 0.0
    read = written = longest = 0
    for lane in range(counts.size):
        first = written
        fresh, last_fresh = fresh_offsets[lane], fresh_offsets[lane + 1]
        for old in range(starts[lane], starts[lane] + counts[lane]):
            time = arrival_times[np.uint64(old)]
            uniform = uniforms[np.uint64(read)]
            read += 1
            while fresh < last_fresh and fresh_times[np.uint64(fresh)] < time:
                new_times[np.uint64(written)] = fresh_times[np.uint64(fresh)]
                new_marks[np.uint64(written)] = normals[np.uint64(written)]
                written += 1
                fresh += 1
            # Written either way and counted only if kept, which spares a branch. Given that it
            # is kept, uniform / correlation is uniform again, and so serves for the step.
            time = abs(time + uniform * stretch - step)
            slot = np.uint64(written)
            new_times[slot] = min(time, 2 * span - time)
            new_marks[slot] = correlation * marks[np.uint64(old)] + innovation_sd * normals[slot]
            written += uniform < correlation
        for rest in range(fresh, last_fresh):
            new_times[np.uint64(written)] = fresh_times[np.uint64(rest)]
            new_marks[np.uint64(written)] = normals[np.uint64(written)]
            written += 1
        if step:
            # Insertion sort, since the steps leave the times nearly in order.
            for i in range(first + 1, written):
                time, mark = new_times[np.uint64(i)], new_marks[np.uint64(i)]
                while i > first and new_times[np.uint64(i - 1)] > time:
                    new_times[np.uint64(i)] = new_times[np.uint64(i - 1)]
                    new_marks[np.uint64(i)] = new_marks[np.uint64(i - 1)]
                    i -= 1
                new_times[np.uint64(i)], new_marks[np.uint64(i)] = time, mark
        offsets[lane + 1] = written
        new_counts[lane] = written - first
        longest = max(longest, written - first)
    return longest
