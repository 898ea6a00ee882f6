"""The tail around a quantile, at a few of its grid's edges, as far as the samples support it."""

import math

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.histogram import HUGE, Tails
from rarecast_workers.statistics.intervals import (
    IntervalEstimate,
    as_probability,
    student_t_interval,
)

# Enough for a smooth line over a few powers of ten.
_MOST_POINTS = 40
# This takes 25 even hits. With fewer, a tail's error is itself too unsure for an interval.
_LARGEST_RELATIVE_ERROR = 0.2
# A sampler is aimed at one tail, and may seldom or never draw what makes up a far different one.
# So the curve stays within these factors of that tail.
_INWARD, _OUTWARD = 10, 300


def tail_curve(
    tails: Tails, edges: Floats, tail: float, confidence: float
) -> list[tuple[float, IntervalEstimate]]:
    """Rising values, each with the probability past it. They are one unbroken stretch of edges."""
    beyond, errors = tails.means[0], tails.std_errors[0]
    is_supported = (errors <= _LARGEST_RELATIVE_ERROR * beyond) & (np.abs(edges) < HUGE)
    is_supported &= (tail / _OUTWARD <= beyond) & (beyond <= min(_INWARD * tail, 1))
    # Below the least sample, the tail would only repeat the weight of them all.
    is_supported &= edges >= tails.lows.min()
    if not is_supported.any():
        return []
    supported = np.flatnonzero(is_supported)
    stretches = np.split(supported, np.flatnonzero(np.diff(supported) > 1) + 1)
    stretch = min(stretches, key=lambda each: np.abs(np.log(beyond[each] / tail)).min())
    # Even steps in the logarithm of the probability, with both ends of any step in the law.
    heights = np.log(beyond[stretch])
    bands = np.floor((heights - heights.max()) / (np.ptp(heights) or 1) * _MOST_POINTS)
    drops = np.flatnonzero(np.diff(bands))
    steps = drops[np.diff(heights)[drops] < -np.ptp(heights) / _MOST_POINTS]
    kept = stretch[np.unique([0, *(drops + 1), *steps, stretch.size - 1])]
    degrees = tails.count - 1 or math.inf
    return [
        (edge, as_probability(student_t_interval(value, error, degrees, confidence, [], True)))
        for edge, value, error in np.column_stack([edges, beyond, errors])[kept].tolist()
    ]
