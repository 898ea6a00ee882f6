"""The tails of a law that stand apart from its body, so that nothing in the body leads to them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rarecast_workers.distributions.families.atoms import Atoms
from rarecast_workers.distributions.families.continuous import Continuous
from rarecast_workers.distributions.law import Law, normal_score
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.numerics.compiled import Flags, Floats

UNCOMMON = 0.2
"""A part of a law that is likelier than this belongs to its body."""

# An atom that holds this many times what lies beyond it is a cliff in the tail.
_CLIFF = 4
# So is a gap between values that is this many times the range of all before it.
_WIDE_GAP = 2
# A count falls off this steeply only at first, and a list is held to as many cliffs.
_MOST_CLIFFS = 6
# A mixture's tail is cut this much wider than its rare components, so that it holds all of them.
_ROOM_FOR_A_COMPONENT = 1.25
# From z = 4 to z = 8, an exponential quantile grows 3.5 times and a lognormal's of log sd 0.5, 8.
_SCORES_OF_GROWTH = np.array([0.0, 4.0, 8.0])
_GROWTH_OF_A_HEAVY_TAIL = 4
# A condition is followed out to a probability of 1e-28, and its edge is placed to 1e-5 in z.
_SCORES_OF_A_SCAN = np.linspace(-11, 11, 89)
_SCORES_OF_A_REFINEMENT = 150
_REFINEMENTS = 2
# A tail that begins nearer than this is not uncommon.
_EDGE_OF_THE_BODY = 0.8
# An atom that holds less of its nearer tail spans under a thousand floats of the normal score.
_LOG_THINNEST_SHARE = math.log(1e-13)


class Tail(NamedTuple):
    """The values of a law that lie farthest to one side, and have this probability."""

    side: float
    """1 for the upper tail, and -1 for the lower."""
    log_probability: float
    words: str
    """What a message calls it, with {} for the variable."""
    is_mostly_one_atom: bool = False
    """Whether it is the next atom and, past that, only another of the law's rare tails."""
    bound: float | None = None
    """For a law whose parameters vary, the value at whose edge it begins."""
    by_item: tuple[float, ...] = ()
    """For a vector of such laws, each item's typical log probability. Its own is their mean's."""
    log_likeliest: float = 0.0
    """It leaves out each item whose tail is likelier than this."""

    def of_item(self, item: int) -> "Tail":
        """The same tail of one item of a vector."""
        if not self.by_item:
            return self
        return self._replace(log_probability=self.by_item[item], by_item=(), log_likeliest=0.0)


def tail_beyond(law: Law, side: float, bound: float) -> Tail:
    """The values strictly past a bound."""
    words = f"`{{}} {'>' if side > 0 else '<'} {bound:.4g}`"
    return Tail(side, float(_log_beyond(law, side, np.array([bound]))[0]), words)


def score_at(law: Law, side: float, bound: float) -> float:
    """The normal score past which, on that side, the values are strictly past the bound."""
    at = np.array([bound if side > 0 else math.nextafter(bound, -math.inf)])
    with np.errstate(all="ignore"):
        return float(normal_score(law.log_cdf(at), law.log_sf(at))[0])


def rare_tails(law: Law) -> list[Tail]:
    """The tails that begin at a cliff among the law's atoms, or at a rare component of it."""
    if isinstance(law, Continuous):
        return []
    return [
        tail
        for side in (1.0, -1.0)
        for tail in (*_past_cliffs(law, side), *_of_components(law, side))
        if -math.inf < tail.log_probability < math.log(UNCOMMON)
    ]


def thin_atoms(law: Law) -> list[tuple[float, float]]:
    """The value and mass of each atom that lies between far likelier ones, too thin to draw."""
    listed = [part.values for _, part in law.shares() if isinstance(part, Atoms)]
    if not listed:
        return []
    values = np.concatenate(listed)
    log_masses = law.log_mass(values)
    log_nearer_tails = np.minimum(_log_beyond(law, 1, values), _log_beyond(law, -1, values))
    is_thin = log_masses < log_nearer_tails + _LOG_THINNEST_SHARE
    return list(zip(values[is_thin].tolist(), np.exp(log_masses[is_thin]).tolist(), strict=True))


class Scan:
    """A law's values from one far tail to the other, on which conditions are tried."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self.values = values_at(law, _SCORES_OF_A_SCAN)

    def tails_where_it_changes(self, truth: Callable[[Floats], Flags]) -> list[Tail]:
        """The tails that begin where a condition turns from false to true, or back."""
        holds = truth(self.values)
        edges = [_SCORES_OF_A_SCAN[at : at + 2] for at in np.flatnonzero(holds[1:] != holds[:-1])]
        return [self._tail_from(z, truth) for z in edges if np.abs(z).max() > _EDGE_OF_THE_BODY]

    def _tail_from(self, z: Floats, truth: Callable[[Floats], Flags]) -> Tail:
        side = math.copysign(1, z.sum())
        inner, outer = z[:: int(side)]
        for _ in range(_REFINEMENTS):
            z = np.linspace(inner, outer, _SCORES_OF_A_REFINEMENT)
            holds = truth(values_at(self._law, z))
            first_change = max(int(np.argmax(holds != holds[0])), 1)
            inner, outer = z[first_change - 1 : first_change + 1]
        return tail_beyond(self._law, side, float(values_at(self._law, np.array([inner]))[0]))


def heavy_sides(law: Law) -> list[float]:
    """The sides on which a large sum of its values comes from one alone, by its quantiles."""
    sides = []
    for side, end in zip((-1.0, 1.0), law.support, strict=True):
        if math.isinf(end):
            values = values_at(law, side * _SCORES_OF_GROWTH)
            near, far = np.abs(values[1:] - values[0])
            if far / _GROWTH_OF_A_HEAVY_TAIL > near:
                sides.append(side)
    return sides


def _log_beyond(law: Law, side: float, bounds: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return law.log_sf(bounds) if side > 0 else law.log_cdf(np.nextafter(bounds, -math.inf))


def _past_cliffs(law: Law, side: float) -> list[Tail]:
    values = _atoms_of(law)[:: int(side)]
    if not values.size:
        return []
    log_beyond = _log_beyond(law, side, values)
    with np.errstate(all="ignore"):
        is_cliff = law.log_mass(values) > log_beyond + math.log(_CLIFF)
    is_cliff[:-1] |= np.abs(np.diff(values)) > _WIDE_GAP * np.abs(values - values[0])[:-1]
    cliffs = np.flatnonzero(is_cliff & (log_beyond < math.log(UNCOMMON)))[:_MOST_CLIFFS].tolist()
    is_all_atoms = all(not isinstance(part, Continuous) for _, part in law.shares())
    return [
        tail_beyond(law, side, float(values[at]))._replace(
            is_mostly_one_atom=is_all_atoms and at + 1 in cliffs
        )
        for at in cliffs
    ]


def _atoms_of(law: Law) -> Floats:
    """Its listed atoms and, for a count that is mostly at one end, the values next to that end."""
    values = [np.empty(0)]
    for _, part in law.shares():
        if isinstance(part, Atoms):
            values.append(part.values)
            continue
        ends = np.array(part.support)
        with np.errstate(all="ignore"):
            holds_most = part.log_mass(ends) > math.log1p(-UNCOMMON)
        inward = np.outer([1, -1], np.arange(_MOST_CLIFFS))
        values.append((ends[:, None] + inward)[holds_most].ravel())
    return np.unique(np.concatenate(values))


def _of_components(law: Law, side: float) -> list[Tail]:
    """For each rare component, the tail that would hold it if it lay beyond the commoner ones."""
    shares = law.shares()
    if len(shares) == 1:
        return []
    end = int(side > 0)
    commonest = max(shares, key=lambda share: share[0])[1]
    is_bounded = math.isfinite(commonest.support[end])
    log_weights = []
    for log_weight, part in shares:
        if is_bounded and side * part.support[end] <= side * commonest.support[end]:
            continue
        masses = part.log_masses[:: -int(side)] if isinstance(part, Atoms) else np.zeros(1)
        log_weights += (log_weight + masses[:_MOST_CLIFFS]).tolist()
    log_weights.sort()
    log_tails = np.logaddexp.accumulate(log_weights) + math.log(_ROOM_FOR_A_COMPONENT)
    return [
        Tail(side, log_tail, f"the component of `{{}}` that has weight {math.exp(log_weight):.3g}")
        for log_weight, log_tail in zip(log_weights, log_tails.tolist(), strict=True)
    ]
