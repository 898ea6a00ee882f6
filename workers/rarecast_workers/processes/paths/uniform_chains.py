"""Sequences with any marginal law F, as F^-1(U[n]) for a Markov chain U of uniforms.

Each chain starts uniform and stays so, so the sequences are exact and stationary. V[n] below are
independent uniforms, and U[1] = V[1].
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rarecast_spec.catalogue.processes import sequences
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.families.elementary import UNIT_UNIFORM
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, inlined, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.paths.drawn import DrawnSpec

# A value takes SciPy's normal quantile, one number at a time, and then the marginal's.
_NANOSECONDS_A_STEP = 40
# A uniform is kept inside (0, 1), where its normal score is finite. No double is nearer to 1.
_LEAST_UNIFORM, _GREATEST_UNIFORM = 1e-300, 1 - 2.0**-53


@dataclass(frozen=True)
class _UniformChain(RandomEntry):
    """The marginal's quantiles of a chain of uniforms."""

    spec: sequences.Tes | sequences.Minification
    marginal: Law

    @property
    def numbers_per_sample(self) -> int:
        return self.spec.steps

    def cost(self, readers: Readers) -> float:
        return _NANOSECONDS_A_STEP * self.spec.steps

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.spec.steps)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        path = binding.variates(UNIT_UNIFORM, place)
        flat, drawn = path.reshape(-1), DrawnSpec(self.spec, binding)

        def step() -> None:
            self._to_scores(drawn.spec, path)
            # A law need not know what to make of a NaN, which an invalid parameter may leave.
            if drawn.rows:
                np.nan_to_num(path, copy=False)
            self.marginal.from_normal(flat, flat)
            drawn.spoil(path)

        binding.steps.append(step)
        return path

    @abstractmethod
    def _to_scores(self, spec: Any, path: Floats) -> None:
        """Turns the independent uniforms V into the normal scores of the chain, in place."""


@dataclass(frozen=True)
class Tes(_UniformChain):
    """Melamed's TES process (1991): U[n] = (U[n - 1] + low + width V[n]) mod 1.

    If `alternating`, every second value is 1 - U[n]. A tail of U[n] past the first step is a thin
    curved sheet through the bulk of the noise, and not a region far out. No mixture of Gaussians
    fits it, so `adaptive_importance` gains little or nothing on it, where `splitting` works.
    """

    def _to_scores(self, spec: sequences.Tes, path: Floats) -> None:
        lanes = path.shape[1]
        _tes_uniforms(np.full(lanes, spec.low), np.full(lanes, spec.high - spec.low), path)
        special.ndtri(path, out=path)
        if spec.alternating:
            path[1::2] *= -1


@dataclass(frozen=True)
class Minification(_UniformChain):
    """Lewis and McKenzie's process (1991): U[n] = c min(U[n - 1], V[n] / (V[n] + c - 1)).

    The uniforms' autocorrelation at lag j is c^-j.
    """

    def _to_scores(self, spec: sequences.Minification, path: Floats) -> None:
        _minification_uniforms(np.full(path.shape[1], spec.c), path)
        special.ndtri(path, out=path)


@inlined
def _inside(uniform: float) -> float:
    return min(max(uniform, _LEAST_UNIFORM), _GREATEST_UNIFORM)


@kernel
def _tes_uniforms(low: Floats, width: Floats, path: Floats) -> None:
    for step in range(len(path)):
        for lane in range(path.shape[1]):
            value = path[step, lane]
            if step:
                value = path[step - 1, lane] + low[lane] + width[lane] * value
                value -= np.floor(value)
            path[step, lane] = _inside(value)


@kernel
def _minification_uniforms(c: Floats, path: Floats) -> None:
    for step in range(len(path)):
        for lane in range(path.shape[1]):
            value = path[step, lane]
            if step:
                value = c[lane] * min(path[step - 1, lane], value / (value + c[lane] - 1))
            path[step, lane] = _inside(value)


@entry_for.register
def _tes(spec: sequences.Tes, inputs: Sequence[Node]) -> Tes:
    return Tes(spec, law_for(spec.marginal, "marginal"))


@entry_for.register
def _minification(spec: sequences.Minification, inputs: Sequence[Node]) -> Minification:
    return Minification(spec, law_for(spec.marginal, "marginal"))
