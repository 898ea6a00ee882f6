"""Brownian motion and its relatives, as Gaussian Markov paths. All are exact on their grids."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.processes import grids, parts
from rarecast_spec.formula.graph import Node
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.paths import extremes, gaussian_process  # noqa: F401 (entries)
from rarecast_workers.processes.paths.drawn_covariances import DrawnGaussMarkov
from rarecast_workers.processes.paths.gauss_markov import GaussMarkov

# The exponential is vectorised, and works in place.
_NANOSECONDS_AN_EXPONENTIAL = 1


@dataclass(frozen=True)
class Exponentiated(RandomEntry):
    """The exponential of another path."""

    inner: RandomEntry

    @property
    def numbers_per_sample(self) -> float:
        return self.inner.numbers_per_sample

    def cost(self, readers: Readers) -> float:
        return self.inner.cost(readers) + _NANOSECONDS_AN_EXPONENTIAL * self.numbers_per_sample

    def claim(self, layout: NoiseLayout) -> object:
        return self.inner.claim(layout)

    def bind(self, binding: Binding, place: object, readers: Readers) -> Floats:
        path = self.inner.bind(binding, place, readers)
        flat = path.reshape(-1)
        binding.steps.append(lambda: vector_math.exp(flat, flat))
        return path


def brownian_around(
    times: Floats, mean: Floats, covariance: Floats, construction: str
) -> RandomEntry:
    """A mean, with a row a component, plus a Brownian motion."""
    return GaussMarkov(times, mean, np.zeros(len(mean)), covariance).constructed(construction)


def _covariance(spec: grids.Gaussian) -> Floats:
    if spec.covariance:
        return np.array(spec.covariance, dtype=float)
    volatility = 1.0 if spec.volatility is None else np.array(spec.volatility, dtype=float)
    return np.diag(np.ones(spec.dimensions or 1) * volatility**2)


@entry_for.register
def _gaussian(spec: grids.Gaussian, inputs: Sequence[Node]) -> RandomEntry:
    times, covariance = np.array(spec.grid), _covariance(spec)
    components = [spec.component(row) for row in range(len(covariance))]
    mean = np.array([each.trend(times, covariance[n, n]) for n, each in enumerate(components)])
    speed = np.array([getattr(each, "speed", 0) for each in components], dtype=float)
    path = GaussMarkov(times, mean, speed, covariance, is_pinned=spec.is_pinned)
    made = path.constructed(spec.construction)
    return Exponentiated(made) if spec.is_geometric else made


@entry_for.register
def _gaussian_noise(spec: parts.GaussianNoise, inputs: Sequence[Node]) -> RandomEntry:
    times = np.array(spec.times)
    covariance = np.array(spec.covariance, dtype=float) if spec.covariance else None
    if covariance is None or not all(node.is_constant for node in inputs):
        return DrawnGaussMarkov(times, spec.dimensions, covariance, spec.is_pinned)
    mean, speed = np.zeros((spec.dimensions, times.size)), np.array([n.value for n in inputs])
    path = GaussMarkov(times, mean, speed, covariance, is_pinned=spec.is_pinned)
    return path.constructed(spec.construction)
