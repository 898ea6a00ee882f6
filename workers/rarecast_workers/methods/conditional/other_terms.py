"""Samples of all the terms of a sum but its largest, which is then integrated out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.atoms import point_mass
from rarecast_workers.methods.conditional.groups import PartialSums, SummandGroup
from rarecast_workers.numerics.compiled import Floats

_ONE = point_mass(1)


@dataclass(frozen=True)
class OtherTerms:
    """The totals and the highest normals of the other terms. Row i leaves out a term of group i."""

    groups: Sequence[SummandGroup]
    totals: Floats
    ranks: Floats
    weights: Floats
    """One for each sample, which undoes the second large term."""

    @classmethod
    def drawn(
        cls, groups: Sequence[SummandGroup], draw: Callable[[int, Law], PartialSums]
    ) -> "OtherTerms":
        """From `draw`, which takes a group's number and the law of how many terms to sum.

        With several groups, a group's count depends on whether the term singled out is its own. So
        it has a part that is in every row, one in all rows but its own, and one in its own alone.
        """
        parts = []
        for number, group in enumerate(groups):
            counts = _counts_of_parts(group, has_company=len(groups) > 1)
            parts.append([draw(number, count) if count else None for count in counts])
        empty = PartialSums.empty(next(filter(None, parts[0])).totals.size)
        common, spare, own = ([each or empty for each in part] for part in zip(*parts, strict=True))
        always, alone = PartialSums.stacked(common), PartialSums.stacked(own)
        spares = PartialSums.stacked([empty, *spare, empty])
        ranks = np.maximum(always.ranks.max(axis=0), _without_each(np.maximum, spares.ranks))
        return cls(
            groups,
            always.totals.sum(axis=0) + _without_each(np.add, spares.totals) + alone.totals,
            np.maximum(ranks, alone.ranks),
            always.weights.prod(axis=0) * spares.weights.prod(axis=0) * alone.weights.prod(axis=0),
        )

    @classmethod
    def joined(cls, blocks: Sequence["OtherTerms"]) -> "OtherTerms":
        fields = zip(*((each.totals, each.ranks, each.weights) for each in blocks), strict=True)
        return cls(blocks[0].groups, *map(np.hstack, fields))

    def probabilities(self, level: float) -> Floats:
        """For each sample, the chance that one more term is the largest, and passes a level."""
        probabilities = np.zeros(self.weights.size)
        for group, total, rank in zip(self.groups, self.totals, self.ranks, strict=True):
            passes, outranks = group.tail(level - total), special.ndtr(-rank)
            probabilities += group.expected_count * np.minimum(passes, outranks)
        return probabilities


def _counts_of_parts(group: SummandGroup, has_company: bool) -> tuple[Law | None, ...]:
    """The laws of how many terms each of those three parts has."""
    if group.is_poisson or not has_company:
        return group.count_of_others, None, None
    if group.is_fixed:
        return group.count_of_others, _ONE, None
    return None, group.count, group.count_of_others


def _without_each(join: np.ufunc, padded: Floats) -> Floats:
    """Joins all the rows but one, for each row other than the neutral first and last.

    It works from both ends, since taking a huge term back out of a total would lose the rest.
    """
    before = join.accumulate(padded)[:-2]
    after = join.accumulate(padded[::-1])[::-1][2:]
    return join(before, after)
