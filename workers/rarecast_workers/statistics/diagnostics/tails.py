"""The largest of many values, and how heavy a tail they suggest."""

import math

import numpy as np

from rarecast_workers.numerics.compiled import Floats, kernel

KEPT = 1000
"""The largest values that a summary holds. They give Pareto k to about (1 + k) / 30."""

# With fewer distinct values the error of k, about (1 + k) / sqrt(values), is past 0.3 at k = 0.5.
_FEWEST_TO_FIT = 20
# Zhang and Stephens take 20 + sqrt(values) points, which is about this for `KEPT` values.
_GRID_POINTS = 48
# It keeps an excess that underflows from dividing by 0.
_LEAST_EXCESS = 1e-300
# Values are first counted in runs of this many, which vectorises. Most runs have none to keep.
_RUN = 32


def largest(*arrays: Floats) -> Floats:
    """The `KEPT` largest values of all the arrays, in rising order."""
    return np.sort(np.concatenate(arrays))[-KEPT:]


class Largest:
    """Collects the `KEPT` largest values of many blocks, thinning them only now and then."""

    def __init__(self) -> None:
        self.cutoff = -math.inf
        """No value at or below this can be among the largest."""
        self._buffer = np.empty(0)
        self._count = 0

    def add(self, values: Floats, sign: float) -> None:
        """Takes `sign` times the values."""
        if self._count + values.size >= self._buffer.size:
            self._buffer = np.concatenate([self._buffer, np.empty(2 * KEPT + values.size)])
        self._count = _append_above(values, sign, self.cutoff, self._buffer, self._count)
        if self._count > 2 * KEPT:
            self._thin()

    def values(self) -> Floats:
        """The `KEPT` largest so far, in rising order."""
        return largest(self._buffer[: self._count])

    def _thin(self) -> None:
        candidates = self._buffer[: self._count]
        candidates.partition(-KEPT)
        self._buffer[:KEPT] = candidates[-KEPT:]
        self._count = KEPT
        self.cutoff = float(self._buffer[0])


@kernel
def _append_above(values: Floats, sign: float, cutoff: float, buffer: Floats, count: int) -> int:
    """Appends the signed values above `cutoff` to the `count` in `buffer`, and returns the count.

    To spare a branch it writes every value of a run, and moves on only past those that it keeps.
    """
    for start in range(0, values.size, _RUN):
        run = min(_RUN, values.size - start)
        above = 0
        for i in range(run):
            above += sign * values[np.uint64(start + i)] > cutoff
        for i in range(run if above else 0):
            buffer[np.uint64(count)] = sign * values[np.uint64(start + i)]
            count += buffer[np.uint64(count)] > cutoff
    return count


def pareto_k(rising: Floats, count: int) -> float | None:
    """The generalised Pareto shape k of the tail of `count` values, whose largest are `rising`.

    A moment of order 1 / k or more is infinite. The tail is the largest 3 sqrt(count) values, or a
    fifth of all if that is less, as in Pareto smoothed importance sampling. Returns None if too few
    of them differ.
    """
    size = min(rising.size - 1, int(3 * math.sqrt(count)), count // 5)
    if size < _FEWEST_TO_FIT:
        return None
    excesses = rising[-size:] - rising[-size - 1]
    excesses = excesses[excesses > 0]
    if np.count_nonzero(np.diff(excesses)) + 1 < _FEWEST_TO_FIT or not math.isfinite(excesses[-1]):
        return None
    return _fitted_shape(np.maximum(excesses / excesses[-1], _LEAST_EXCESS))


def _fitted_shape(excesses: Floats) -> float:
    """Zhang and Stephens's (2009) estimate of k, from rising excesses of which the last is 1.

    Given theta = -k / scale, the likeliest k is the mean of log(1 - theta x). The estimate is that
    at the mean of theta over their grid, weighted by the profile likelihood.
    """
    first_quartile = excesses[excesses.size // 4]
    offsets = 1 - np.sqrt(_GRID_POINTS / (np.arange(_GRID_POINTS) + 0.5))
    thetas = 1 + offsets / (3 * first_quartile)
    shapes = np.log1p(-np.outer(thetas, excesses)).mean(axis=1)
    with np.errstate(all="ignore"):
        log_likelihoods = excesses.size * (np.log(-thetas / shapes) - shapes)
        log_likelihoods = np.fmax(log_likelihoods, -np.inf)
        weights = np.exp(log_likelihoods - log_likelihoods.max())
    theta = thetas @ weights / weights.sum()
    return float(np.log1p(-theta * excesses).mean())
