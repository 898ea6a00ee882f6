"""Random walks, S[n] = start + X[1] + ... + X[n], on a line and in space. They are exact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.dependence import MultivariateNormal
from rarecast_spec.catalogue.processes import drawn_walks, walks
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node, rows_of
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.capabilities import (
    FixedDraws,
    IidInput,
    RandomWalkMaximum,
    StepTerm,
    Summands,
)
from rarecast_workers.processes.entry import Binding, RandomEntry, Randomness, Readers, entry_for
from rarecast_workers.processes.partial_sums import accumulate
from rarecast_workers.processes.paths.gaussian import GaussianVector, multivariate_normal


@dataclass(frozen=True)
class RandomWalk(RandomEntry):
    """A walk on the line.

    With no `steps` it runs for ever and cannot be drawn. Only its extremes can then be read, by a
    method that asks for its `random_walk_maximum`, and it must drift away from them.
    """

    increment: Law
    start: float
    steps: int | None

    @property
    def numbers_per_sample(self) -> int:
        return self.steps or 1

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.NORMALS if self.steps else Randomness.INFINITE_HORIZON

    def check(self, readers: Readers) -> None:
        if self.steps:
            return
        for reader in readers:
            maximum = self.random_walk_maximum(reader)
            if maximum and not maximum.drifts_down():
                way, name = ("down", "max") if maximum.sign > 0 else ("up", "min")
                raise InvalidJob.at(
                    "increment",
                    f"does not drift {way}ward, so the walk is certain to pass every level and its "
                    f"{name} is infinite; give it `steps`",
                )

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.steps or 0)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        path = binding.variates(self.increment, place)
        binding.steps.append(lambda: accumulate(self.start, path))
        return path

    def iid_inputs(self, place: slice) -> dict[str, IidInput]:
        return {"increment": FixedDraws(self.increment, place)}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        if reader.op != "entry" or is_shaped:
            return None
        # An increment is in every point from its own on.
        factors = weights[::-1].cumsum()[::-1]
        return Summands(factors, self.start * float(weights.sum()))

    def random_walk_maximum(self, reader: Node) -> RandomWalkMaximum | None:
        name = reader.functional.name if reader.functional else reader.op
        sign = {"max": 1.0, "min": -1.0}.get(name)
        if sign is None:
            return None
        jump = StepTerm("increment", self.increment, sign)
        return RandomWalkMaximum(
            jump, None, self.start, sign, self.steps or math.inf, counts_start=False
        )


@dataclass(frozen=True)
class WalkInSpace(RandomEntry):
    """A walk whose increment is a vector: independent draws of one law, or a Gaussian vector."""

    increment: Law | GaussianVector
    start: Floats
    steps: int

    @property
    def numbers_per_sample(self) -> int:
        return 2 * self.start.size * self.steps

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.start.size * self.steps)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        increment = self.increment
        if isinstance(increment, GaussianVector):
            draws = binding.normals(place)
        else:
            draws = binding.variates(increment, place)
        by_component = draws.reshape(self.start.size, -1)
        paths = draws.reshape(self.start.size, self.steps, -1)

        def step() -> None:
            if isinstance(increment, GaussianVector):
                by_component[:] = increment.root @ by_component + increment.mean[:, None]
            for start, path in zip(self.start.tolist(), paths, strict=True):
                accumulate(start, path)

        binding.steps.append(step)
        return draws

    def iid_inputs(self, place: slice) -> dict[str, IidInput]:
        if isinstance(self.increment, GaussianVector):
            return {}
        return {"increment": FixedDraws(self.increment, place)}


@dataclass(frozen=True)
class Stacked(RandomEntry):
    """A path in several dimensions whose components are its inputs."""

    numbers: int

    @property
    def numbers_per_sample(self) -> int:
        return self.numbers

    def claim(self, layout: NoiseLayout) -> None:
        return None

    def bind(self, binding: Binding, place: None, readers: Readers) -> Floats:
        components, paths = binding.inputs, aligned((self.numbers, binding.source.lanes))
        binding.steps.append(lambda: np.concatenate(components, out=paths))
        return paths


@entry_for.register
def _stacked(spec: drawn_walks.Stacked, inputs: Sequence[Node]) -> Stacked:
    return Stacked(sum(map(rows_of, inputs)))


@entry_for.register
def _random_walk(spec: walks.RandomWalk, inputs: Sequence[Node]) -> RandomEntry:
    start = np.zeros(spec.dimensions or 1) + np.array(spec.start, dtype=float)
    if isinstance(spec.increment, MultivariateNormal):
        return WalkInSpace(multivariate_normal(spec.increment, ()), start, spec.steps or 0)
    increment = law_for(spec.increment, "increment")
    if spec.dimensions:
        return WalkInSpace(increment, start, spec.steps or 0)
    return RandomWalk(increment, float(start[0]), spec.steps)
