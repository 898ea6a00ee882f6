"""A mixture proposal for a recurrence with `until`, whose weight stops when its path does.

A component shifts and scales the normal behind each draw, alike at every step. If a path stops at
step n, nothing reads the later normals, and they are left out of its likelihood ratio:

    1 / w = sum_k p_k prod_{t <= n} q_k(z_t) / phi(z_t).

That is unbiased because n is a stopping time, as in Siegmund's algorithm. A ratio over all the
steps would have a variance that grows exponentially with those that are left.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.shapes import times_of
from rarecast_workers.model import Evaluator, Problem, Program
from rarecast_workers.noise import GivenNormals, Noise
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, from_logs, in_blocks
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.streams import Stream

# To move a normal, and add it and its square to their sums.
_NANOSECONDS_A_NORMAL = 2


class Moments(NamedTuple):
    """Of the normals that samples read, with a row for each group and a column a sample."""

    counts: Floats
    sums: Floats
    squares: Floats


@dataclass(frozen=True)
class StoppedNoise:
    """A model's normals in groups: each draw of its one such recurrence, and each other normal."""

    program: Program
    """It gives the problem's outputs, and then the steps that the path took."""
    rows: slice
    """Those of the recurrence: all the steps of one draw, and then those of the next."""
    steps: int

    @classmethod
    def of(cls, problem: Problem) -> "StoppedNoise | None":
        steps_taken = problem.graph.steps_taken
        drawn = [entry for entry, rows in problem.main.normals.items() if rows.stop > rows.start]
        stopping = [entry for entry in drawn if entry in steps_taken]
        if len(stopping) != 1:
            return None
        (entry,) = stopping
        program = problem.program(*problem.outputs, steps_taken[entry])
        return cls(program, program.normals[entry], len(times_of(entry.shape) or ()))

    @property
    def other_normals(self) -> int:
        return self.program.layout.normals - (self.rows.stop - self.rows.start)

    def by_row(self, of_groups: Floats) -> Floats:
        """A number for each group, repeated for each of its rows."""
        others, draws = np.split(of_groups, [self.other_normals])
        return np.insert(others, self.rows.start, np.repeat(draws, self.steps))

    def moments(self, z: Floats, steps_taken: Floats) -> Moments:
        others = np.delete(z, self.rows, axis=0)
        is_read = np.arange(self.steps)[:, None] < steps_taken
        read = z[self.rows].reshape(-1, *is_read.shape) * is_read
        return Moments(
            counts=np.vstack([np.ones_like(others), np.tile(steps_taken, (len(read), 1))]),
            sums=np.vstack([others, read.sum(axis=1)]),
            squares=np.vstack([others**2, np.einsum("dtn,dtn->dn", read, read)]),
        )

    def steps_taken_at(self, z: Floats, stream: Stream) -> Floats:
        """For given normals, a column a sample."""
        source = GivenNormals(stream, z.shape[1], len(z))
        source.normals[:] = z
        return np.nan_to_num(Evaluator(self.program, source)()[-1], nan=self.steps)


@dataclass(frozen=True)
class StoppedTilts(Sampler):
    """Equally likely components, with a row for each and a column for each group of normals."""

    shifts: Floats
    scales: Floats

    def schedule(self, problem: Problem) -> Schedule:
        return Schedule.suited_to(problem.main, _NANOSECONDS_A_NORMAL * problem.main.layout.normals)

    def may_miss(self, problem: Problem) -> bool:
        return True

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        noise = _noise_of(problem)
        shifts = np.column_stack([noise.by_row(each) for each in self.shifts])
        scales = np.column_stack([noise.by_row(each) for each in self.scales])
        for count, lanes in in_blocks(stats.samples, noise.program.lanes):
            source = GivenNormals(stream, lanes, len(shifts))
            evaluate, z = Evaluator(noise.program, source), source.normals
            for _ in range(count):
                chosen = (stream.uniform(np.empty(lanes)) * len(self.shifts)).astype(int)
                stream.normal(z.reshape(-1))
                z *= scales[:, chosen]
                z += shifts[:, chosen]
                *outputs, steps_taken = evaluate()
                moments = noise.moments(z, np.nan_to_num(steps_taken, nan=noise.steps))
                yield Block(outputs, from_logs(self.log_ratios(moments)), evaluate)

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        stopped, z = _noise_of(problem), noise.normals
        return self.log_ratios(stopped.moments(z, stopped.steps_taken_at(z, stream)))

    def log_ratios(self, moments: Moments) -> Floats:
        """The log likelihood ratio of each sample."""
        precisions = self.scales**-2
        constants = np.log(self.scales) + self.shifts**2 * precisions / 2
        logs = (
            (1 - precisions) / 2 @ moments.squares
            + (self.shifts * precisions) @ moments.sums
            - constants @ moments.counts
        )
        return np.log(len(logs)) - log_sum_exp_of_rows(logs)


def _noise_of(problem: Problem) -> StoppedNoise:
    noise = StoppedNoise.of(problem)
    assert noise
    return noise
