"""A block of jump paths, and how formulas read them."""

import math

import numpy as np

from rarecast_spec.processes.jumps import Line
from rarecast_workers.compiled import Floats, Ints, kernel
from rarecast_workers.noise import Points


class JumpPaths:
    """start + slope t + sign x the sum of the jumps up to t. Each reader fills one row of lanes."""

    points: Points

    def __init__(self, line: Line, horizon: float) -> None:
        self._line = Line(*map(float, line))
        self._horizon = float(horizon)

    def count(self, out: Floats) -> None:
        offsets = self.points.offsets
        np.subtract(offsets[1:], offsets[:-1], out=out)

    def final(self, out: Floats) -> None:
        start, slope, sign = self._line
        _final(self.points.offsets, self.points.sizes, start + slope * self._horizon, sign, out)

    def min(self, out: Floats) -> None:
        _lowest(*self.points, *self._line, self._horizon, 1.0, out)

    def max(self, out: Floats) -> None:
        start, slope, sign = self._line
        _lowest(*self.points, -start, -slope, -sign, self._horizon, -1.0, out)

    def at(self, times: Floats, out: Floats) -> None:
        _at(*self.points, *self._line, self._horizon, times, out)


@kernel
def _final(offsets: Ints, sizes: Floats, end: float, sign: float, out: Floats) -> None:
    for lane in range(out.size):
        total = 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            total += sizes[np.uint64(i)]
        out[lane] = end + sign * total


@kernel
def _lowest(
    offsets: Ints,
    dates: Floats,
    sizes: Floats,
    start: float,
    slope: float,
    sign: float,
    horizon: float,
    flip: float,
    out: Floats,
) -> None:
    """A path is straight between jumps, so it is lowest at an end, or on one side of a jump."""
    for lane in range(out.size):
        level = lowest = start
        for i in range(offsets[lane], offsets[lane + 1]):
            before = level
            level += sign * sizes[np.uint64(i)]
            lowest = min(lowest, min(before, level) + slope * dates[np.uint64(i)])
        out[lane] = math.nan if math.isnan(level) else flip * min(lowest, level + slope * horizon)


@kernel
def _at(
    offsets: Ints,
    dates: Floats,
    sizes: Floats,
    start: float,
    slope: float,
    sign: float,
    horizon: float,
    times: Floats,
    out: Floats,
) -> None:
    for lane in range(out.size):
        time, total = times[lane], 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            total += sizes[np.uint64(i)] if dates[np.uint64(i)] <= time else 0.0
        out[lane] = start + slope * time + sign * total if 0 <= time <= horizon else math.nan
