"""A law on a list of values, which or whose weights differ from draw to draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_workers.distributions.conditional.drawn_law import DrawnLaw
from rarecast_workers.distributions.families.elementary import UNIT_UNIFORM
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.numerics.compiled import Flags, Floats, kernel


@dataclass(frozen=True)
class Listed(DrawnLaw):
    """A row for each value and a column for each draw, in which the values rise."""

    values: Floats
    masses: Floats

    @classmethod
    def of(cls, values: Sequence[Any], weights: Sequence[Any], size: int) -> "Listed":
        """From numbers or arrays, in any order. The weights need no norming."""
        rows, masses = _as_rows(values, size), _as_rows(weights, size)
        if np.any(rows[1:] < rows[:-1]):
            order = np.argsort(rows, axis=0)
            rows, masses = (np.take_along_axis(each, order, 0) for each in (rows, masses))
        shape = len(values), size
        return cls(np.broadcast_to(rows, shape), np.broadcast_to(masses / masses.sum(0), shape))

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def log_cdf(self, x: Floats) -> Floats:
        return self._log_share(self.values <= x)

    def log_sf(self, x: Floats) -> Floats:
        return self._log_share(self.values > x)

    def log_mass(self, x: Floats) -> Floats:
        return self._log_share(self.values == x)

    def cut(self, low: Any, high: Any) -> "tuple[Floats, Listed]":
        """log P(low <= X <= high), and the law given that."""
        masses = self.masses * ((low <= self.values) & (self.values <= high))
        share = masses.sum(0)
        return np.log(share), Listed(self.values, masses / np.where(share > 0, share, math.inf))

    def quantile(self, z: Floats) -> Floats:
        return _pick(self.values, self.masses, values_at(UNIT_UNIFORM, -np.abs(z)), z <= 0)

    def _log_share(self, chosen: Flags) -> Floats:
        return np.minimum(np.log((self.masses * chosen).sum(0)), 0)


def _as_rows(items: Sequence[Any], size: int) -> Floats:
    """A row for each item, with one column if none of them is drawn."""
    if np.ndarray not in set(map(type, items)):
        return np.array(items, dtype=float)[:, None]
    rows = np.empty((len(items), size))
    for row, item in enumerate(items):
        rows[row] = item
    return rows


@kernel
def _pick(values: Floats, masses: Floats, tails: Floats, is_lower: Flags) -> Floats:
    """For each draw, the value at which the masses from one end add up to its tail."""
    out, last = np.empty(tails.size), len(values) - 1
    for i in range(tails.size):
        row, way = (0, 1) if is_lower[i] else (last, -1)
        total = masses[row, i]
        for _ in range(last):
            if total > tails[i] or (is_lower[i] and total == tails[i] > 0):
                break
            row += way
            total += masses[row, i]
        out[i] = values[row, i]
    return out
