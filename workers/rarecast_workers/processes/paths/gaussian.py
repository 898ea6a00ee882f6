"""Gaussian vectors with any covariance, as linear maps of normals.

They are exact, and the covariance may be singular. A sample of n points costs about n^2 operations
and the root n^3, once, so a long path of a Markov process is better drawn by `gauss_markov`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.dependence import MultivariateNormal
from rarecast_spec.formula.graph import Node
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import linear_algebra
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for

# BLAS multiplies matrices with vector instructions, several products at a time.
_PRODUCTS_A_NANOSECOND = 10


@dataclass(frozen=True)
class GaussianVector(RandomEntry):
    """mean + root Z for standard normals Z, whose covariance is root root'."""

    mean: Floats
    root: Floats

    @property
    def numbers_per_sample(self) -> int:
        return sum(self.root.shape)

    def cost(self, readers: Readers) -> float:
        return super().cost(readers) + self.root.size / _PRODUCTS_A_NANOSECOND

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.root.shape[1])

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        z = binding.normals(place)
        out = aligned((self.mean.size, binding.source.lanes))

        def step() -> None:
            np.matmul(self.root, z, out=out)
            np.add(out, self.mean[:, None], out=out)

        binding.steps.append(step)
        return out


@entry_for.register
def multivariate_normal(spec: MultivariateNormal, inputs: Sequence[Node]) -> GaussianVector:
    root = linear_algebra.triangular_root(np.array(spec.covariance, dtype=float))
    return GaussianVector(np.zeros(len(root)) + np.array(spec.mean, dtype=float), root)
