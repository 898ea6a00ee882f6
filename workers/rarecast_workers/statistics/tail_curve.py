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
_INWARD, _OUTWARD = 3, 300
# Between two edges of a fine grid, only an atom adds this share to the tail.
_RISE_OF_AN_ATOM = 0.25
# Where the probability rises by less than this share on the way in, the samples may have run out.
_LEAST_RISE = 0.05


def tail_curve(
    tails: Tails, edges: Floats, tail: float, least_error: float, confidence: float
) -> list[tuple[float, IntervalEstimate]]:
    """Rising values, each with the probability past it. They are one unbroken stretch of edges."""
    beyond, errors = tails.means[0], np.maximum(tails.std_errors[0], least_error)
    is_supported = (errors <= _LARGEST_RELATIVE_ERROR * beyond) & (np.abs(edges) < HUGE)
    # A few heavy samples just inside the quantile show that the sampler hardly goes there.
    is_starved = not is_supported[beyond > tail][-1:].all()
    is_supported &= (tail / _OUTWARD <= beyond) & (beyond <= min(_INWARD * tail, 1))
    if is_starved or not is_supported.any():
        return []
    supported = np.flatnonzero(is_supported)
    stretches = np.split(supported, np.flatnonzero(np.diff(supported) > 1) + 1)
    stretch = min(stretches, key=lambda each: np.abs(np.log(beyond[each] / tail)).min())
    stretch = stretch[_first_supported(beyond[stretch], tail) :]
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


def _first_supported(beyond: Floats, tail: float) -> int:
    """Where a falling curve may begin.

    A sampler need only show that there is more than the tail inside the quantile, and not how much
    more. So the curve begins after any atom that lies inside it, and after any level stretch.
    """
    inner, outer = beyond[:-1], beyond[1:]
    atoms = np.flatnonzero((inner > tail) & (inner > (1 + _RISE_OF_AN_ATOM) * outer))
    if atoms.size and outer[atoms[-1]] <= tail:
        return int(atoms[-1]) + 1
    first = int(atoms[-1]) + 1 if atoms.size else 0
    return first + int(np.flatnonzero(beyond[first:] >= (1 - _LEAST_RISE) * beyond[first])[-1])
