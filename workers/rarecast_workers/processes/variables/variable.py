"""A random variable, or a vector of independent copies of one."""

from collections.abc import Sequence
from dataclasses import dataclass

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import FixedDraws, IidInput, Summands
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.variables.random_length import RandomLength


@dataclass(frozen=True)
class Variable(RandomEntry):
    """Independent draws of a law, each of which stands for one normal: X = F^-1(Phi(Z))."""

    law: Law
    size: int | None

    @property
    def numbers_per_sample(self) -> int:
        return self.size or 1

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.numbers_per_sample)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        return binding.variates(self.law, place)

    def law_of_an_item(self) -> Law:
        return self.law

    def iid_inputs(self, place: slice) -> dict[str, IidInput]:
        return {"": FixedDraws(self.law, place)}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        return Summands(weights) if reader.op == "entry" else None


class Tied(Variable):
    """A variable under a copula: its law's quantiles of the copula's normal scores.

    Its draws are not independent of the other variables', so it offers no inputs to replace.
    """

    @property
    def borrows_normals(self) -> bool:
        return True

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(0)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        return binding.quantiles(self.law, binding.inputs[0])

    def iid_inputs(self, place: slice) -> dict[str, IidInput]:
        return {}


@entry_for.register
def _variable(spec: Distribution, inputs: Sequence[Node]) -> RandomEntry:
    law = law_for(spec)
    if isinstance(spec.size, str):
        return RandomLength(law, inputs[0])
    return Tied(law, spec.size) if inputs else Variable(law, spec.size)
