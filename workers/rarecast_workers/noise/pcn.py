"""The preconditioned Crank-Nicolson (pCN) proposal, for every kind of noise.

A value of any law is the quantile at a standard normal z, and the proposal is

    z' = correlation * z + sqrt(1 - correlation^2) * innovation,

with an independent standard normal innovation (Cotter, Roberts, Stuart and White 2013, "MCMC
methods for functions"). The pair (z, z') is bivariate normal with equal variances, so it has the
same law as (z', z): the move is reversible for the model's own law, in any dimension. Metropolis's
rule for that law given an event is therefore "accept if still inside", with no density to compute.

Poisson points move by the "shaker" of Gobet and Liu ("Rare event simulation using reversible
shaking transformations"): keep each point with probability `correlation`, and add an independent
process of rate (1 - correlation) * rate. See `poisson.shake`. Kinds of noise move independently, so
their joint move is reversible too.

The move adds no bias, but it is local: near a correlation of 1, a chain seldom crosses between
separate regions of an event.
"""

import math
from collections.abc import Callable

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.noise import poisson, tape
from rarecast_workers.noise.source import NO_TIMES, Arrivals, MarkovKernel, Points, Source
from rarecast_workers.noise.state import Noise, NoiseLayout
from rarecast_workers.numerics.compiled import Floats, Ints, Scratch, kernel
from rarecast_workers.streams import Stream


def pcn_step(old: Floats, innovations: Floats, correlation: float | Floats) -> Floats:
    """The pCN proposal from the standard normals `old`, as a new array.

    `correlation` broadcasts, so each chain may have its own.
    """
    return correlation * old + np.sqrt(1 - correlation * correlation) * innovations


@kernel
def _pcn_step_in_place(old: Floats, innovations: Floats, correlation: float) -> None:
    """`pcn_step` for the hot loop: it overwrites the first `old.size` innovations."""
    innovation_sd = math.sqrt(1 - correlation * correlation)
    for i in range(old.size):
        innovations[i] = correlation * old[i] + innovation_sd * innovations[i]


class PcnProposal(Source):
    """The source that supplies a pCN move of `current`, and stores that move in `proposal`.

    The caller accepts a lane by copying it from `proposal` to `current`. At a `correlation` of 0
    the proposal is an independent draw (save for `states`), and at 1 it repeats `current`.
    """

    def __init__(self, stream: Stream, lanes: int, layout: NoiseLayout) -> None:
        super().__init__(stream, lanes)
        self.current = Noise(layout, lanes)
        self.proposal = Noise(layout, lanes)
        self.correlation = 0.0

    @property
    def latest_normals(self) -> Floats:
        return self.proposal.normals

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        old = self.current.normals[rows].reshape(-1)
        new = self.proposal.normals[rows].reshape(-1)
        flat = out.reshape(-1)

        def propose() -> None:
            _pcn_step_in_place(old, self.stream.normal(new), self.correlation)
            law.from_normal(new, flat)

        return propose

    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        old, new = self.current.lists[slot], self.proposal.lists[slot]
        fresh = poisson.PoissonArrivals(self.lanes)
        offsets = np.zeros(self.lanes + 1, dtype=np.int64)
        new.starts = offsets[:-1]
        uniforms, normals, arrival_times, marks, sizes = (Scratch() for _ in range(5))
        rate, span = arrivals.rate, arrivals.span
        smallest_size, largest_size = arrivals.sizes.support

        def propose() -> Points:
            correlation = self.correlation
            fresh_times = fresh.draw(self.stream, (1 - correlation) * rate, span)
            old_count = _total(old.counts)
            capacity = old_count + fresh_times.size
            new.arrival_times = arrival_times.take(capacity)
            new.marks = marks.take(capacity)
            innovations = normals.take(capacity)
            if smallest_size < largest_size:
                self.stream.normal(innovations)
            else:
                # Jumps of one fixed size never read their marks.
                innovations.fill(0)
            new.longest = poisson.shake(
                *old.arrays(),
                fresh.offsets,
                fresh_times,
                self.stream.uniform(uniforms.take(old_count)),
                innovations,
                correlation,
                poisson.date_step(correlation, rate * span, span) if arrivals.needs_times else 0.0,
                span,
                offsets,
                new.counts,
                new.arrival_times,
                new.marks,
            )
            new_count = int(offsets[-1])
            values = sizes.take(new_count)
            arrivals.sizes.from_normal(new.marks[:new_count], values)
            return Points(offsets, new.arrival_times[:new_count], values)

        return propose

    def tape(self, gaps: Law, sizes: Law, slot: int) -> Callable[[Floats], Points]:
        """A pCN move of the normals behind each gap and each size.

        The slot's `arrival_times` hold the gaps' normals, and its `marks` the sizes'. A lane stores
        one pair more than it has points: the one whose gap passed the limit.
        """
        old, new = self.current.lists[slot], self.proposal.lists[slot]
        reader = tape.TapeReader(self.lanes)
        stored_offsets = np.zeros(self.lanes + 1, dtype=np.int64)
        of_gaps, of_sizes, lengths, kept_gaps, kept_sizes, read = (Scratch() for _ in range(6))

        def moved_and_extended(stored: Floats, out: Floats) -> Floats:
            self.stream.normal(out)
            _pcn_step_of_lists(old.starts, old.counts, stored, out, self.correlation)
            return out

        def propose(limits: Floats) -> Points:
            if not limits.any():
                # What is not read need not be stored.
                new.counts, new.longest = np.zeros(self.lanes, dtype=np.int64), 0
                return Points(np.zeros_like(stored_offsets), NO_TIMES, np.empty(0))
            old.counts.cumsum(out=stored_offsets[1:])
            pairs = int(stored_offsets[-1]) + reader.gaps_wanted
            gap_normals = moved_and_extended(old.arrival_times, of_gaps.take(pairs))
            while True:
                gap_lengths = lengths.take(gap_normals.size)
                gaps.from_normal(gap_normals, gap_lengths)
                renewals = reader.read(stored_offsets, gap_lengths, limits)
                if renewals is not None:
                    break
                more = self.stream.normal(np.empty(reader.gaps_wanted))
                gap_normals = np.concatenate([gap_normals, more])
            size_normals = moved_and_extended(old.marks, of_sizes.take(gap_normals.size))

            pairs = renewals.gaps_read.size
            new.arrival_times, new.marks = kept_gaps.take(pairs), kept_sizes.take(pairs)
            values = read.take(pairs - self.lanes)
            new.longest = _keep_pairs(
                reader.offsets, renewals.gaps_read, gap_normals, size_normals, *new.arrays(), values
            )
            sizes.from_normal(values, values)
            return Points(reader.offsets, renewals.arrival_times, values)

        return propose

    def states(self, walker: MarkovKernel, rows: slice, out: Floats) -> Callable[[], None]:
        """A step of the entry's own kernel. Its rows of `normals` hold the states themselves."""
        old, new = self.current.normals[rows], self.proposal.normals[rows]
        walker.burn_in(old)

        def propose() -> None:
            new[:] = old
            walker.pcn_step(new, self.correlation)
            out[:] = new

        return propose


@kernel
def _pcn_step_of_lists(
    starts: Ints, counts: Ints, old: Floats, innovations: Floats, correlation: float
) -> None:
    """`pcn_step` of some lists. It overwrites the first innovations with them, end to end."""
    innovation_sd = math.sqrt(1 - correlation * correlation)
    first = 0
    for lane in range(counts.size):
        start = starts[lane]
        for k in range(counts[lane]):
            i = np.uint64(first + k)
            innovations[i] = (
                correlation * old[np.uint64(start + k)] + innovation_sd * innovations[i]
            )
        first += counts[lane]


@kernel
def _keep_pairs(
    offsets: Ints,
    pairs_read: Ints,
    gap_normals: Floats,
    size_normals: Floats,
    starts: Ints,
    counts: Ints,
    kept_gaps: Floats,
    kept_sizes: Floats,
    of_points: Floats,
) -> int:
    """Stores the pairs that each lane read, and lists the sizes' normals of all but its last.

    It returns the most pairs that any lane read.
    """
    longest = 0
    for lane in range(counts.size):
        first, points = offsets[lane] + lane, offsets[lane + 1] - offsets[lane]
        starts[lane], counts[lane] = first, points + 1
        longest = max(longest, points + 1)
        for k in range(points + 1):
            i = np.uint64(first + k)
            pair = np.uint64(pairs_read[i])
            kept_gaps[i], kept_sizes[i] = gap_normals[pair], size_normals[pair]
        for k in range(points):
            of_points[np.uint64(first - lane + k)] = kept_sizes[np.uint64(first + k)]
    return longest


@kernel
def _total(counts: Ints) -> int:
    """A sum without the overhead of NumPy's, which counts on a small block."""
    return int(counts.sum())
