"""Gaussian paths whose covariance differs from lane to lane, so that each lane needs its own root.

The root is Cholesky's, so the normals act in order, whatever `construction` says. A matrix that is
no covariance makes its lane NaN.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers
from rarecast_workers.processes.paths.drawn import AtPlaces

# Each variance is raised by this share, more than the factorisation's rounding can take from it.
# So a singular matrix has a root too, with no pivoting.
_RIDGE = 1e-12
# As for a constant matrix, on the scale of correlations.
_ASYMMETRY = 1e-9
# Steps that differ by no more than rounding share one root.
_SAME_SPAN = 1e-11
# The lanes are side by side in vector registers.
_PRODUCTS_A_NANOSECOND = 2


@dataclass(frozen=True)
class DrawnGaussMarkov(RandomEntry):
    """The solution of dX = -speed X dt + dB from 0, with the inputs of a `GaussianNoise`."""

    times: Floats
    dimensions: int
    covariance: Floats | None
    is_pinned: bool

    @property
    def numbers_per_sample(self) -> int:
        return 2 * self.dimensions * (self.times.size + self.dimensions)

    def cost(self, readers: Readers) -> float:
        products = self.dimensions**2 * (self.times.size + self.dimensions)
        return super().cost(readers) + products / _PRODUCTS_A_NANOSECOND

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.dimensions * self.times.size)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        size, inputs, z = self.dimensions, binding.inputs, binding.normals(place)
        numbers = aligned((size + size**2, z.shape[1]))
        speed, covariance = numbers[:size], numbers[size:].reshape(size, size, -1)
        if self.covariance is not None:
            covariance[:] = self.covariance[:, :, None]
        path = aligned((size, self.times.size, z.shape[1]))
        spans = np.diff(self.times, prepend=0)

        def step() -> None:
            np.concatenate(inputs, out=numbers[: len(inputs)])
            _advance(spans, speed, covariance, z, path)
            if self.is_pinned:
                path[:] -= (self.times / self.times[-1])[:, None] * path[:, -1:]

        binding.steps.append(step)
        return path.reshape(z.shape)


@dataclass(frozen=True)
class DrawnField(RandomEntry):
    """A Gaussian vector of mean 0, whose covariance a formula gives at each pair of places."""

    covariance: AtPlaces
    size: int

    @property
    def numbers_per_sample(self) -> int:
        return self.covariance.numbers_per_sample + 2 * self.size

    def cost(self, readers: Readers) -> float:
        return self.covariance.cost(readers) + self.size**3 / 6 / _PRODUCTS_A_NANOSECOND

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.size)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        z = binding.normals(place)
        matrix = self.covariance.bind(binding, None, readers).reshape(self.size, self.size, -1)
        out = aligned(z.shape)

        def step() -> None:
            _factorise(matrix)
            _multiply(matrix, z, out)

        binding.steps.append(step)
        return out


@kernel
def _factorise(matrix: Floats) -> None:
    """Turns each lane's lower triangle into its root, or else its first column into NaN."""
    size, _, lanes = matrix.shape
    spoilt = np.zeros(lanes)
    for i in range(size):
        for j in range(i):
            for lane in range(lanes):
                allowed = _ASYMMETRY**2 * matrix[i, i, lane] * matrix[j, j, lane]
                is_symmetric = (matrix[i, j, lane] - matrix[j, i, lane]) ** 2 <= allowed
                spoilt[lane] += 0.0 if is_symmetric else math.nan
    for i in range(size):
        matrix[i, i] *= 1 + _RIDGE
        for j in range(i + 1):
            item, pivot = matrix[i, j], matrix[j, j]
            for k in range(j):
                first, second = matrix[i, k], matrix[j, k]
                for lane in range(lanes):
                    item[lane] -= first[lane] * second[lane]
            if j < i:
                for lane in range(lanes):
                    item[lane] = item[lane] / pivot[lane] if item[lane] else 0.0
        for lane in range(lanes):
            matrix[i, i, lane] = math.sqrt(matrix[i, i, lane])
            spoilt[lane] += 0 * matrix[i, i, lane]
    for i in range(size):
        matrix[i, 0] += spoilt


@kernel
def _multiply(root: Floats, z: Floats, out: Floats) -> None:
    for i in range(len(root)):
        row = out[i]
        row[:] = 0
        for j in range(i + 1):
            weight, normal = root[i, j], z[j]
            for lane in range(row.size):
                row[lane] += weight[lane] * normal[lane]


@kernel
def _advance(spans: Floats, speed: Floats, covariance: Floats, z: Floats, path: Floats) -> None:
    """Takes the exact steps of `gauss_markov`, whose D is `decay` and whose G has the `root`."""
    size, lanes = speed.shape
    root, decay, gained = covariance.copy(), np.empty((size, lanes)), np.empty((size, lanes))
    # G may be a covariance where B's is none, so that is tried too.
    _factorise(root)
    spoilt, span = 0 * root[0, 0], 0.0
    for step in range(spans.size):
        if abs(spans[step] - span) > _SAME_SPAN * span:
            span = spans[step]
            for i in range(size):
                for lane in range(lanes):
                    decay[i, lane] = math.exp(-speed[i, lane] * span)
                    for j in range(i + 1):
                        both = speed[i, lane] + speed[j, lane]
                        length = -math.expm1(-both * span) / both if both else span
                        root[i, j, lane] = covariance[i, j, lane] * length + spoilt[lane]
                        root[j, i, lane] = root[i, j, lane]
            _factorise(root)
        _multiply(root, z[step * size :], gained)
        for i in range(size):
            for lane in range(lanes):
                kept = decay[i, lane] * path[i, step - 1, lane] if step else 0.0
                path[i, step, lane] = kept + gained[i, lane]
