"""A variable or vector that is known by its density up to a constant.

A draw is the state of a random-walk Metropolis chain after a burn-in, so its law is exact only as
the burn-in grows, and no error bar includes that bias. The kernel is reversible, so one step of it
also serves as this entry's pCN move. It suits one mode: see `metropolis`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecast_spec.catalogue import dependence
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.capabilities import MetropolisTuning
from rarecast_workers.processes.entry import Binding, RandomEntry, Randomness, Readers, entry_for
from rarecast_workers.processes.variables import metropolis
from rarecast_workers.processes.variables.metropolis import LogDensity, MetropolisKernel
from rarecast_workers.streams import Stream

# For each dimension, a step draws a normal, shapes it, and takes its part in the log density.
_NANOSECONDS_A_STEP_AND_DIMENSION = 40


@dataclass(frozen=True, eq=False)
class Density(RandomEntry):
    """An `UnnormalisedDensity` that a formula gives."""

    target: LogDensity
    start: Floats
    # Every step of a burn-in makes several calls from Python, which the lanes share.
    least_lanes = 512

    @property
    def dimension(self) -> int:
        return self.start.size

    @property
    def numbers_per_sample(self) -> int:
        # The state, the innovation, the step made of it, and the proposal.
        return 4 * self.dimension

    def cost(self, readers: Readers) -> float:
        return self._tuning.burn_in * _NANOSECONDS_A_STEP_AND_DIMENSION * self.dimension

    def pcn_cost(self, readers: Readers) -> float:
        # One step, for which the present state's density must be computed too.
        return 2 * _NANOSECONDS_A_STEP_AND_DIMENSION * self.dimension

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.VARIABLE_DIMENSION

    def r_hat(self) -> float:
        return self._tuning.r_hat

    def claim(self, layout: NoiseLayout) -> slice:
        """Claims rows of normals, which hold the chains' states themselves."""
        return layout.claim_normals(self.dimension)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        source = binding.source
        states = aligned((self.dimension, source.lanes))
        binding.steps.append(source.states(self.chains(source.stream, self._tuning), place, states))
        return states

    def tuned(self, step: Floats | None = None) -> MetropolisTuning:
        if step is None:
            return self._tuning
        return metropolis.with_burn_in(self.target, step, self._tuning.states)

    def chains(self, stream: Stream, tuning: MetropolisTuning) -> MetropolisKernel:
        return MetropolisKernel(self.target, stream, tuning)

    @cached_property
    def _tuning(self) -> MetropolisTuning:
        return metropolis.tune(self.target, self.start)


@entry_for.register
def _density(spec: dependence.Density, inputs: Sequence[Node]) -> Density:
    start = np.zeros(int(spec.size or 1)) + np.array(spec.start, dtype=float)
    target = LogDensity(spec.formula(), *spec.cut)
    at_start = metropolis.untuned(target, start, Stream(0)).log_density(start[:, None])[0]
    if not np.isfinite(at_start):
        raise InvalidJob.at("start", "must be a point at which `log_density` is finite; move it")
    return Density(target, start)
