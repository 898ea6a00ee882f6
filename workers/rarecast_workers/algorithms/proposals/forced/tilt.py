"""An exponential tilt of a model's normals and Poisson points.

Its coordinates are the rows of normals and then, for each list of points, the rate and the normals
behind the sizes. A normal gets another mean and scale, and a rate is multiplied. The log density
ratio is then linear in each coordinate's sum and sum of squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.proposals.forced.draws import Draws, Marks
from rarecast_workers.noise.poisson import PoissonArrivals
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class Tilt:
    """Each array has an item a coordinate, and all zeros are the model's own law."""

    shifts: Floats
    """For a rate, the log of its factor."""
    log_scales: Floats

    @classmethod
    def none(cls, coordinates: int) -> "Tilt":
        return cls(np.zeros(coordinates), np.zeros(coordinates))

    def __bool__(self) -> bool:
        return bool(self.shifts.any() or self.log_scales.any())

    def __add__(self, other: "Tilt") -> "Tilt":
        return Tilt(self.shifts + other.shifts, np.maximum(self.log_scales, other.log_scales))

    def replaced(self, where: Flags, by: "Tilt") -> "Tilt":
        return Tilt(
            np.where(where, by.shifts, self.shifts), np.where(where, by.log_scales, self.log_scales)
        )

    def log_density_ratios(self, coordinates: Ints | int, z: Floats) -> Floats:
        """Those of some normals, each under its own coordinate."""
        shifts, log_scales = self.shifts[coordinates], self.log_scales[coordinates]
        return (z * z - ((z - shifts) * np.exp(-log_scales)) ** 2) / 2 - log_scales


class Quadratic(NamedTuple):
    """A log density ratio, by its coefficients on the draws' sums and sums of squares."""

    slopes: Floats
    curvatures: Floats
    constant: float
    of_a_row: Floats
    """Each row's part of that constant, which is left out where the row is not read."""


@dataclass(frozen=True)
class NoiseSpace:
    """How much noise a model has: rows of normals, and lists with a mean count of points each."""

    rows: int
    expected_counts: Floats
    """0 for a list that is not a Poisson process, and so is drawn afresh."""

    @cached_property
    def coordinates(self) -> int:
        return self.rows + 2 * self.expected_counts.size

    @property
    def rates(self) -> slice:
        return slice(self.rows, None, 2)

    @property
    def sizes(self) -> slice:
        return slice(self.rows + 1, None, 2)

    def coordinates_of(self, first: int, rows: int) -> slice:
        """Those of some rows or, with none, of the list in the slot `first`."""
        start = first if rows else self.rows + 2 * first
        return slice(start, start + (rows or 2))

    def tilted_counts(self, tilt: Tilt) -> Floats:
        return self.expected_counts * np.exp(tilt.shifts[self.rates])

    def stilled(self, tilt: Tilt, where: Flags) -> Tilt:
        """The tilt, save that those normals are 0 and those lists empty. It has no density."""
        still = Tilt(np.zeros(self.coordinates), np.full(self.coordinates, -np.inf))
        still.shifts[self.rates] = -np.inf
        return tilt.replaced(where, still)

    def draw(self, tilt: Tilt, extra_points: Sequence[int], stream: Stream, lanes: int) -> Draws:
        """Draws under a tilt, with that many points added to each list."""
        scales = np.exp(tilt.log_scales)
        normals = stream.normal(np.empty(self.rows * lanes)).reshape(self.rows, lanes)
        normals *= scales[: self.rows, None]
        normals += tilt.shifts[: self.rows, None]
        lists = []
        of_lists = (
            self.tilted_counts(tilt),
            extra_points,
            tilt.shifts[self.sizes],
            scales[self.sizes],
        )
        for mean, extra, shift, scale in zip(*of_lists, strict=True):
            process = PoissonArrivals(lanes)
            process.draw(stream, float(mean), 1.0)
            counts = np.diff(process.offsets) + extra
            lists.append(Marks(counts, shift + scale * stream.normal(np.empty(counts.sum()))))
        return Draws(normals, lists)

    def log_density_ratio(self, tilt: Tilt) -> Quadratic:
        precisions = np.exp(-2 * tilt.log_scales)
        slopes = tilt.shifts * precisions
        of_a_normal = -tilt.shifts * slopes / 2 - tilt.log_scales
        slopes[self.rates] += of_a_normal[self.sizes]
        more_points = (self.tilted_counts(tilt) - self.expected_counts).sum()
        constant = of_a_normal[: self.rows].sum() - more_points
        return Quadratic(slopes, (1 - precisions) / 2, float(constant), of_a_normal[: self.rows])
