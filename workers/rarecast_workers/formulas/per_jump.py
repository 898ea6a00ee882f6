"""Vectors with one number for each jump, whose length differs from lane to lane.

An unsigned index spares numba the test for a negative one.
"""

import math

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, kernel

SUM, MEAN, PROD, MIN, MAX, COUNT, ANY, ALL, SORT = range(9)
REDUCTIONS = {
    "sum": SUM,
    "mean": MEAN,
    "prod": PROD,
    "min": MIN,
    "max": MAX,
    "count": COUNT,
    "any": ANY,
    "all": ALL,
}
SCANS = {"cumsum": SUM, "cumprod": PROD, "cummin": MIN, "cummax": MAX, "sort": SORT}

# Up to here, sorting by insertion is faster than setting up numba's quicksort.
_MOST_SORTED_BY_INSERTION = 64


class PerJumpValues:
    """The vectors of all lanes, end to end: one lane's is at `offsets[lane]:offsets[lane + 1]`."""

    offsets: Ints
    values: Floats


@kernel
def repeat(offsets: Ints, row: Floats, out: Floats) -> None:
    """Gives each jump its own lane's number."""
    for lane in range(row.size):
        for i in range(offsets[lane], offsets[lane + 1]):
            out[np.uint64(i)] = row[lane]


@kernel
def reduce(how: int, offsets: Ints, values: Floats, out: Floats) -> None:
    """One number from each lane's vector.

    With no jumps, a sum is 0, a product 1, a minimum inf, a maximum -inf and a mean NaN;
    `any` is 0 and `all` is 1.
    """
    for lane in range(out.size):
        first, last = offsets[lane], offsets[lane + 1]
        if how == COUNT:
            result = float(last - first)
        elif how in (PROD, ALL):
            result = 1.0
            for i in range(first, last):
                result *= values[np.uint64(i)]
        elif how in (MIN, MAX):
            sign = 1.0 if how == MAX else -1.0
            result = -math.inf
            for i in range(first, last):
                result = np.maximum(result, sign * values[np.uint64(i)])
            result *= sign
        else:
            result = 0.0
            for i in range(first, last):
                result += values[np.uint64(i)]
            if how == MEAN:
                result /= last - first
            elif how == ANY:
                result = np.minimum(result, 1.0)
        out[lane] = result


@kernel
def scan(how: int, offsets: Ints, values: Floats, out: Floats) -> None:
    """The running value of each lane's vector, or that vector sorted."""
    for i in range(out.size):
        out[i] = values[i]
    for lane in range(offsets.size - 1):
        first, last = offsets[lane], offsets[lane + 1]
        if how == SORT:
            _sort(out[first:last])
            continue
        for i in range(first + 1, last):
            before, item = out[np.uint64(i - 1)], out[np.uint64(i)]
            if how in (SUM, PROD):
                out[np.uint64(i)] = before + item if how == SUM else before * item
            else:
                extreme = np.minimum(before, item) if how == MIN else np.maximum(before, item)
                out[np.uint64(i)] = extreme


@kernel
def _sort(items: Floats) -> None:
    """In place. One NaN makes them all NaN."""
    for item in items:
        if item != item:
            items[:] = math.nan
            return
    if items.size > _MOST_SORTED_BY_INSERTION:
        items.sort()
        return
    for i in range(1, items.size):
        item, place = items[i], i
        while place and items[place - 1] > item:
            items[place] = items[place - 1]
            place -= 1
        items[place] = item


@kernel
def index(position: int, offsets: Ints, values: Floats, out: Floats) -> None:
    """One item of each lane's vector, or NaN in a lane with too few jumps."""
    for lane in range(out.size):
        first, last = offsets[lane], offsets[lane + 1]
        i = position + (first if position >= 0 else last)
        out[lane] = values[i] if first <= i < last else math.nan


@kernel
def part(
    start: int, stop: int, offsets: Ints, values: Floats, new_offsets: Ints, out: Floats
) -> int:
    """Slices each lane's vector as Python would. Returns the total length."""
    written = 0
    for lane in range(offsets.size - 1):
        for value in values[offsets[lane] : offsets[lane + 1]][start:stop]:
            out[written] = value
            written += 1
        new_offsets[lane + 1] = written
    return written
