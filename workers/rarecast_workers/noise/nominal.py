"""Independent draws from the model's own laws, as plain Monte Carlo takes them."""

from collections.abc import Callable

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.noise import poisson, sequences, tape
from rarecast_workers.noise.source import NO_TIMES, Arrivals, MarkovKernel, Points, Source
from rarecast_workers.numerics.compiled import Floats, Ints, Scratch


class NominalSource(Source):
    """The source that samples every law directly, and stores no noise.

    Its draws are exact, save `states`, which are as good as the kernel's burn-in.
    """

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        flat = out.reshape(-1)
        return lambda: law.sample(self.stream, flat)

    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        process = poisson.PoissonArrivals(self.lanes)
        size_buffer = Scratch()

        def draw() -> Points:
            if arrivals.needs_times:
                arrival_times = process.draw(self.stream, arrivals.rate, arrivals.span)
            else:
                arrival_times = np.empty(0)
                process.count(self.stream, arrivals.rate, arrivals.span)
            sizes = size_buffer.take(int(process.offsets[-1]))
            arrivals.sizes.sample(self.stream, sizes)
            return Points(process.offsets, arrival_times, sizes)

        return draw

    def tape(self, gaps: Law, sizes: Law, slot: int) -> Callable[[Floats], Points]:
        reader = tape.TapeReader(self.lanes)
        none_stored = np.zeros(self.lanes + 1, dtype=np.int64)

        def draw(limits: Floats) -> Points:
            if not limits.any():
                return Points(none_stored, NO_TIMES, np.empty(0))
            supply = np.empty(0)
            renewals = None
            while renewals is None:
                more = np.empty(reader.gaps_wanted)
                gaps.sample(self.stream, more)
                supply = np.concatenate([supply, more])
                renewals = reader.read(none_stored, supply, limits)
            values = np.empty(renewals.arrival_times.size)
            sizes.sample(self.stream, values)
            return Points(reader.offsets, renewals.arrival_times, values)

        return draw

    def sequence(self, law: Law, rows: slice, slot: int) -> Callable[[Ints], Points]:
        buffer = Scratch()

        def draw(counts: Ints) -> Points:
            offsets = sequences.offsets_of(counts)
            values = buffer.take(int(offsets[-1]))
            law.sample(self.stream, values)
            return Points(offsets, NO_TIMES, values)

        return draw

    def states(self, walker: MarkovKernel, rows: slice, out: Floats) -> Callable[[], None]:
        return lambda: walker.burn_in(out)
