"""Sums of independent terms, by convolution on a lattice.

Each term is spread to the nearest lattice points so as to keep its mean. Convolutions add only
positive numbers, so a tail of 1e-12 keeps its digits. The error goes as the square of the step:
Richardson's rule removes it, and an answer is given only once two extrapolations agree.
"""

import functools
import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, optimize, stats

from tests.random_models.tails import Tail, Unfit

AGREEMENT = 3e-5


@dataclass(frozen=True)
class Lattice:
    """A variable start + K, in steps: `sf[k]` is P(K > k), and `beyond` sums it past its end."""

    start: int
    sf: np.ndarray
    beyond: float

    def stop_loss(self):
        """E max(K - k, 0), for k from 0 to the length of `sf`."""
        return np.cumsum(np.append(self.sf, self.beyond)[::-1])[::-1]

    def __add__(self, other):
        mass = -np.diff(self.sf, prepend=1)
        sf = self.sf + np.convolve(mass, other.sf)[: len(mass)]
        excess = other.stop_loss()
        beyond = self.beyond + self.sf[-1] * excess[0] + mass @ excess[:0:-1]
        return Lattice(self.start + other.start, without_dust(sf), beyond)


def without_dust(values):
    """Products of these would be subnormal, which is slow."""
    return np.where(values < 1e-100, 0, values)


def spread(tail, start, step, cells):
    areas = tail.areas(step * (start + np.arange(cells + 1))) / step
    return Lattice(start, without_dust(areas[:-1]), areas[-1])


class Copies(NamedTuple):
    """The sum of independent copies of a variable."""

    item: Tail
    copies: int = 1

    @property
    def mean(self):
        return self.copies * self.item.mean

    @property
    def low(self):
        return self.copies * self.item.low

    def lattice(self, step, cells):
        total = item = spread(self.item, math.floor(self.item.low / step), step, cells)
        for bit in f"{self.copies:b}"[1:]:
            total += total
            if bit == "1":
                total += item
        return total


class Compound(NamedTuple):
    """The sum of a Poisson number of jumps, none of them negative."""

    expected: float
    jump: Tail
    low = 0

    @property
    def mean(self):
        return self.expected * self.jump.mean

    def lattice(self, step, cells):
        """Sums the Poisson series over a time short enough for a few terms, and doubles that."""
        jump = spread(self.jump, 0, step, cells)
        moving = max(jump.sf[0], 1e-100)
        jump = Lattice(0, jump.sf / moving, jump.beyond / moving)
        doublings = max(math.ceil(math.log2(self.expected * moving / 0.02)), 0)
        first, *others = stats.poisson.pmf(range(1, 12), self.expected * moving / 2**doublings)
        jumps, sf, beyond = jump, first * jump.sf, first * jump.beyond
        for chance in others:
            if chance > 1e-22:
                jumps += jump
                sf, beyond = sf + chance * jumps.sf, beyond + chance * jumps.beyond
        total = Lattice(0, sf, beyond)
        for _ in range(doublings):
            total += total
        return total


class Counted(NamedTuple):
    """The sum of a random number of items, none of them negative. `count` is a SciPy law."""

    count: Any
    item: Tail
    low = 0

    @property
    def mean(self):
        return self.count.mean() * self.item.mean

    def lattice(self, step, cells):
        """Sums the series over the count, as far as its tail could matter at 1e-12."""
        items = item = spread(self.item, 0, step, cells)
        lengths = np.arange(1, 1000)
        sf, beyond = 0, 0
        for chance in self.count.pmf(lengths[self.count.sf(lengths - 1) > 1e-19]):
            sf, beyond = sf + chance * items.sf, beyond + chance * items.beyond
            items += item
        return Lattice(0, sf, beyond)


def total(terms):
    """The sum of independent `Tail`s, `Copies`, `Compound`s and `Counted`s."""
    if len(terms) == 1 and isinstance(terms[0], Tail):
        return terms[0]
    return Total([Copies(term) if isinstance(term, Tail) else term for term in terms])


class Total:
    """A sum that answers the same questions as a `Tail`."""

    def __init__(self, terms):
        self.terms = terms
        self.mean = sum(term.mean for term in terms)
        self.low = sum(term.low for term in terms)
        self._last_span = self.mean - self.low

    def lattice(self, step, cells):
        return functools.reduce(operator.add, (term.lattice(step, cells) for term in self.terms))

    def rough_quantile(self, tail):
        """To about 1% of its distance from `low`."""
        cells = 400
        for _ in range(30):
            step = self._last_span / cells
            lattice = self.lattice(step, cells)
            passed = np.count_nonzero(lattice.sf > tail)
            if cells / 4 < passed < cells:
                return step * (lattice.start + passed)
            self._last_span *= 4 if passed == cells else 2 * (passed + 1) / cells
        raise Unfit("the quantile is the least value")

    def survival(self, x):
        """P(S > x), which is also P(S >= x)."""

        def read(lattice, step):
            # Over both sides of x, and in two ways, which differ if there is an atom between.
            log_sf = log_survival(lattice, step)
            return [log_sf(x), (log_sf(x - 2 * step) + 3 * log_sf(x + 2 * step / 3)) / 4]

        at, around = self._extrapolated(read, x, unit=1)
        if abs(at - around) > AGREEMENT:
            raise Unfit("the threshold is an atom")
        return math.exp(at)

    def quantile(self, tail):
        def read(lattice, step):
            log_sf = log_survival(lattice, step)
            ends = log_sf.x[[0, -1]]
            if not log_sf(ends[0]) > math.log(tail) > log_sf(ends[1]):
                raise Unfit("the quantile is off the lattice")
            return optimize.brentq(lambda x: log_sf(x) - math.log(tail), *ends, xtol=1e-6 * step)

        rough = self.rough_quantile(tail)
        return float(self._extrapolated(read, rough, unit=abs(rough)))

    def shortfall(self, tail):
        """The least of x + E max(S - x, 0) / tail, which is at the quantile."""

        def read(lattice, step):
            excess = lattice.stop_loss()
            bounds = lattice.start + np.arange(len(excess)) + excess / tail
            at = int(bounds.argmin())
            masses = -np.diff(lattice.sf, prepend=1)[max(at - 1, 0) : at + 2]
            # Its error is then of the order of a step, and halving the step may leave it the same.
            if np.count_nonzero(masses > tail / 3) > 1:
                raise Unfit("the quantile is an atom between two points of the lattice")
            return step * bounds[at]

        rough = self.rough_quantile(tail)
        return float(self._extrapolated(read, rough, unit=abs(rough)))

    def _extrapolated(self, read, x, unit):
        """What `read` gives as the step goes to 0, on lattices that reach a little past x."""
        if x <= self.low:
            raise Unfit("the threshold is below every value")
        span = 1.15 * (x - self.low)
        step = round_step(span / 600)
        values, limits = [], []
        for _ in range(5):
            values.append(np.array(read(self.lattice(step, math.ceil(span / step) + 40), step)))
            if len(values) > 1:
                limits.append((4 * values[-1] - values[-2]) / 3)
            if len(limits) > 1 and np.all(abs(limits[-1] - limits[-2]) < AGREEMENT * unit):
                return limits[-1]
            step /= 2
        raise Unfit("the lattice is too coarse")


def round_step(least):
    """1, 2 or 5 times a power of ten, so that round numbers lie on the lattice."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least)


def log_survival(lattice, step):
    middles = step * (lattice.start + 0.5 + np.arange(len(lattice.sf)))
    return interpolate.CubicSpline(middles, np.log(np.maximum(lattice.sf, 1e-100)))
