"""The largest of many values, and how heavy a tail they suggest."""

import math

import numpy as np

from rarecast_workers.compiled import Floats

KEPT = 1000
_FEWEST_TO_FIT = 20
_GRID = 48


def largest(*arrays: Floats) -> Floats:
    """The `KEPT` largest values of all the arrays, in rising order."""
    values = np.concatenate(arrays)
    if values.size > KEPT:
        values = np.partition(values, -KEPT)[-KEPT:]
    return np.sort(values)


class Largest:
    """Collects the `KEPT` largest values of many blocks, sorting only now and then."""

    def __init__(self) -> None:
        self.cutoff = -math.inf
        self._blocks = [np.empty(0)]
        self._count = 0

    def add(self, candidates: Floats) -> None:
        """Takes a block's values above `cutoff`; the others cannot be among the largest."""
        self._blocks.append(candidates)
        self._count += candidates.size
        if self._count > 3 * KEPT:
            self._blocks, self._count = [self.values()], KEPT
            self.cutoff = float(self._blocks[0][0])

    def values(self) -> Floats:
        return largest(*self._blocks)


def pareto_k(rising: Floats, count: int) -> float | None:
    """The generalised Pareto shape of the largest 3 sqrt(count) of `count` values.

    A moment of order 1 / k or more is infinite. The fit is Zhang and Stephens's (2009): the
    likelihood-weighted mean of -k / scale over a grid. None if too few values differ.
    """
    size = min(rising.size - 1, int(3 * math.sqrt(count)), count // 5)
    excess = rising[-size:] - rising[-size - 1] if size >= _FEWEST_TO_FIT else np.empty(0)
    excess = excess[excess > 0]
    if np.unique(excess).size < _FEWEST_TO_FIT or not math.isfinite(excess[-1]):
        return None
    excess = np.maximum(excess / excess[-1], 1e-300)
    spread = 1 - np.sqrt(_GRID / (np.arange(_GRID) + 0.5))
    slopes = 1 + spread / (3 * excess[excess.size // 4])
    shapes = np.log1p(-np.outer(slopes, excess)).mean(axis=1)
    with np.errstate(all="ignore"):
        fits = np.nan_to_num(excess.size * (np.log(-slopes / shapes) - shapes), nan=-np.inf)
        weights = np.exp(fits - fits.max())
    return float(np.log1p(-np.average(slopes, weights=weights) * excess).mean())
