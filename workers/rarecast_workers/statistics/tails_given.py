"""The tails past some edges given an event G, as ratios E[w a; G] / E[w; G].

Each ratio r has the delta method's error, that of the mean of w (a - r) on G, over E[w; G]. Its
bias is of order 1 / (effective samples inside G).
"""

from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.histogram import Histogram, Tails


@dataclass(frozen=True)
class TailsGiven:
    """Sums over independent observations, each with the total weight g of its samples inside G."""

    tails: Tails
    """Of those samples, not yet divided."""
    products: Floats
    """The sums of g times each of the tails' terms."""
    total: float
    squares: float
    """The sums of g and of g^2."""

    def __add__(self, other: "TailsGiven") -> "TailsGiven":
        return TailsGiven(
            self.tails + other.tails,
            self.products + other.products,
            self.total + other.total,
            self.squares + other.squares,
        )

    @property
    def total_mean(self) -> float:
        return self.total / self.tails.count

    def as_ratios(self) -> Tails | None:
        """The tails of the law given G, or None if no sample met it."""
        tails, mean = self.tails, self.total_mean
        if not mean > 0:
            return None
        ratios = tails.means / mean
        own_squares = tails.norms**2 + tails.count * tails.means**2
        residuals = own_squares - 2 * ratios * self.products + ratios**2 * self.squares
        norms = np.sqrt(np.maximum(residuals, 0)) / mean
        return replace(tails, means=ratios, norms=norms, squared_excess=tails.squared_excess / mean)


class HistogramGiven:
    """A `Histogram` of samples whose weights are 0 outside G, and near 1 on average."""

    def __init__(self, edges: Floats, scale: float) -> None:
        self._of_weights, self._of_squares = Histogram(edges, scale), Histogram(edges, scale)
        self._total = self._squares = 0.0

    def add(self, values: Floats, sign: float, weights: Floats) -> None:
        squares = weights * weights
        self._of_weights.add(values, sign, weights)
        self._of_squares.add(values, sign, squares)
        self._total += float(weights.sum())
        self._squares += float(squares.sum())

    def tails(self, count: int) -> TailsGiven:
        """Those of `count` independent samples. With 1, all that was added is a replicate."""
        tails, total = self._of_weights.tails(count), self._total
        if count == 1:
            return TailsGiven(tails, tails.means * total, total, total * total)
        return TailsGiven(tails, self._of_squares.tails(1).means, total, self._squares)
