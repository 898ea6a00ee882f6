"""Importance sampling in the space of a model's standard normals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rarecast_workers import vector_math
from rarecast_workers.compiled import Floats, Ints, kernel
from rarecast_workers.methods.sampling import Block, Sampler, Work, from_logs, in_blocks
from rarecast_workers.methods.schedule import Schedule
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import GivenNormals, Noise
from rarecast_workers.streams import Stream

_NUMBERS_IN_CACHE = 2**16


@dataclass(frozen=True)
class Gaussian:
    """mean + scale x (a standard normal, stretched to `sds` along the orthonormal `axes`)."""

    weight: float
    mean: Floats
    scale: Floats
    axes: Floats
    sds: Floats

    @classmethod
    def round(cls, weight: float, mean: Floats, scale: float = 1.0) -> "Gaussian":
        return cls(weight, mean, np.full(mean.size, scale), np.empty((0, mean.size)), np.empty(0))


@dataclass(frozen=True)
class GaussianMixture(Sampler):
    """The weight is the standard normal density over the whole mixture's."""

    parts: Sequence[Gaussian]

    @cached_property
    def _shares(self) -> Floats:
        weights = np.array([part.weight for part in self.parts])
        return weights / weights.sum()

    @cached_property
    def _log_gain(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each part's log density over the standard one, as a quadratic in z and along its axes.

        The matrix and offset that give the coordinates along every axis; and the matrix and the
        constant that take z, z^2 and those coordinates' squares to a row a part.
        """
        means, scales = (
            np.array([getattr(p, name) for p in self.parts]) for name in ("mean", "scale")
        )
        owners = np.repeat(np.arange(len(means)), [part.sds.size for part in self.parts])
        axes = np.vstack([part.axes for part in self.parts]) / scales[owners]
        sds, precisions = np.concatenate([part.sds for part in self.parts]), scales**-2
        owned = owners == np.arange(len(means))[:, None]
        factors = np.hstack([means * precisions, (1 - precisions) / 2, owned * (1 - sds**-2) / 2])
        constants = np.log(self._shares) - owned @ np.log(sds)
        constants -= (np.log(scales) + means * means * precisions / 2).sum(axis=1)
        return axes, (axes * means[owners]).sum(axis=1)[:, None], factors, constants[:, None]

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.suited_to(problem.main, self.overhead)

    @property
    def overhead(self) -> float:
        """Counted nanoseconds a sample, besides the model's own."""
        axes, _, factors, _ = self._log_gain
        return 10 + 2 * len(factors) + factors.shape[1] / 2 + (factors.size + axes.size) / 16

    def may_miss(self, problem: Problem) -> bool:
        return True

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        return self.log_ratios(noise.normals)

    def blocks(self, problem: Problem, stream: Stream, work: Work) -> Iterator[Block]:
        program = problem.main
        for count, lanes in in_blocks(work.samples, program.lanes):
            source = GivenNormals(stream, lanes, program.layout.normals)
            evaluate = Evaluator(program, source)
            for _ in range(count):
                self.draw(stream, source.normals)
                yield Block(evaluate(), from_logs(self.log_ratios(source.normals)), evaluate)
                work.cut_short += evaluate.binding.cut_short

    def draw(self, stream: Stream, z: Floats) -> None:
        """Independent draws, sorted by the part that each came from."""
        stream.normal(z.reshape(-1))
        ends = np.cumsum(multinomial(stream, z.shape[1], self._shares)).tolist()
        for part, start, end in zip(self.parts, [0, *ends], ends, strict=False):
            _transform(z, start, end, part.mean, part.scale, part.axes, part.sds)

    def log_ratios(self, z: Floats) -> Floats:
        (axes, offsets, factors, constants), size = self._log_gain, len(z)
        ratios, most = np.empty(z.shape[1]), max(_NUMBERS_IN_CACHE // factors.shape[1], 256)
        for start in range(0, ratios.size, most):
            own = z[:, start : start + most]
            terms = np.empty((factors.shape[1], own.shape[1]))
            terms[:size] = own
            np.square(own, out=terms[size : 2 * size])
            if axes.size:
                along = np.matmul(axes, own, out=terms[2 * size :])
                along -= offsets
                along *= along
            logs = factors @ terms
            logs += constants
            np.negative(log_sum(logs), out=ratios[start : start + most])
        return ratios


def multinomial(stream: Stream, count: int, shares: Floats) -> list[int]:
    if shares.size == 1:
        return [count]
    counts = np.zeros(shares.size, dtype=np.int64)
    for start in range(0, count, 2**14):
        _count_below(stream.uniform(np.empty(min(count - start, 2**14))), np.cumsum(shares), counts)
    return np.diff([0, *counts[:-1], count]).tolist()


def log_sum(logs: Floats) -> Floats:
    """log of the sum of exp over the rows, which it overwrites."""
    if len(logs) == 1:
        return logs[0]
    top = np.clip(logs.max(axis=0), -1e300, 1e300)
    logs -= top
    vector_math.exp(logs.reshape(-1), logs.reshape(-1))
    total = logs.sum(axis=0)
    vector_math.log(total, total)
    return total + top


@kernel
def _count_below(uniforms: Floats, cuts: Floats, counts: Ints) -> None:
    for k in range(cuts.size):
        below, cut = 0, cuts[k]
        for i in range(uniforms.size):
            below += uniforms[i] < cut
        counts[k] += below


@kernel
def _transform(
    z: Floats, start: int, end: int, mean: Floats, scale: Floats, axes: Floats, sds: Floats
) -> None:
    along = np.empty(end - start)
    for axis in range(sds.size):
        along[:] = 0
        for row in range(mean.size):
            values, weight = z[row, start:end], axes[axis, row]
            for i in range(along.size):
                along[i] += weight * values[i]
        for row in range(mean.size):
            values, weight = z[row, start:end], axes[axis, row] * (sds[axis] - 1)
            for i in range(along.size):
                values[i] += weight * along[i]
    for row in range(mean.size):
        values, centre, factor = z[row, start:end], mean[row], scale[row]
        for i in range(along.size):
            values[i] = centre + factor * values[i]
