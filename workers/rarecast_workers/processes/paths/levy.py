"""Lévy processes, on a grid or on another clock, put together from the parts in `clocks`.

All are exact at the grid's times. Those with Poisson jumps take noise of no fixed size, so the
methods that need a fixed number of normals do not apply to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_spec.catalogue.distributions import Term
from rarecast_spec.catalogue.processes import levy, parts
from rarecast_spec.catalogue.processes.levy_formulas import made_of
from rarecast_spec.formula.graph import Node, rows_of
from rarecast_workers.formulas import Routine
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.entry import Binding, RandomEntry, Randomness, Readers, entry_for
from rarecast_workers.processes.paths.brownian import Exponentiated
from rarecast_workers.processes.paths.clocks import Clock, LevyParts
from rarecast_workers.processes.paths.jump_sums import JumpSums


@dataclass(frozen=True)
class _Combined(RandomEntry):
    """The sum or the difference of two paths that are independent given their clock."""

    first: RandomEntry
    operation: np.ufunc
    second: RandomEntry

    @property
    def numbers_per_sample(self) -> float:
        return self.first.numbers_per_sample + self.second.numbers_per_sample

    def cost(self, readers: Readers) -> float:
        return self.first.cost(readers) + self.second.cost(readers)

    def randomness(self, readers: Readers) -> Randomness:
        return max(self.first.randomness(readers), self.second.randomness(readers))

    def claim(self, layout: NoiseLayout) -> tuple[Any, Any]:
        return self.first.claim(layout), self.second.claim(layout)

    def bind(self, binding: Binding, place: tuple[Any, Any], readers: Readers) -> Floats:
        first = self.first.bind(binding, place[0], readers)
        second = self.second.bind(binding, place[1], readers)
        binding.steps.append(lambda: self.operation(first, second, out=first))
        return first


class _Entries(LevyParts):
    """The `Parts` of a process whose parameters are constant."""

    def compound_poisson(self, rate: float, jumps: Term) -> RandomEntry:
        assert isinstance(self.clock, Clock)
        return JumpSums.of(self.clock, rate, jumps)

    def exponentiated(self, path: RandomEntry) -> RandomEntry:
        return Exponentiated(path)

    def combined(self, first: RandomEntry, operation: np.ufunc, second: RandomEntry) -> RandomEntry:
        return _Combined(first, operation, second)


def _on(clock: Clock, spec: Any) -> _Entries:
    return _Entries(clock, clock.steps, getattr(spec, "construction", "sequential"))


@entry_for.register
def _levy(
    spec: levy.JumpDiffusion
    | levy.GammaProcess
    | levy.VarianceGamma
    | levy.InverseGaussianProcess
    | levy.NormalInverseGaussian,
    inputs: Sequence[Node],
) -> RandomEntry:
    return made_of(_on(Clock(len(spec.grid), np.array(spec.grid)), spec), spec)


@entry_for.register
def _time_changed(spec: levy.TimeChanged, inputs: Sequence[Node]) -> RandomEntry:
    if inputs:
        return made_of(_on(Clock(rows_of(inputs[0])), spec.inner), spec.inner)
    clock = spec.clock_in_time()
    times = Routine([clock.formula], clock.variables)(np.array([spec.grid]))[0].copy()
    return made_of(_on(Clock(times.size, times), spec.inner), spec.inner)


@entry_for.register
def _standard(spec: parts.LevyPart, inputs: Sequence[Node]) -> RandomEntry:
    path = inputs[0]
    clock = Clock(rows_of(path), np.array(path.value) if path.is_constant else None)
    match spec.kind:
        case "brownian":
            return _on(clock, spec).brownian(0, 0, 1)
        case "gamma":
            return _on(clock, spec).gamma(1, 1)
        case "inverse_gaussian":
            return _on(clock, spec).inverse_gaussian(1, 1)
    return JumpSums.of(clock, 1, spec.jumps, path)
