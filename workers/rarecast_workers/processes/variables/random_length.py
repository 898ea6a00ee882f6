"""A vector of independent draws whose `size` is a random count. It is exact."""

from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law
from rarecast_workers.formulas.per_jump import PerJumpValues
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.processes.capabilities import CountedDraws, IidInput, Summands
from rarecast_workers.processes.entry import (
    NANOSECONDS_A_NUMBER,
    Binding,
    Probe,
    RandomEntry,
    Readers,
)

# A probe's largest normal is about 3.2, so this finds the count's quantile at a tail of 1e-21.
_WIDENING = 3.0
# A method that steers normals pays for every row in every sample. So past this many, the rows end
# at twice the longest vector of a plain probe.
_ROWS_ALWAYS_AFFORDED = 64
_FEWEST_ROWS = 4
# 128 MiB for one vector of one block: a runaway count fails before it exhausts the memory.
_MOST_ITEMS_A_BLOCK = 2**24


@dataclass(frozen=True)
class RandomLength(RandomEntry):
    """The first `count` items of an i.i.d. sequence.

    Its noise counts as a fixed number of normals. The items past its `rows` are too seldom needed
    to be worth steering, and a method that moves normals alone draws them from their own law.
    """

    law: Law
    count: Node
    expected: float = 1.0
    rows: int = _FEWEST_ROWS

    @property
    def numbers_per_sample(self) -> float:
        return 1 + self.expected

    @property
    def expected_points(self) -> float:
        return self.expected

    def pcn_cost(self, readers: Readers) -> float:
        return self.cost(readers) + NANOSECONDS_A_NUMBER * self.rows

    def sized_by(self, probe: Probe) -> "RandomLength":
        usual, wide = probe(self.count, 1.0), probe(self.count, _WIDENING)
        if wrong := usual[~(_are_counts(usual) | np.isnan(usual))].tolist():
            raise InvalidJob.at(
                "size", f"is no count, as it can be {wrong[0]:g}; make it a whole number from 0"
            )
        usual, wide = (np.append(counts[_are_counts(counts)], 0) for counts in (usual, wide))
        if usual.mean() > limits.EXPECTED_JUMPS:
            raise InvalidJob.at(
                "size",
                f"is {usual.mean():.3g} on average, and the limit is {limits.EXPECTED_JUMPS:,}; "
                "group small items",
            )
        affordable = max(_ROWS_ALWAYS_AFFORDED, min(2 * usual.max(), limits.DIMENSIONS))
        rows = np.clip(wide.max(), _FEWEST_ROWS, affordable)
        return replace(self, expected=float(usual.mean()), rows=int(rows))

    def claim(self, layout: NoiseLayout) -> tuple[slice, int]:
        return layout.claim_normals(self.rows), layout.claim_list()

    def bind(self, binding: Binding, place: tuple[slice, int], readers: Readers) -> PerJumpValues:
        (counts,) = binding.inputs[0]
        draw = binding.source.sequence(self.law, *place)
        vector = PerJumpValues()

        def step() -> None:
            # A vector whose length is invalid is one NaN.
            is_valid = _are_counts(counts)
            lengths = np.where(is_valid, counts, 1)
            if lengths.sum() > _MOST_ITEMS_A_BLOCK:
                raise JobFailed(
                    f"a random `size` was {lengths.max():.3g}, which is too many items to hold; "
                    "`truncate` its count"
                )
            vector.offsets, _, vector.values = draw(lengths.astype(np.int64))
            vector.values[vector.offsets[:-1][~is_valid]] = np.nan

        binding.steps.append(step)
        return vector

    def iid_inputs(self, place: tuple[slice, int]) -> dict[str, IidInput]:
        return {"": CountedDraws(self.law, place[1], self.count)}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        if reader.op == "jumps_count":
            return Summands(0 * weights, per_point=float(weights[0]))
        return Summands(weights) if reader.is_entry else None


def _are_counts(values: Floats) -> Flags:
    return (values >= 0) & (values == np.floor(values)) & np.isfinite(values)
