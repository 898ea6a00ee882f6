"""An event's gates over numbered margins, and its cut sets: margins that together bring it on."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints

CutSet = tuple[int, ...]
"""The numbers of some margins, in rising order."""


class NumberedGate(NamedTuple):
    needs_all: bool
    inputs: Ints


class Gates(NamedTuple):
    """Parts are numbered with the margins first, and each gate after its inputs.

    The last part is the event.
    """

    margins: int
    gates: Sequence[NumberedGate]

    def score(self, margins: Floats) -> Floats:
        """For each column of margins, a number that is above 0 where the event holds."""
        return self._scores(margins)[-1]

    def _scores(self, margins: Floats) -> Floats:
        scores = np.concatenate([margins, np.empty((len(self.gates), *margins.shape[1:]))])
        for part, (needs_all, inputs) in enumerate(self.gates, self.margins):
            scores[part] = scores[inputs].min(axis=0) if needs_all else scores[inputs].max(axis=0)
        return scores

    def cut_set_at(self, margins: Floats) -> CutSet:
        """The one that holds by most at a point with these margins."""
        scores = self._scores(margins)
        needed = {len(scores) - 1}
        for part in reversed(range(self.margins, len(scores))):
            if part in needed:
                needs_all, inputs = self.gates[part - self.margins]
                needed.update(inputs.tolist() if needs_all else [inputs[scores[inputs].argmax()]])
        return tuple(sorted(int(part) for part in needed if part < self.margins))

    def cheapest_cut_sets(self, costs: Floats, most: int) -> list[CutSet]:
        """Up to that many, by the sum of their margins' costs.

        Each gate keeps only its own cheapest, so one may be lost where gates share margins.
        """
        cheapest = partial(_cheapest, costs.tolist(), most)

        def both(some: list[frozenset[int]], others: list[frozenset[int]]) -> list[frozenset[int]]:
            # The union of the i-th and the j-th has about i x j cheaper ones before it.
            return cheapest(a | b for i, a in enumerate(some, 1) for b in others[: most // i])

        by_part = [[frozenset([margin])] for margin in range(self.margins)]
        for needs_all, inputs in self.gates:
            cancellation.check()
            lists = [by_part[each] for each in inputs]
            by_part.append(
                reduce(both, lists) if needs_all else cheapest(cut for of in lists for cut in of)
            )
        return [tuple(sorted(cut)) for cut in by_part[-1]]


def _cheapest(
    costs: list[float], most: int, cuts: Iterable[frozenset[int]]
) -> list[frozenset[int]]:
    return sorted(dict.fromkeys(cuts), key=lambda cut: sum(map(costs.__getitem__, cut)))[:most]
