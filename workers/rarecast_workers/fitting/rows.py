"""Observations that may be censored and truncated row by row, and their likelihood under a law."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.law import Tails, log_gap
from rarecast_workers.numerics.compiled import Flags, Floats

_Term = Callable[..., Floats]


@dataclass(frozen=True)
class Rows:
    """The distinct observations, in rising order of `lower`.

    Each value lies from `lower` to `upper`, which are equal if it is exact, and would not have been
    recorded below its `deductible`. An open end, or no deductible, is infinite. The likelihood
    holds if censoring and deductibles say nothing else of a value.
    """

    lower: Floats
    upper: Floats
    deductible: Floats
    counts: Floats
    """How often each was seen."""

    @classmethod
    def of(
        cls,
        lower: Floats,
        upper: Floats,
        deductible: Floats | float = -math.inf,
        counts: Floats | float = 1.0,
    ) -> "Rows":
        """Observations in any order, with their ties merged."""
        *columns, counts = np.broadcast_arrays(lower, upper, deductible, counts)
        if not counts.size:
            return cls(lower, upper, lower, lower)
        order = np.lexsort(columns[::-1])
        table = np.array([column[order] for column in columns])
        (firsts,) = np.nonzero(np.append(True, np.any(table[:, 1:] != table[:, :-1], axis=0)))
        lower, upper, deductible = (column[firsts] for column in table)
        return cls(lower, upper, deductible, np.add.reduceat(counts[order], firsts))

    def where(self, kept: Flags) -> "Rows":
        return Rows(self.lower[kept], self.upper[kept], self.deductible[kept], self.counts[kept])

    def above(self, threshold: float) -> "Rows":
        """The rows that are known to pass the threshold, as if no other could be recorded."""
        rows = self.where(self.passes(threshold))
        return Rows.of(rows.lower, rows.upper, np.maximum(rows.deductible, threshold), rows.counts)

    def passes(self, threshold: float) -> Flags:
        """A value at the threshold does not, unless none is below it, as in a list of peaks."""
        reaches = self.lower >= threshold
        return reaches if reaches.all() else reaches & (self.upper > threshold)

    def rounded(self, step: float) -> "Rows":
        """The same, with each exact value taken as rounded to the nearest multiple of `step`."""
        half = np.where(self.is_exact, step / 2, 0)
        lower = np.maximum(self.lower - half, self.deductible)
        return Rows.of(lower, self.upper + half, self.deductible, self.counts)

    def thinned(self, most: int, kept_at_each_end: int = 0) -> "Rows":
        """Rows at even ranks that stand for all. The exact ones, which may be few, go apart."""
        counts = self.counts.copy()
        for kind in (self.is_exact, ~self.is_exact):
            places = np.flatnonzero(kind)[kept_at_each_end : -kept_at_each_end or None]
            if places.size > most:
                ranks = np.cumsum(counts[places])
                picks = np.diff(np.round(ranks * most / ranks[-1]), prepend=0)
                counts[places] = picks * ranks[-1] / most
        return Rows(self.lower, self.upper, self.deductible, counts).where(counts > 0)

    @cached_property
    def size(self) -> int:
        return round(self.counts.sum())

    @cached_property
    def is_exact(self) -> Flags:
        return self.lower == self.upper

    @cached_property
    def exact_values(self) -> "Rows":
        """The exact rows, with ties merged whatever their deductibles."""
        values = self.lower[self.is_exact]
        return (
            self if self.is_complete else Rows.of(values, values, counts=self.counts[self.is_exact])
        )

    @cached_property
    def censored(self) -> int:
        return round(self.counts[~self.is_exact].sum())

    @cached_property
    def is_truncated(self) -> bool:
        return bool(np.any(self.deductible > -math.inf))

    @property
    def is_complete(self) -> bool:
        """Whether nothing was censored, and anything could be recorded."""
        return not self.censored and not self.is_truncated

    @cached_property
    def deductibles(self) -> tuple[Floats, np.ndarray]:
        """The distinct deductibles in rising order, and the place of each row's among them."""
        return np.unique(self.deductible, return_inverse=True)

    def log_likelihood(self, law: Law) -> float:
        return float(self.counts @ self.log_terms(law))

    def log_terms(self, law: Law) -> Floats:
        """Each row's log density, or else log probability, less log P(X >= its deductible)."""
        if not self.censored:
            terms = _log_at(law, self.lower)
        else:
            terms = np.empty(self.lower.size)
            for kind, term, ends in self._by_kind:
                terms[kind] = term(law, *ends)
        return terms - self.log_recorded(law) if self.is_truncated else terms

    def log_recorded(self, law: Law) -> Floats:
        """log P(X >= deductible) for each row."""
        distinct, places = self.deductibles
        return log_at_least(law, distinct)[places]

    @cached_property
    def _by_kind(self) -> list[tuple[Flags, _Term, tuple[Floats, ...]]]:
        """The exact, the right-censored and the other rows, each with its term of a likelihood."""
        is_open = self.upper == math.inf
        is_between = ~self.is_exact & ~is_open
        kinds: list[tuple[Flags, _Term, tuple[Floats, ...]]] = [
            (self.is_exact, _log_at, (self.lower[self.is_exact],)),
            (is_open, log_at_least, (self.lower[is_open],)),
            (is_between, _log_between, (self.lower[is_between], self.upper[is_between])),
        ]
        return [each for each in kinds if each[0].any()]


def just_below(x: Floats) -> Floats:
    return np.nextafter(x, -math.inf)


def tails_at(law: Law, x: Floats) -> Tails:
    return law.log_cdf(x), law.log_sf(x)


def log_at_least(law: Law, x: Floats) -> Floats:
    """log P(X >= x)."""
    return law.log_sf(just_below(x))


def _log_at(law: Law, x: Floats) -> Floats:
    """The log mass where the law has an atom, and its log density elsewhere."""
    masses = law.log_mass(x)
    return np.where(masses > -math.inf, masses, law.log_density(x))


def _log_between(law: Law, lower: Floats, upper: Floats) -> Floats:
    return log_gap(tails_at(law, just_below(lower)), tails_at(law, upper))[0]
