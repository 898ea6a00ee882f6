"""A mixture proposal that tilts one burst of a path's steps, of a random length at a random time.

A queue, or any path that drifts back, gets far out by one run of steps that are all a little
unusual. A component draws the normals of the steps from s up to e from one other law q, so

    1 / w = sum_{s, e} p(s, e) exp(S[e] - S[s]),  S[t] = sum_{u < t} log(q(z_u) / phi(z_u)),

as in Shiryaev's statistic for a change of law. The few normals that belong to no step are shifted
in every sample. The estimate is unbiased. It fails where an event needs two bursts.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.proposals.of_normals import ProposalOfNormals
from rarecast_workers.model import Program
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

# Each length of a burst is this many times the last, and its ends are this many to a length. A
# burst is then matched to within a tenth or so.
_GROWTH_OF_LENGTHS = 1.25
_ENDS_A_LENGTH = 8
# To move a normal and add up its terms; and to gather a window's sum and take its exp.
_NANOSECONDS_A_NORMAL = 5
_NANOSECONDS_A_WINDOW = 3


@dataclass(frozen=True)
class Steps:
    """A model's normals as some draws for each of its steps, and a few others."""

    first_rows: tuple[int, ...]
    """Where the normals of each draw begin. There is one for each step."""
    count: int
    dimension: int

    @classmethod
    def of(cls, program: Program) -> "Steps":
        """Its longest runs of normals are taken for the steps."""
        claims = program.layout.claims
        count = max((rows.stop - rows.start for rows in claims), default=0)
        first_rows = tuple(rows.start for rows in claims if rows.stop - rows.start == count)
        return cls(first_rows, count, program.layout.normals)

    @property
    def rows(self) -> list[slice]:
        return [slice(first, first + self.count) for first in self.first_rows]

    @cached_property
    def other_rows(self) -> Ints:
        is_of_a_step = np.zeros(self.dimension, dtype=bool)
        for rows in self.rows:
            is_of_a_step[rows] = True
        return np.flatnonzero(~is_of_a_step)


@dataclass(frozen=True)
class Windows:
    """Runs of steps, each from its start up to its end."""

    starts: Ints
    ends: Ints

    @classmethod
    def along(cls, steps: int, shortest: float = 1) -> "Windows":
        """A grid of them, which has each length at the path's end."""
        powers = np.arange(np.log(steps / shortest) / np.log(_GROWTH_OF_LENGTHS) + 1)
        lengths = np.unique(np.ceil(steps / _GROWTH_OF_LENGTHS**powers).astype(int))
        ends = [np.arange(steps, n - 1, -max(n // _ENDS_A_LENGTH, 1)) for n in lengths]
        starts = [own - length for own, length in zip(ends, lengths, strict=True)]
        return cls(np.concatenate(starts), np.concatenate(ends))

    @property
    def lengths(self) -> Ints:
        return self.ends - self.starts

    def sums(self, values: Floats) -> Floats:
        """Those over each window, of an array with a row a step."""
        so_far = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=so_far[1:])
        return so_far[self.ends] - so_far[self.starts]

    def cover(self, shares: Floats, steps: int) -> Floats:
        """For each step, the total of the rows of `shares` whose windows hold it."""
        changes = np.zeros((steps + 1, shares.shape[1]))
        np.add.at(changes, self.starts, shares)
        np.subtract.at(changes, self.ends, shares)
        return np.maximum(np.cumsum(changes[:-1], axis=0), 0)


class SplitNormal(NamedTuple):
    """Halves of two normal laws that meet at one mode. A skewed law's tilt is near one of these."""

    mode: float
    lower_sd: float = 1.0
    upper_sd: float = 1.0

    def draws(self, count: int, stream: Stream) -> Floats:
        is_lower = stream.uniform(np.empty(count)) * (self.lower_sd + self.upper_sd) < self.lower_sd
        sizes = np.abs(stream.normal(np.empty(count)))
        return self.mode + sizes * np.where(is_lower, -self.lower_sd, self.upper_sd)

    def log_density_ratios(self, z: Floats) -> Floats:
        """log(q(z) / phi(z))."""
        gaps = z - self.mode
        # Of the two quotients, this picks the one on the gap's own side, with no branch.
        pick = np.maximum if self.lower_sd > self.upper_sd else np.minimum
        scaled = pick(gaps / self.lower_sd, gaps / self.upper_sd)
        return (z - scaled) * (z + scaled) / 2 - math.log((self.lower_sd + self.upper_sd) / 2)


@dataclass(frozen=True)
class Bursts(ProposalOfNormals):
    """The proposal."""

    steps: Steps
    windows: Windows
    chances: Floats
    """Of each window."""
    laws: tuple[SplitNormal, ...]
    """For each draw of a step, that of its normal within a burst."""
    other_shifts: Floats

    @property
    def overhead(self) -> float:
        normals = _NANOSECONDS_A_NORMAL * self.steps.dimension
        return normals + _NANOSECONDS_A_WINDOW * self.chances.size

    def draw(self, stream: Stream, z: Floats) -> None:
        stream.normal(z.reshape(-1))
        chosen = in_proportion(self.chances, z.shape[1], stream)
        times = np.arange(self.steps.count)[:, None]
        is_in_burst = (self.windows.starts[chosen] <= times) & (times < self.windows.ends[chosen])
        count = np.count_nonzero(is_in_burst)
        for rows, law in zip(self.steps.rows, self.laws, strict=True):
            z[rows][is_in_burst] = law.draws(int(count), stream)
        z[self.steps.other_rows] += self.other_shifts[:, None]

    def log_ratios(self, z: Floats) -> Floats:
        shifts = self.other_shifts
        of_the_others = shifts @ z[self.steps.other_rows] - shifts @ shifts / 2
        return -log_sum_exp_of_rows(self.log_terms(z)) - of_the_others

    def log_terms(self, z: Floats) -> Floats:
        """log p(s, e) + S[e] - S[s], with a row for each window."""
        by_draw = zip(self.steps.rows, self.laws, strict=True)
        of_steps = reduce(np.add, (law.log_density_ratios(z[rows]) for rows, law in by_draw))
        terms = self.windows.sums(of_steps)
        terms += np.log(self.chances)[:, None]
        return terms
