"""Poisson points for a block of lanes: drawing them, and shaking them."""

import math

import numpy as np

from rarecast_workers.compiled import Floats, Ints, Scratch, kernel
from rarecast_workers.streams import Stream


class PoissonDates:
    """Draws each lane's dates by cutting one long Poisson process into spans, so none is wasted."""

    def __init__(self, lanes: int) -> None:
        self.offsets = np.zeros(lanes + 1, dtype=np.int64)
        self._dates = Scratch()

    def draw(self, stream: Stream, rate: float, span: float) -> Floats:
        """The dates of all lanes; those of one are at `offsets[lane]:offsets[lane + 1]`, sorted."""
        lanes = self.offsets.size - 1
        if rate == 0:
            self.offsets.fill(0)
            return self._dates.take(0)
        expected = rate * span * lanes
        dates = stream.exponential(self._dates.take(int(expected + 3 * math.sqrt(expected)) + 8))
        done, lane, clock = _cut(dates, 0, 0, 0.0, 1 / rate, span, self.offsets)
        while lane < lanes:
            dates = np.concatenate([dates, stream.exponential(np.empty(8 + dates.size // 16))])
            done, lane, clock = _cut(dates, done, lane, clock, 1 / rate, span, self.offsets)
        return dates[:done]


@kernel
def _cut(
    gaps: Floats, first: int, lane: int, clock: float, mean_gap: float, span: float, offsets: Ints
) -> tuple[int, int, float]:
    """Turns gaps into dates in place. Returns where it stopped, to go on if the gaps ran out."""
    lanes = offsets.size - 1
    for i in range(first, gaps.size):
        clock += gaps[np.uint64(i)] * mean_gap
        while clock >= span:
            clock -= span
            lane += 1
            offsets[np.uint64(lane)] = i
            if lane == lanes:
                return i, lane, clock
        gaps[np.uint64(i)] = clock
    return gaps.size, lane, clock


def date_step(keep: float, expected: float, span: float) -> float:
    """How far a kept point may move: within a few gaps, so that sorting stays linear."""
    return 0.4 * span * math.sqrt(1 - keep * keep) * 8 / max(expected, 8)


@kernel
def shake(
    starts: Ints,
    counts: Ints,
    dates: Floats,
    marks: Floats,
    fresh_offsets: Ints,
    fresh_dates: Floats,
    uniforms: Floats,
    normals: Floats,
    keep: float,
    step: float,
    span: float,
    offsets: Ints,
    new_counts: Ints,
    new_dates: Floats,
    new_marks: Floats,
) -> int:
    """Thins the old points, moves those kept and merges in the fresh ones. Returns the most.

    Reversible: the dropped and the fresh points are independent copies of one process, and a
    reflected uniform step of a date and an autoregressive step of a mark are each reversible.
    A `step` of 0 leaves the dates alone.
    """
    renewed = math.sqrt(1 - keep * keep)
    stretch = 2 * step / keep if keep else 0.0
    read = written = longest = 0
    for lane in range(counts.size):
        first = written
        fresh, last_fresh = fresh_offsets[lane], fresh_offsets[lane + 1]
        for old in range(starts[lane], starts[lane] + counts[lane]):
            date, luck = dates[np.uint64(old)], uniforms[np.uint64(read)]
            read += 1
            while fresh < last_fresh and fresh_dates[np.uint64(fresh)] < date:
                new_dates[np.uint64(written)] = fresh_dates[np.uint64(fresh)]
                new_marks[np.uint64(written)] = normals[np.uint64(written)]
                written += 1
                fresh += 1
            # Written either way and counted only if kept, which spares a branch. Given that it
            # is kept, luck / keep is uniform again.
            date = abs(date + luck * stretch - step)
            slot = np.uint64(written)
            new_dates[slot] = min(date, 2 * span - date)
            new_marks[slot] = keep * marks[np.uint64(old)] + renewed * normals[slot]
            written += luck < keep
        for rest in range(fresh, last_fresh):
            new_dates[np.uint64(written)] = fresh_dates[np.uint64(rest)]
            new_marks[np.uint64(written)] = normals[np.uint64(written)]
            written += 1
        if step:
            for i in range(first + 1, written):
                date, mark = new_dates[np.uint64(i)], new_marks[np.uint64(i)]
                while i > first and new_dates[np.uint64(i - 1)] > date:
                    new_dates[np.uint64(i)] = new_dates[np.uint64(i - 1)]
                    new_marks[np.uint64(i)] = new_marks[np.uint64(i - 1)]
                    i -= 1
                new_dates[np.uint64(i)], new_marks[np.uint64(i)] = date, mark
        offsets[lane + 1], new_counts[lane] = written, written - first
        longest = max(longest, written - first)
    return longest
