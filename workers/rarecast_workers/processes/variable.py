"""A random variable, or a vector of independent copies of one."""

from dataclasses import dataclass
from typing import Any

from rarecast_spec.distributions import Distribution
from rarecast_spec.formula.graph import Node
from rarecast_workers.compiled import Floats, aligned
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.processes.entry import (
    Binding,
    Ingredient,
    RandomEntry,
    Readers,
    Summands,
    entry_for,
)


@dataclass(frozen=True)
class Variable(RandomEntry):
    law: Law
    size: int | None

    @property
    def held(self) -> int:
        return self.size or 1

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.held)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        values = aligned((self.held, binding.source.lanes))
        binding.steps.append(binding.source.variates(self.law, place, values))
        return values

    def ingredients(self, place: slice) -> dict[str, Ingredient]:
        return {"": Ingredient(self.law, place)}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        return Summands(weights) if reader.op == "entry" else None

    def sample_in(self, value: Floats, lane: int) -> Any:
        return value[:, lane].tolist() if self.size else float(value[0, lane])


@entry_for.register
def _variable(spec: Distribution) -> Variable:
    return Variable(law_for(spec), spec.size)
