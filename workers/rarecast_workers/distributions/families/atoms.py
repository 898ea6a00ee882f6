"""A law on a list of values."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from rarecast_workers.distributions.law import Law, Share, normal_score
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.streams import Stream

MOST_ATOMS = 2**21
"""The most values that a law may list: each of its arrays then takes 16 MiB."""

# The guide table covers |z| up to this. A draw is outside it twice in 1e9, and is then only slower.
_GUIDED_Z = 6.0
# With several cells an atom, most cells hold no cut. The cap keeps the table to half a megabyte.
_LEAST_CELLS = 1024
_CELLS_AN_ATOM = 4
_MOST_GUIDED_ATOMS = 2**14
# A list this short takes 16 KiB, so even a model's most entries may all keep theirs.
_MOST_ATOMS_KEPT_UNUSED = 2**10


class Atoms(Law):
    """A discrete law given by values, which may repeat, and log weights, which need no norming.

    It is sampled exactly, by inversion with a guide table (Chen and Asau 1974). The cuts between
    values are held as normal scores, so that an atom of probability 1e-300 has its own interval of
    z at either end. The alias method would be as quick, but is not monotone in z.
    """

    def __init__(self, values: Floats, log_weights: Floats) -> None:
        order = np.argsort(values, kind="stable")
        order = order[log_weights[order] > -math.inf]
        self.values, run_starts = np.unique(values[order], return_index=True)
        merged = np.logaddexp.reduceat(log_weights[order], run_starts)
        self.log_masses = merged - np.logaddexp.reduce(merged)

    @cached_property
    def log_before(self) -> Floats:
        """Item k is the log probability of the values before value k."""
        return np.logaddexp.accumulate(np.append(-math.inf, self.log_masses))

    @cached_property
    def log_onward(self) -> Floats:
        """Item k is the log probability of the values from value k onward."""
        return np.logaddexp.accumulate(np.append(self.log_masses, -math.inf)[::-1])[::-1]

    @cached_property
    def _cuts(self) -> Floats:
        return normal_score(self.log_before[1:-1], self.log_onward[1:-1])

    @cached_property
    def _guide(self) -> Ints:
        cells = _LEAST_CELLS + _CELLS_AN_ATOM * min(self.values.size, _MOST_GUIDED_ATOMS)
        grid = np.linspace(-_GUIDED_Z, _GUIDED_Z, cells)
        return np.searchsorted(self._cuts, [-math.inf, *grid[1:-1], math.inf])

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def from_normal(self, z: Floats, out: Floats) -> None:
        if self.values.size > 1:
            _look_up(self._guide, self._cuts, self.values, z, out)
        else:
            out.fill(self.values[0])

    def sample(self, stream: Stream, out: Floats) -> None:
        # A point mass takes nothing from the stream.
        if self.values.size > 1:
            stream.normal(out)
        self.from_normal(out, out)

    def log_cdf(self, x: Floats) -> Floats:
        return np.minimum(self.log_before[np.searchsorted(self.values, x, "right")], 0)

    def log_sf(self, x: Floats) -> Floats:
        return np.minimum(self.log_onward[np.searchsorted(self.values, x, "right")], 0)

    def log_mass(self, x: Floats) -> Floats:
        place = np.minimum(np.searchsorted(self.values, x), self.values.size - 1)
        return np.where(self.values[place] == x, self.log_masses[place], -math.inf)

    def within(self, low: float, high: float) -> Share | None:
        kept = (low <= self.values) & (self.values <= high)
        if not kept.any():
            return None
        log_share = float(np.logaddexp.reduce(self.log_masses[kept]))
        return log_share, Atoms(self.values[kept], self.log_masses[kept])

    def atoms(self) -> tuple[Floats, Floats]:
        return self.values, self.log_masses


class _Deferred(Atoms):
    """A long list that has been checked and dropped. It is made again when it is first read."""

    def __init__(self, make: Callable[[], Atoms], support: tuple[float, float]) -> None:
        self._make, self._support = make, support

    def __getattr__(self, name: str) -> Any:
        if name not in ("values", "log_masses"):
            raise AttributeError(name)
        with np.errstate(all="ignore"):
            self.values, self.log_masses = self._make().atoms()
        return getattr(self, name)

    @property
    def support(self) -> tuple[float, float]:
        return self._support

    def within(self, low: float, high: float) -> Share | None:
        if "values" in vars(self):
            return super().within(low, high)
        if not (share := self._make().within(low, high)):
            return None
        return share[0], _Deferred(partial(_cut, self._make, low, high), share[1].support)


def _cut(make: Callable[[], Atoms], low: float, high: float) -> Atoms:
    share = make().within(low, high)
    assert share and isinstance(share[1], Atoms)
    return share[1]


def until_used(make: Callable[[], Atoms]) -> Atoms:
    """What `make` returns or raises, in a form that holds little until it is used."""
    atoms = make()
    is_short = atoms.values.size <= _MOST_ATOMS_KEPT_UNUSED
    return atoms if is_short else _Deferred(make, atoms.support)


def point_mass(value: float) -> Atoms:
    return Atoms(np.array([float(value)]), np.zeros(1))


@kernel
def _look_up(guide: Ints, cuts: Floats, values: Floats, z: Floats, out: Floats) -> None:
    """A binary search for each z among the cuts in its cell of the guide: mostly none."""
    cells = guide.size - 1
    for i in range(z.size):
        cell = np.uint64(int(min(max((z[i] / _GUIDED_Z + 1) * (cells / 2), 0.0), cells - 1.0)))
        low, high = guide[cell], guide[cell + np.uint64(1)]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if cuts[middle] < z[i] else (low, middle)
        out[i] = values[np.uint64(low)]
