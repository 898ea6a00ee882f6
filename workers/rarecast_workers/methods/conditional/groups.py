"""The terms of a sum in groups of like ones, and partial sums in which one term is made large.

Each term is a rising function of a standard normal z. In a share s of the sums of n terms, one term
picked at random has its z redrawn uniformly on (a, b). The weight is then

    1 / (1 - s + s / n x (the sum, over the z in (a, b), of 1 / ((b - a) phi(z)))),

which is at most 1 / (1 - s): a defensive mixture.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_spec import limits
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families import counts
from rarecast_workers.distributions.families.atoms import Atoms, point_mass
from rarecast_workers.distributions.families.elementary import Exponential
from rarecast_workers.distributions.families.integrated_tail import IntegratedTail
from rarecast_workers.distributions.numerical.expectation import mean_of
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.model import Problem
from rarecast_workers.model.linear_terms import LinearTerms, linear_sum_of
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.processes.capabilities import PoissonMarks, RandomWalkMaximum
from rarecast_workers.sampling.sampler import in_blocks
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

NEGLIGIBLE_TAIL = 1e-5
"""A term that is larger than the event needs still moves the mean, until it is this much rarer."""
LEAST_NORMAL = 3
"""The model's own law draws normals up to here often enough, so a range ends no sooner."""
MOST_NORMAL = 37
"""The tail past this normal is about the least that a float holds."""

# A block's terms stay in the processor's cache.
_TERMS_A_BLOCK = 2**16
# The cost model's price of drawing one term, and of a group's uniforms and tails in such terms.
_NANOSECONDS_A_TERM = 15
_OVERHEAD_OF_A_GROUP = 8
# Each group takes some calls from Python in every block, and with more those would be all the work.
_MOST_GROUPS = 1000


class PartialSums(NamedTuple):
    """Sums of some terms. The last axis of each array runs over the samples."""

    totals: Floats
    ranks: Floats
    """The highest of each sum's normals."""
    weights: Floats

    @classmethod
    def empty(cls, lanes: int) -> "PartialSums":
        """Sums of no terms."""
        return cls(np.zeros(lanes), np.full(lanes, -math.inf), np.ones(lanes))

    @classmethod
    def stacked(cls, rows: Sequence["PartialSums"]) -> "PartialSums":
        """Several of them, a row each."""
        return cls(*(np.array(field) for field in zip(*rows, strict=True)))


@dataclass(frozen=True)
class SummandGroup:
    """Independent terms that are each `factor` times a draw of `law`."""

    law: Law
    factor: float
    expected_count: float
    count: Law
    """The law of how many there are."""
    count_of_others: Law
    """The law of how many there are besides one that is singled out: size-biased, less one."""
    is_fixed: bool = False
    """Whether the count is a constant. It is then one more if another group's is singled out."""

    @property
    def is_poisson(self) -> bool:
        """Whether singling out a term leaves the law of the count as it was."""
        return self.count_of_others is self.count

    @cached_property
    def expected_others(self) -> float:
        return mean_of(self.count_of_others)

    def tail(self, x: Floats) -> Floats:
        """P(a term > x)."""
        if self.factor > 0:
            return np.exp(self.law.log_sf(x / self.factor))
        return np.exp(self.law.log_cdf(np.nextafter(x / self.factor, -math.inf)))

    def tail_at(self, x: float) -> float:
        return float(self.tail(np.array([x]))[0])

    def partial_sums(
        self, stream: Stream, count: Law, lanes: int, share_raised: float, largest_normal: float
    ) -> PartialSums:
        """Sums of `count` terms. Some have one normal redrawn, up to `largest_normal`."""
        uniforms = stream.uniform(np.empty(3 * lanes)).reshape(3, lanes)
        sizes = np.empty(lanes)
        count.sample(stream, sizes)
        offsets = np.concatenate([[0], np.cumsum(sizes.astype(np.int64))])
        z = stream.normal(np.empty(offsets[-1]))
        self.raise_one(z, offsets, uniforms, share_raised, largest_normal)
        return self.sums_of(z, offsets, share_raised, largest_normal)

    def raise_one(
        self,
        z: Floats,
        offsets: Ints,
        uniforms: Floats,
        share_raised: float | Floats,
        largest_normal: float,
    ) -> None:
        """Redraws one normal in that share of the sums, with three rows of uniforms."""
        coins, choices, positions = uniforms
        sizes = np.diff(offsets)
        low, high = self._raised_range(largest_normal)
        raised = np.flatnonzero((coins < share_raised) & (sizes > 0))
        chosen_terms = offsets[raised] + (choices * sizes).astype(np.int64)[raised]
        z[chosen_terms] = low + (high - low) * positions[raised]

    def sums_of(
        self, z: Floats, offsets: Ints, share_raised: float, largest_normal: float
    ) -> PartialSums:
        """The sums whose normals lie between these offsets, weighted as `partial_sums` would."""
        low, high = self._raised_range(largest_normal)
        values = z * math.copysign(1, self.factor)
        self.law.from_normal(values, values)
        inverse_densities = z * z / 2
        vector_math.exp(inverse_densities, inverse_densities)
        sums = np.empty((len(PartialSums._fields), offsets.size - 1))
        _add_up(offsets, z, values, inverse_densities, share_raised, low, high, sums)
        totals, ranks, weights = sums
        return PartialSums(totals * self.factor, ranks, weights)

    def _raised_range(self, largest_normal: float) -> tuple[float, float]:
        """With a second tail, a large term the other way moves the mean just as much."""
        has_second_tail = math.isinf(self.law.support[1 if self.factor < 0 else 0])
        return -largest_normal if has_second_tail else 0.0, largest_normal


@kernel
def _add_up(
    offsets: Ints,
    z: Floats,
    values: Floats,
    inverse_densities: Floats,
    share_raised: float,
    low: float,
    high: float,
    out: Floats,
) -> None:
    """Fills the rows of `PartialSums`. `inverse_densities` are exp(z^2 / 2)."""
    for lane in range(out.shape[1]):
        total, rank, in_range = 0.0, -math.inf, 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            term = np.uint64(i)
            total += values[term]
            rank = max(rank, z[term])
            in_range += inverse_densities[term] if low < z[term] < high else 0.0
        count = offsets[lane + 1] - offsets[lane]
        if_raised = share_raised * in_range * math.sqrt(2 * math.pi)
        density_ratio = 1 - share_raised + if_raised / ((high - low) * max(count, 1))
        out[0, lane], out[1, lane] = total, rank
        out[2, lane] = 1 / density_ratio if count else 1.0


def normal_past(tail: float) -> float:
    """The normal past which a term is negligible beside those that have this tail."""
    return float(np.clip(-special.ndtri(NEGLIGIBLE_TAIL * tail), LEAST_NORMAL, MOST_NORMAL))


def schedule_for(groups: Sequence[SummandGroup], extra_terms: float = 0) -> Schedule:
    return Schedule.at_cost(_NANOSECONDS_A_TERM * (terms_a_sample(groups) + extra_terms))


def block_sizes(
    groups: Sequence[SummandGroup], samples: int, extra_terms: float = 0
) -> Iterator[int]:
    """The lanes of each block of a chunk."""
    most_lanes = math.ceil(_TERMS_A_BLOCK / (terms_a_sample(groups) + extra_terms))
    for count, lanes in in_blocks(samples, most_lanes):
        yield from [lanes] * count


def terms_a_sample(groups: Sequence[SummandGroup]) -> float:
    return sum(group.expected_others + _OVERHEAD_OF_A_GROUP for group in groups)


def of_sum(affine: Affine | None, problem: Problem) -> tuple[float, list[SummandGroup]]:
    """The sum's constant, and its terms. Raises `Unsuited` if it is no such sum."""
    linear = linear_sum_of(affine, problem.main) if affine else None
    if not linear or any(terms.shape or terms.per_point for terms in linear.terms):
        raise Unsuited("it needs a sum of independent terms, compared with a constant")
    groups = [
        group
        for terms in linear.terms
        for group in (_counted_by(terms) if terms.counted else _by_factor(terms))
    ]
    if not 0 < len(groups) <= _MOST_GROUPS:
        raise Unsuited(f"it takes from 1 to {_MOST_GROUPS:,} kinds of term")
    return linear.constant, groups


def _by_factor(terms: LinearTerms) -> Iterator[SummandGroup]:
    iid_input = terms.iid_input
    factors, draws = np.unique(terms.factors[terms.factors != 0], return_counts=True)
    for factor, count in zip(factors.tolist(), draws.tolist(), strict=True):
        if not isinstance(iid_input, PoissonMarks):
            every, others = point_mass(count), point_mass(count - 1)
            yield SummandGroup(iid_input.law, factor, count, every, others, is_fixed=True)
        elif iid_input.expected_count:
            # A size-biased Poisson count, less one, is the same Poisson count.
            poisson = counts.poisson(iid_input.expected_count)
            yield SummandGroup(iid_input.law, factor, iid_input.expected_count, poisson, poisson)


def _counted_by(count: LinearTerms) -> Iterator[SummandGroup]:
    """The group of a vector of random length, unless it is always empty."""
    vector, *others = count.counted
    if others or count.factors.any() or vector.shape or vector.per_point:
        raise Unsuited(f"it needs one plain sum of {count.entry} terms, and no other use of that")
    law = count.iid_input.law
    listed = [(log_share, part.atoms()) for log_share, part in law.shares()]
    if not all(atoms for _, atoms in listed):
        raise Unsuited(f"{count.entry} has too many values to list")
    values = np.concatenate([atoms[0] for _, atoms in listed if atoms])
    log_masses = np.concatenate([log_share + atoms[1] for log_share, atoms in listed if atoms])
    if values.min() < 0:
        raise Unsuited(f"{count.entry} can be negative")
    if values.max() > 0:
        log_size_biased = log_masses[values > 0] + np.log(values[values > 0])
        of_others = Atoms(values[values > 0] - 1, log_size_biased)
        expected_count = float(np.exp(log_size_biased).sum())
        yield SummandGroup(
            vector.iid_input.law, float(vector.factors[0]), expected_count, law, of_others
        )


def has_poisson_arrivals(walk: RandomWalkMaximum) -> bool:
    return bool(walk.gap and isinstance(walk.gap.law, Exponential) and not walk.gap.law.loc)


def of_ladder_heights(walk: RandomWalkMaximum) -> SummandGroup:
    """Pollaczek and Khinchine: a walk's maximum is a geometric sum of integrated tails."""
    jump, gap = walk.jump, walk.gap
    if not (gap and has_poisson_arrivals(walk)):
        raise Unsuited("with no horizon it needs Poisson arrivals")
    if jump.law.support[0] < 0 or jump.law.support[1] <= 0:
        raise Unsuited("with no horizon it needs positive jumps")
    load = mean_of(jump.law) / (-gap.factor * mean_of(gap.law))
    expected_count = load / (1 - load)
    if expected_count > limits.EXPECTED_JUMPS:
        raise Unsuited(f"each sample would take about {expected_count:.2g} terms")
    geometric = counts.Count(counts.SmoothNegativeBinomial(1.0, 1 - load))
    # A size-biased geometric count, less one, is the sum of two such.
    others = counts.Count(counts.SmoothNegativeBinomial(2.0, 1 - load))
    return SummandGroup(IntegratedTail(jump.law), 1.0, expected_count, geometric, others)
