"""Importance sampling from a Gaussian mixture, in the space of a model's standard normals.

A draw z from q = sum_k p_k q_k has the weight phi(z) / q(z), where phi is the standard normal
density. Dividing by the whole mixture, and not by the component that drew z, bounds the weight by
that of any one component over its p_k. The estimate is unbiased. Its variance is infinite if every
component has a variance below 1/2 in a direction in which the answer reaches out to infinity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.proposals.of_normals import ProposalOfNormals
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.sampling.sampler import (
    LARGEST_LOG_WEIGHT,
)
from rarecast_workers.streams import Stream

# The components' densities at a block of draws should stay in the processor's cache (512 KiB).
_NUMBERS_IN_CACHE = 2**16
# On a shorter block, calling the kernels would cost more than running them.
_FEWEST_DRAWS_A_BLOCK = 256


@dataclass(frozen=True)
class Gaussian:
    """A component: mean + scale x (a standard normal, stretched to `sds` along the `axes`)."""

    weight: float
    """Its probability in a mixture, up to a factor that all components share."""
    mean: Floats
    scale: Floats
    """A factor for each coordinate."""
    axes: Floats
    """Orthonormal directions, one a row. There may be none."""
    sds: Floats

    @classmethod
    def isotropic(cls, weight: float, mean: Floats, scale: float = 1.0) -> "Gaussian":
        """A component with the same standard deviation in every direction."""
        return cls(weight, mean, np.full(mean.size, scale), np.empty((0, mean.size)), np.empty(0))


class _Stacked(NamedTuple):
    """A mixture as arrays for a kernel: three with a row a component, three with a row an axis."""

    cumulative_probabilities: Floats
    means: Floats
    scales: Floats
    axes: Floats
    sds: Floats
    component_of_axis: Ints


class _Quadratics(NamedTuple):
    """Each component's log(p_k q_k(z) / phi(z)), which is a quadratic in z.

    `slopes` z + `constants` has a row for each component and then one for each axis. The quadratic
    is the component's row, plus `curvatures` z^2, plus its axes' rows squared times their
    `axis_curvatures`.
    """

    slopes: Floats
    constants: Floats
    curvatures: Floats
    axis_curvatures: Floats
    component_of_axis: Ints


@dataclass(frozen=True)
class GaussianMixture(ProposalOfNormals):
    """A mixture proposal for all of a model's normals. Its arrays `z` have a column a draw."""

    components: Sequence[Gaussian]

    @cached_property
    def _probabilities(self) -> Floats:
        weights = np.array([component.weight for component in self.components])
        return weights / weights.sum()

    @cached_property
    def _stacked(self) -> _Stacked:
        components = self.components
        return _Stacked(
            np.cumsum(self._probabilities),
            np.array([component.mean for component in components]),
            np.array([component.scale for component in components]),
            np.ascontiguousarray(np.vstack([component.axes for component in components])),
            np.concatenate([component.sds for component in components]),
            np.repeat(np.arange(len(components)), [component.sds.size for component in components]),
        )

    @cached_property
    def _quadratics(self) -> _Quadratics:
        _, means, scales, axes, sds, component_of_axis = self._stacked
        scaled_axes = axes / scales[component_of_axis]
        precisions = scales**-2
        log_stretches = np.bincount(component_of_axis, np.log(sds), len(means))
        constants = np.log(self._probabilities) - log_stretches
        constants -= (np.log(scales) + means * means * precisions / 2).sum(axis=1)
        axis_constants = -(scaled_axes * means[component_of_axis]).sum(axis=1)
        return _Quadratics(
            slopes=np.vstack([means * precisions, scaled_axes]),
            constants=np.concatenate([constants, axis_constants]),
            curvatures=(1 - precisions) / 2,
            axis_curvatures=(1 - sds**-2) / 2,
            component_of_axis=component_of_axis,
        )

    @property
    def overhead(self) -> float:
        """The counted nanoseconds that a sample costs, besides the model's own.

        Its terms are a fixed part, an exp for each component, the transform of each normal, and a
        dot product for each row of the quadratics.
        """
        rows, dimension = self._quadratics.slopes.shape
        return 8 + len(self.components) + dimension / 2 + rows * (0.5 + dimension / 16)

    def draw(self, stream: Stream, z: Floats) -> None:
        """Fills `z` with independent draws, sorted by the component that each came from."""
        stream.normal(z.reshape(-1))
        uniforms = stream.uniform(np.empty(z.shape[1] if len(self.components) > 1 else 0))
        _transform(z, uniforms, *self._stacked)

    def log_ratios(self, z: Floats) -> Floats:
        """The log likelihood ratios, log(phi(z) / q(z))."""
        log_ratios = np.empty(z.shape[1])
        block = max(_NUMBERS_IN_CACHE // len(self.components), _FEWEST_DRAWS_A_BLOCK)
        for start in range(0, log_ratios.size, block):
            logs = self._log_density_ratios(np.ascontiguousarray(z[:, start : start + block]))
            np.negative(log_sum_exp_of_rows(logs), out=log_ratios[start : start + block])
        return log_ratios

    def ratios(self, z: Floats) -> Floats:
        """phi(z) / q(z), with no logarithm: where q / phi overflows, this would underflow."""
        terms = self._log_density_ratios(z)
        vector_math.exp(terms.reshape(-1), terms.reshape(-1))
        return _inverse_of_sum(terms, math.exp(-LARGEST_LOG_WEIGHT))

    def _log_density_ratios(self, z: Floats) -> Floats:
        """log(p_k q_k(z) / phi(z)), with a row for each component k."""
        rows = self._quadratics.slopes @ z
        _add_squares(rows, z, *self._quadratics[1:])
        return rows[: len(self.components)]


@kernel
def _inverse_of_sum(rows: Floats, least: float) -> Floats:
    """1 / max(the sum of the rows, `least`), in place of the first row."""
    total = rows[0]
    for row in range(1, len(rows)):
        values = rows[row]
        for i in range(total.size):
            total[i] += values[i]
    for i in range(total.size):
        total[i] = 1 / (least if total[i] < least else total[i])
    return total


@kernel
def _add_squares(
    rows: Floats,
    z: Floats,
    constants: Floats,
    curvatures: Floats,
    axis_curvatures: Floats,
    component_of_axis: Ints,
) -> None:
    """Completes the `_Quadratics` in the components' `rows`, which hold their linear terms."""
    components, lanes = len(curvatures), z.shape[1]
    squared_lengths, has_lengths = np.empty(lanes), False
    for component in range(components):
        constant, common = constants[component], curvatures[component, 0]
        # Most components have one scale for all coordinates, and then the squared lengths serve.
        has_one_scale = True
        for row in range(len(z)):
            has_one_scale &= curvatures[component, row] == common
        if has_one_scale and common:
            for row in range(0 if has_lengths else len(z)):
                for i in range(lanes):
                    so_far = squared_lengths[i] if row else 0.0
                    squared_lengths[i] = so_far + z[row, i] * z[row, i]
            has_lengths = True
            for i in range(lanes):
                rows[component, i] += constant + common * squared_lengths[i]
            continue
        for i in range(lanes):
            rows[component, i] += constant
        for row in range(0 if has_one_scale else len(z)):
            curvature = curvatures[component, row]
            for i in range(lanes):
                rows[component, i] += curvature * z[row, i] * z[row, i]
    for axis in range(axis_curvatures.size):
        component, row = component_of_axis[axis], components + axis
        constant, curvature = constants[row], axis_curvatures[axis]
        for i in range(lanes):
            along = rows[row, i] + constant
            rows[component, i] += curvature * (along * along)


@kernel
def _transform(
    z: Floats,
    uniforms: Floats,
    cumulative_probabilities: Floats,
    means: Floats,
    scales: Floats,
    axes: Floats,
    sds: Floats,
    component_of_axis: Ints,
) -> None:
    """Turns standard normals into draws. Each uniform gives one column to a component."""
    along, start, axis = np.empty(z.shape[1]), 0, 0
    for component in range(len(means)):
        end = z.shape[1]
        if component < len(means) - 1:
            end, cut = 0, cumulative_probabilities[component]
            for i in range(uniforms.size):
                end += uniforms[i] < cut
        # Unsigned indices let the loops vectorise.
        first, last = np.uint64(start), np.uint64(end)
        while axis < sds.size and component_of_axis[axis] == component:
            for row in range(len(z)):
                weight = axes[axis, row]
                for i in range(first, last):
                    along[i] = (along[i] if row else 0.0) + weight * z[row, i]
            for row in range(len(z)):
                weight = axes[axis, row] * (sds[axis] - 1)
                for i in range(first, last):
                    z[row, i] += weight * along[i]
            axis += 1
        for row in range(len(z)):
            centre, factor = means[component, row], scales[component, row]
            for i in range(first, last):
                z[row, i] = centre + factor * z[row, i]
        start = end
