"""Many estimates from the same independent batches, with errors by the jackknife.

An estimate may be any smooth function of some means over B batches. Its pseudo-values are
B f(all) - (B - 1) f(all but one), and it varies as their mean does (Tukey 1958). The interval is
Student's, corrected for skewness as in `statistics.intervals.skewed`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.intervals import critical_value, hall_distance


@dataclass(frozen=True)
class Rows:
    """Each array has an item a row."""

    estimates: Floats
    noise: Floats
    """The standard errors of sampling alone."""
    biases: Floats
    """Allowances for what the samples cannot show, which no average of many runs removes."""
    skewness: Floats
    degrees_of_freedom: Floats

    @classmethod
    def of(cls, estimates: Floats, pseudo_values: Floats) -> "Rows":
        """From pseudo-values with a row a batch."""
        count = len(pseudo_values)
        gaps = pseudo_values - pseudo_values.mean(axis=0)
        # In units of the largest, so that no square of a tiny number underflows.
        units = np.abs(gaps).max(axis=0)
        gaps /= np.where(units > 0, units, 1)
        squares = (gaps * gaps).sum(axis=0)
        noise = units * np.sqrt(squares / (count * (count - 1)))
        skewness = (gaps * gaps * gaps).sum(axis=0) / np.maximum(squares, 1) ** 1.5
        return cls(
            estimates, noise, np.zeros(noise.size), skewness, np.full(noise.size, count - 1.0)
        )

    @classmethod
    def plain(cls, estimates: Floats, noise: Floats, degrees_of_freedom: Floats) -> "Rows":
        """With no bias and no skewness."""
        return cls(estimates, noise, np.zeros(noise.size), np.zeros(noise.size), degrees_of_freedom)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        arrays = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*(np.concatenate([np.empty(0), *own]) for own in arrays))

    @classmethod
    def average(cls, replications: Sequence["Rows"]) -> "Rows":
        count = len(replications)
        estimates, noise, biases, skewness, degrees = map(
            np.array, zip(*(vars(rows).values() for rows in replications), strict=True)
        )
        return cls(
            estimates.mean(axis=0),
            np.hypot.reduce(noise, axis=0) / count,
            biases.mean(axis=0),
            skewness.mean(axis=0) / math.sqrt(count),
            degrees.sum(axis=0),
        )

    def __getitem__(self, rows: Sequence[int] | slice) -> "Rows":
        return Rows(*(array[rows] for array in vars(self).values()))

    def allowing_for(self, biases: Floats) -> "Rows":
        return replace(self, biases=np.hypot(self.biases, biases))

    @property
    def std_errors(self) -> Floats:
        return np.hypot(self.noise, self.biases)

    def intervals(self, confidence: float) -> tuple[Floats, Floats]:
        degrees, places = np.unique(self.degrees_of_freedom, return_inverse=True)
        critical = np.array([critical_value(confidence, each) for each in degrees])[places]
        low, high = (hall_distance(side * critical, self.skewness) for side in (1, -1))
        return self.estimates - low * self.std_errors, self.estimates - high * self.std_errors


def jackknifed(estimate: Callable[..., Floats], *batches: Floats) -> tuple[Floats, Floats]:
    """A function of some means, and its pseudo-values. Each argument has a row a batch."""
    count = len(batches[0])
    means = [each.mean(axis=0) for each in batches]
    with np.errstate(all="ignore"):
        whole = estimate(*means)
        others = (
            mean + (mean - each) / (count - 1) for mean, each in zip(means, batches, strict=True)
        )
        return whole, whole + (count - 1) * (whole - estimate(*others))
