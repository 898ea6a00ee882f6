"""Asmussen and Kroese's estimator for a sum of heavy-tailed terms, which one large term decides.

P(sum > x) = n E[min(P(Y > x - S), P(Y outranks the others))], where S sums n - 1 terms. Terms are
ranked by their standard normals, which never tie, so laws may have atoms or differ. A random n is
drawn size-biased. Ruin for ever is such a sum, of a geometric number of integrated claim tails
(Pollaczek and Khinchine). A second large term is rare yet moves the mean, so a quarter of the
samples are given one and weighted back. Unbiased; with light tails it is no better than crude.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rarecast_spec import limits, methods
from rarecast_workers import vector_math
from rarecast_workers.compiled import Floats, Ints, kernel
from rarecast_workers.distributions import Law, counts
from rarecast_workers.distributions.atoms import point_mass
from rarecast_workers.distributions.elementary import Exponential
from rarecast_workers.distributions.expectation import mean_of
from rarecast_workers.distributions.integrated_tail import IntegratedTail
from rarecast_workers.methods import ascents
from rarecast_workers.methods.plan import Allowance, Method, Plan, Unsuited
from rarecast_workers.methods.sampling import (
    Block,
    Prepared,
    Sampler,
    Work,
    built,
    in_blocks,
    of_terms,
    sampled,
)
from rarecast_workers.methods.schedule import Schedule
from rarecast_workers.model import Problem
from rarecast_workers.model.structure import Terms, excess_of, terms_of
from rarecast_workers.streams import Stream

_SHARE_WITH_A_SECOND = 0.25
# A second term that is larger still moves the mean too, until it is this much rarer.
_BEYOND = 1e-5
_NUMBERS_A_BLOCK = 2**16
_MOST_GROUPS = 1000
_ONE = point_mass(1)


@dataclass(frozen=True)
class _Group:
    """Terms that are each `factor` times a draw of `law`."""

    law: Law
    factor: float
    expected: float
    others: Law
    """How many there are besides one that is singled out."""
    is_fixed: bool = False
    """If so, there is one more whenever a term of another group is singled out."""

    def tail(self, x: Floats) -> Floats:
        if self.factor > 0:
            return np.exp(self.law.log_sf(x / self.factor))
        return np.exp(self.law.log_cdf(np.nextafter(x / self.factor, -math.inf)))

    def pile(self, stream: Stream, number: Law, lanes: int, share: float, reach: float) -> Floats:
        """For each lane: the sum of some terms, their highest normal, and their weight."""
        sizes, (luck, which, height) = (
            np.empty(lanes),
            stream.uniform(np.empty(3 * lanes)).reshape(3, -1),
        )
        number.sample(stream, sizes)
        offsets = np.concatenate([[0], np.cumsum(sizes.astype(np.int64))])
        z = stream.normal(np.empty(offsets[-1]))
        # With a second tail, a large term the other way moves the mean just as much.
        start = -reach if math.isinf(self.law.support[self.factor < 0]) else 0.0
        (raised,) = np.nonzero((luck < share) & (sizes > 0))
        z[offsets[raised] + (which * sizes).astype(np.int64)[raised]] = (
            start + (reach - start) * height[raised]
        )
        values, gains, out = z * math.copysign(1, self.factor), z * z / 2, np.empty((3, lanes))
        self.law.from_normal(values, values)
        vector_math.exp(gains, gains)
        _reduce(offsets, z, values, gains, share, start, reach, out)
        out[0] *= self.factor
        return out


@kernel
def _reduce(
    offsets: Ints,
    z: Floats,
    values: Floats,
    gains: Floats,
    share: float,
    start: float,
    reach: float,
    out: Floats,
) -> None:
    for lane in range(out.shape[1]):
        total, highest, gain = 0.0, -math.inf, 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            own = np.uint64(i)
            total, highest = total + values[own], max(highest, z[own])
            gain += gains[own] if start < z[own] < reach else 0.0
        count = offsets[lane + 1] - offsets[lane]
        density = (
            1 - share + share * gain * math.sqrt(2 * math.pi) / ((reach - start) * max(count, 1))
        )
        out[0, lane], out[1, lane], out[2, lane] = total, highest, 1 / density if count else 1.0


@dataclass(frozen=True)
class _OneLargeTerm(Sampler):
    groups: Sequence[_Group]
    threshold: float
    if_empty: float
    """The chance that there is no term at all."""

    @cached_property
    def _numbers(self) -> float:
        return sum(mean_of(group.others) + 8 for group in self.groups)

    @cached_property
    def _tails(self) -> list[float]:
        return [float(group.tail(np.array([self.threshold]))[0]) for group in self.groups]

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.at_cost(15 * self._numbers)

    def blocks(self, problem: Problem, stream: Stream, work: Work) -> Iterator[Block]:
        for count, lanes in in_blocks(work.samples, math.ceil(_NUMBERS_A_BLOCK / self._numbers)):
            for _ in range(count):
                yield of_terms(self._terms(stream, lanes))

    def _terms(self, stream: Stream, lanes: int) -> Floats:
        groups, share = self.groups, _SHARE_WITH_A_SECOND / len(self.groups)
        none = np.array([np.zeros(lanes), np.full(lanes, -math.inf), np.ones(lanes)])
        reaches = np.clip(-special.ndtri(_BEYOND * np.array(self._tails)), 3, 37).tolist()
        cores, extras = [], [none]
        for group, reach in zip(groups, reaches, strict=True):
            cores.append(group.pile(stream, group.others, lanes, share, reach))
            has_extra = group.is_fixed and len(groups) > 1
            extras.append(group.pile(stream, _ONE, lanes, share, reach) if has_extra else none)
        core, extra = np.array(cores), np.array([*extras, none])
        # From both ends, since taking a huge term back out of a total would lose the rest.
        sums = core[:, 0].sum(axis=0) + _without_each(np.add, extra[:, 0])
        highest = np.maximum(core[:, 1].max(axis=0), _without_each(np.maximum, extra[:, 1]))
        terms = np.zeros(lanes)
        for group, others, rank in zip(groups, sums, highest, strict=True):
            terms += group.expected * np.minimum(
                group.tail(self.threshold - others), special.ndtr(-rank)
            )
        # The weights have mean 1, so only what differs from the lone large term need carry them.
        alone = sum(group.expected * tail for group, tail in zip(groups, self._tails, strict=True))
        alone *= alone < 0.1
        weights = core[:, 2].prod(axis=0) * extra[:, 2].prod(axis=0)
        return alone + weights * (terms - alone) + self.if_empty * (self.threshold < 0)


def _without_each(join: np.ufunc, padded: Floats) -> Floats:
    """Joins all the rows but one, for each row other than the neutral first and last."""
    return join(join.accumulate(padded)[:-2], join.accumulate(padded[::-1])[::-1][2:])


def _build(spec: methods.Conditional, problem: Problem) -> Sampler:
    question = problem.question
    if not (question.is_plain and question.kind == "probability"):
        raise Unsuited("it gives a probability alone, with no condition")
    if (climb := ascents.find(problem)) and climb.ascent.horizon == math.inf:
        return _of_ladder(climb)
    found = (excess := excess_of(question.subject)) and terms_of(excess, problem.main)
    if not found or any(each.shape or each.per_point for each in found[1]):
        raise Unsuited("it needs a sum of independent terms, compared with a constant")
    groups = [group for each in found[1] for group in _groups(each)]
    if not 0 < len(groups) <= _MOST_GROUPS:
        raise Unsuited(f"it takes from 1 to {_MOST_GROUPS:,} kinds of term")
    empty = math.exp(-sum(math.inf if each.is_fixed else each.expected for each in groups))
    return _OneLargeTerm(groups, -found[0], empty)


def _groups(terms: Terms) -> Iterator[_Group]:
    law, expected = terms.ingredient.law, terms.ingredient.expected
    for factor, count in zip(*np.unique(terms.factors, return_counts=True), strict=True):
        if factor and isinstance(terms.ingredient.place, slice):
            yield _Group(law, float(factor), int(count), point_mass(count - 1), is_fixed=True)
        elif factor and expected:
            yield _Group(law, float(factor), expected, counts.poisson(expected))


def _of_ladder(climb: ascents.Climb) -> Sampler:
    jump, gap = climb.ascent.jump, climb.ascent.gap
    if not (gap and isinstance(gap.law, Exponential) and not gap.law.loc):
        raise Unsuited("for a run without end it needs Poisson arrivals")
    if jump.law.support[0] < 0 or jump.law.support[1] <= 0 or climb.extreme.threshold is None:
        raise Unsuited("for a run without end it needs positive jumps, and a level to pass")
    load = mean_of(jump.law) / (-gap.factor * gap.law.mean)
    if (expected := load / (1 - load)) > limits.EXPECTED_JUMPS:
        raise Unsuited(f"each sample would take about {expected:.2g} terms")
    others = counts.Count(counts.SmoothNegativeBinomial(2.0, 1 - load))
    group = _Group(IntegratedTail(jump.law), 1.0, expected, others)
    return _OneLargeTerm([group], climb.extreme.threshold, 1 - load)


def _plan(spec: methods.Conditional, problem: Problem, allowance: Allowance) -> Plan:
    return sampled(spec, Prepared.by(_build, spec, problem), problem, allowance)


METHOD = Method(_plan, lambda spec, problem: built(_build, spec, problem))
