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
    def _log_heights(self) -> list[float]:
        volumes = [np.log(part.scale).sum() + np.log(part.sds).sum() for part in self.parts]
        return (np.log(self._shares) - volumes).tolist()

    def schedule(self, problem: Problem) -> Schedule:
        passes = sum(1 + part.sds.size for part in self.parts)
        overhead = 8 + 2 * len(self.parts) + self.parts[0].mean.size * (1 + passes / 4)
        return Schedule.suited_to(problem.main, overhead)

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
        logs = np.empty((len(self.parts), z.shape[1]))
        for part, height, row in zip(self.parts, self._log_heights, logs, strict=True):
            _log_gain(z, height, part.mean, part.scale, part.axes, part.sds, row)
        return -log_sum(logs)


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


@kernel
def _log_gain(
    z: Floats, height: float, mean: Floats, scale: Floats, axes: Floats, sds: Floats, out: Floats
) -> None:
    """log of one part's share times its density, over the standard normal density."""
    out[:] = height
    for row in range(mean.size):
        values, centre, shrink = z[row], mean[row], 1 / scale[row]
        for i in range(out.size):
            own = (values[i] - centre) * shrink
            out[i] += 0.5 * (values[i] - own) * (values[i] + own)
    along = np.empty(out.size)
    for axis in range(sds.size):
        along[:] = 0
        for row in range(mean.size):
            values, centre, weight = z[row], mean[row], axes[axis, row] / scale[row]
            for i in range(out.size):
                along[i] += weight * (values[i] - centre)
        gain = 0.5 * (1 - 1 / sds[axis] ** 2)
        for i in range(out.size):
            out[i] += gain * along[i] * along[i]
