"""Gaussian vectors with any covariance, as linear maps of normals.

They are exact, and the covariance may be singular. A sample of n points costs about n^2 operations
and the root n^3, once, so a long path of a Markov process is better drawn by `gauss_markov`.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from weakref import WeakValueDictionary

import numpy as np

from rarecast_spec.catalogue.dependence import MultivariateNormal
from rarecast_spec.formula.graph import Node
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import cancellation, linear_algebra
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for

# BLAS multiplies matrices with vector instructions, several products at a time.
_PRODUCTS_A_NANOSECOND = 10

# By the digest of its matrix, each root that is in use. A job's variants all need the same ones.
_roots: WeakValueDictionary[bytes, Floats] = WeakValueDictionary()


@dataclass(frozen=True)
class GaussianVector(RandomEntry):
    """mean + root Z for standard normals Z, whose covariance is root root'."""

    mean: Floats
    given_root: Floats | Callable[[], Floats]
    """The root or, if it is square, what finds it. That takes cubic time, so waits for a draw."""

    @classmethod
    def with_covariance(cls, mean: Floats, covariance: Callable[[], Floats]) -> "GaussianVector":
        return cls(mean, partial(_shared_root, covariance))

    @cached_property
    def root(self) -> Floats:
        return self.given_root() if callable(self.given_root) else self.given_root

    @property
    def _normals(self) -> int:
        return self.mean.size if callable(self.given_root) else self.given_root.shape[1]

    @property
    def numbers_per_sample(self) -> int:
        return self.mean.size + self._normals

    def cost(self, readers: Readers) -> float:
        return super().cost(readers) + self.mean.size * self._normals / _PRODUCTS_A_NANOSECOND

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self._normals)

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
    mean = np.zeros(len(spec.covariance)) + np.array(spec.mean, dtype=float)
    return GaussianVector.with_covariance(mean, partial(np.array, spec.covariance, dtype=float))


@cancellation.Activity("factorising a covariance matrix")
def _shared_root(covariance: Callable[[], Floats]) -> Floats:
    matrix = np.ascontiguousarray(covariance())
    key = hashlib.sha256(matrix.data).digest()
    if (root := _roots.get(key)) is None:
        with linear_algebra.one_thread():
            root = _roots[key] = linear_algebra.triangular_root(matrix)
    return root
