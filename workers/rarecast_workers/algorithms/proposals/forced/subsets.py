"""Picks k of n things at random, and sums a product over every such pick."""

import math

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.streams import Stream


def distinct_below(counts: Ints, picks: int, stream: Stream) -> Ints:
    """For each lane, that many different places below its count, a row each (Floyd's algorithm)."""
    picked = np.empty((picks, counts.size), dtype=np.int64)
    for row in range(picks):
        last = counts - picks + row
        place = (stream.uniform(np.empty(counts.size)) * (last + 1)).astype(np.int64)
        picked[row] = np.where((picked[:row] == place).any(axis=0), last, place)
    return picked


@kernel
def log_symmetric_sums(lanes: Ints, logs: Floats, order: int, size: int) -> Floats:
    """For each lane, the log of the elementary symmetric polynomial of its terms."""
    sums = np.full((order + 1, size), -math.inf)
    sums[0] = 0.0
    for i in range(lanes.size):
        lane = lanes[i]
        for k in range(order, 0, -1):
            sums[k, lane] = np.logaddexp(sums[k, lane], sums[k - 1, lane] + logs[i])
    return sums[order]
