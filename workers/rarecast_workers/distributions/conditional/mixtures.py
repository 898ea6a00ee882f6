"""A mixture whose weights or components differ from draw to draw."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.conditional.cuts import Cut
from rarecast_workers.distributions.conditional.drawn_law import (
    DrawnLaw,
    log_phi,
    log_sum,
    tails_at,
)
from rarecast_workers.distributions.conditional.inverses import invert
from rarecast_workers.distributions.conditional.lists import Listed
from rarecast_workers.distributions.families.atoms import Atoms
from rarecast_workers.distributions.families.counts import Count
from rarecast_workers.distributions.law import FARTHEST_Z, Law, log_one_minus_exp
from rarecast_workers.distributions.numerical.newton import solve
from rarecast_workers.distributions.numerical.whole_numbers import search
from rarecast_workers.distributions.parameters import at
from rarecast_workers.numerics.compiled import Flags, Floats, Ints

# A bracket from the components' tables is widened by this much of z, which covers their error.
_MARGIN = 1e-8


@dataclass(frozen=True)
class Mixed(DrawnLaw):
    """Laws that are not mixtures, each after its log weight. In each draw those add up to 1.

    A component with no weight in a draw may be no law there, and have NaN for its tails.
    """

    components: tuple[tuple[Any, Law], ...]

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support for _, law in self.components), strict=True)
        return reduce(np.fmin, lows), reduce(np.fmax, highs)

    def log_cdf(self, x: Floats) -> Floats:
        return np.minimum(self._summed("log_cdf", x), 0)

    def log_sf(self, x: Floats) -> Floats:
        return np.minimum(self._summed("log_sf", x), 0)

    def log_density(self, x: Floats) -> Floats:
        return self._summed("log_density", x)

    def log_mass(self, x: Floats) -> Floats:
        return self._summed("log_mass", x)

    def shares(self) -> list[tuple[Any, Law]]:
        return list(self.components)

    def quantile(self, z: Floats) -> Floats:
        for place, (log_weight, law) in enumerate(self.components):
            if isinstance(law, Listed | Atoms):
                others = [*self.components[:place], *self.components[place + 1 :]]
                return _with_atoms((log_weight, law), mixed(others), z)
        if self._is_a_splice:
            return _spliced(self.components[0], self.components[1], z)
        # Some component has reached the level at the quantile, and some had not before it.
        weights = [(log_weight > -math.inf, law) for log_weight, law in self.components]
        lows = [np.where(has, invert(law, z - _MARGIN), math.nan) for has, law in weights]
        if all(isinstance(_uncut(law), Count) for _, law in self.components):
            return search(self, z, self._start(lows))
        highs = [np.where(has, invert(law, z + _MARGIN), math.nan) for has, law in weights]
        bracket = np.nextafter(reduce(np.fmin, lows), -math.inf), reduce(np.fmax, highs)
        return solve(self, z, self._start(lows), self._origin(), bracket=bracket)

    @property
    def _is_a_splice(self) -> bool:
        """Whether it is two laws, of which the first ends before the second begins."""
        supports = [law.support for _, law in self.components]
        return len(supports) == 2 and bool(np.all(supports[0][1] <= supports[1][0]))

    def _start(self, quantiles: list[Floats]) -> Floats:
        pairs = zip(self.components, quantiles, strict=True)
        terms = (np.nan_to_num(np.exp(log_weight) * x) for (log_weight, _), x in pairs)
        return reduce(np.add, terms)

    def _origin(self) -> Any:
        least = self.support[0]
        return least if np.all(np.isfinite(least)) else None

    def _summed(self, function: str, x: Floats) -> Floats:
        terms = (
            np.where(log_weight > -math.inf, log_weight + getattr(law, function)(x), log_weight)
            for log_weight, law in self.components
        )
        return reduce(log_sum, terms)


def mixed(components: list[tuple[Any, Law]]) -> tuple[Any, Law]:
    """The log of some laws' total weight, and their mixture."""
    leaves = [(outer + inner, leaf) for outer, law in components for inner, leaf in law.shares()]
    if len(leaves) == 1:
        return leaves[0]
    log_total = reduce(log_sum, (log_weight for log_weight, _ in leaves))
    shares = ((np.fmax(log_weight - log_total, -math.inf), law) for log_weight, law in leaves)
    return log_total, Mixed(tuple(shares))


def _uncut(law: Law) -> Law:
    return _uncut(law.whole) if isinstance(law, Cut) else law


def _log_left(log_tail: Floats, log_taken: Floats) -> Floats:
    """What is left of a tail's probability once a part has taken its share."""
    return log_tail + log_one_minus_exp(np.minimum(log_taken - log_tail, 0))


def _score_of(log_tail: Floats, is_lower: Flags) -> Floats:
    """The z that has this lower tail, or else this upper one."""
    z = np.clip(special.ndtri_exp(np.minimum(log_tail, 0)), -FARTHEST_Z, FARTHEST_Z)
    return np.where(is_lower, z, -z)


def _spliced(body: tuple[Any, Law], tail: tuple[Any, Law], z: Floats) -> Floats:
    """Quantiles of a splice, which need no search: each is that of one part, at another level."""
    is_lower, wanted = z <= 0, log_phi(-np.abs(z))
    # The near part is on the side of z. A level that passes its weight lies in the far one.
    log_near, log_far = np.where(is_lower, body[0], tail[0]), np.where(is_lower, tail[0], body[0])
    is_near = wanted <= log_near
    log_level = np.where(is_near, wanted - log_near, _log_left(wanted, log_near) - log_far)
    level = _score_of(log_level, is_lower)
    x = np.empty(z.size)
    for (_, law), is_in_it in ((body, is_near == is_lower), (tail, is_near != is_lower)):
        (draws,) = np.nonzero(is_in_it)
        if draws.size:
            x[draws] = invert(at(law, draws), level[draws])
    return x


def _with_atoms(atoms: tuple[Any, Any], rest: tuple[Any, Law], z: Floats) -> Floats:
    """Quantiles of a list of atoms mixed with the rest.

    A binary search finds the atoms on either side of each. It is then the rest's quantile at the
    level that the atoms in its tail leave, held between those two.
    """
    (log_share, listed), (log_rest_share, others) = atoms, rest
    is_lower, wanted = z <= 0, special.log_ndtr(-np.abs(z))
    count = len(listed.values)

    def value(place: Ints) -> Floats:
        inside = np.clip(place, 0, count - 1)
        draws = () if isinstance(listed, Atoms) else (np.arange(z.size),)
        found = listed.values[(inside, *draws)]
        return np.where(place < 0, -math.inf, np.where(place < count, found, math.inf))

    def weighted_tail(log_weight: Any, law: Law, x: Floats) -> Floats:
        return np.fmax(log_weight + np.where(is_lower, *tails_at(law, x)), -math.inf)

    low, high = np.full(z.size, -1), np.full(z.size, count)
    for _ in range(count.bit_length()):
        middle = (low + high + 1) // 2
        x = value(middle)
        tail = log_sum(weighted_tail(*atoms, x), weighted_tail(*rest, x))
        is_reached = np.where(is_lower, tail >= wanted, tail <= wanted)
        low, high = np.where(is_reached, low, middle), np.where(is_reached, middle, high)
    before, x = value(low), value(high)
    of_atoms = weighted_tail(log_share, listed, before)
    log_level = _log_left(wanted, of_atoms) - log_rest_share
    # Where the rest has too little in the lower tail, or any in the upper, the atom has the level.
    is_rest = np.where(is_lower, log_level <= 0, log_level > -math.inf)
    (draws,) = np.nonzero(is_rest & (log_rest_share > -math.inf))
    if draws.size:
        of_rest = invert(at(others, draws), _score_of(log_level, is_lower)[draws])
        x[draws] = np.clip(of_rest, before[draws], x[draws])
    return x
