"""The changes that moves make to a state, as one table that a kernel can read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.numerics.compiled import Floats, Ints


class Changes(NamedTuple):
    """Some sets of changes to a state. Set k has the items from `firsts[k]` to `firsts[k + 1]`."""

    formulas: list[Node]
    """Each distinct new value."""
    firsts: Ints
    rows: Ints
    """The row of a state that each item changes."""
    sources: Ints
    """Which of the formulas gives it."""

    def made(self, sets: Sequence[int], states: Floats, values: Floats) -> Floats:
        """Some states after those sets, given the `values` of the formulas there."""
        changed = states.copy()
        for which in sets:
            items = slice(self.firsts[which], self.firsts[which + 1])
            changed[self.rows[items]] = values[self.sources[items]]
        return changed

    @classmethod
    def of(cls, sets: Sequence[Mapping[Node, Node]], variables: Sequence[Node]) -> "Changes":
        row_of = {variable: row for row, variable in enumerate(variables)}
        items = [item for changes in sets for item in changes.items()]
        source_of = {new: n for n, new in enumerate(dict.fromkeys(new for _, new in items))}
        return cls(
            list(source_of),
            np.cumsum([0, *map(len, sets)]),
            np.array([row_of[old] for old, _ in items], dtype=np.int64),
            np.array([source_of[new] for _, new in items], dtype=np.int64),
        )
