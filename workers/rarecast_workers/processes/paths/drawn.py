"""What the paths share whose parameters are drawn, and so differ from lane to lane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.catalogue.processes import parts
from rarecast_spec.catalogue.validity import are_valid
from rarecast_spec.formula.graph import Node, rows_of, topological_order
from rarecast_spec.parsing.varying import with_values
from rarecast_workers.formulas import Routine
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for


class DrawnSpec:
    """A spec being bound, whose varying parameters are the entry's last inputs."""

    def __init__(self, spec: RandomSpec, binding: Binding) -> None:
        fields = list(spec.varying)
        inputs = binding.inputs[len(binding.inputs) - len(fields) :]
        self.rows = {field: row for field, (row,) in zip(fields, inputs, strict=True)}
        """Each one's values in the latest block."""
        self.spec: Any = with_values(spec, self.rows)
        """The spec with those in place."""
        self._written = spec

    def spoil(self, path: Floats) -> None:
        """Makes the lanes NaN whose parameters are not valid."""
        if self.rows:
            path[:, ~are_valid(self._written, self.rows)] = np.nan


@dataclass(frozen=True)
class AtPlaces(RandomEntry):
    """A local formula at some places, with the entry's inputs as its givens. It takes no noise."""

    formula: Node
    variables: Sequence[Node]
    """Those that say the place, and then the givens."""
    places: Floats
    """A column each."""

    @property
    def numbers_per_sample(self) -> int:
        return self.places.shape[1] * (2 + 2 * sum(map(rows_of, self.variables)))

    def cost(self, readers: Readers) -> float:
        steps = len(topological_order([self.formula]))
        return self.numbers_per_sample + self.places.shape[1] * steps / 2

    def claim(self, layout: NoiseLayout) -> None:
        return None

    def bind(self, binding: Binding, place: None, readers: Readers) -> Floats:
        routine, givens = Routine([self.formula], self.variables), binding.inputs
        out = aligned((self.places.shape[1], binding.source.lanes))
        values = aligned((len(self.places) + len(givens), *out.shape))
        values[: len(self.places)] = self.places[:, :, None]

        def step() -> None:
            for repeated, given in zip(values[len(self.places) :], givens, strict=True):
                repeated[:] = given
            out[:] = routine(values.reshape(len(values), -1)).reshape(out.shape)

        binding.steps.append(step)
        return out


@dataclass(frozen=True)
class _Components(RandomEntry):
    rows: int

    @property
    def numbers_per_sample(self) -> int:
        return self.rows

    def cost(self, readers: Readers) -> float:
        return 0.0

    def claim(self, layout: NoiseLayout) -> None:
        return None

    def bind(self, binding: Binding, place: None, readers: Readers) -> Floats:
        components, out = binding.inputs, aligned((self.rows, binding.source.lanes))
        binding.steps.append(lambda: np.concatenate(components, out=out))
        return out


@entry_for.register
def _formula_in_time(spec: parts.FormulaInTime, inputs: Sequence[Node]) -> RandomEntry:
    return AtPlaces(spec.formula, spec.variables, np.array([spec.times]))


@entry_for.register
def _components(spec: parts.Components, inputs: Sequence[Node]) -> RandomEntry:
    return _Components(sum(map(rows_of, inputs)))
