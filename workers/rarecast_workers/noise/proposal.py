"""Sources for importance sampling, which draw from something other than the model's own laws.

A likelihood ratio is always the nominal density over the proposal's, so it is the sample's weight.
Weighted samples are unbiased wherever the proposal can draw what the nominal law can.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure, Unchanged
from rarecast_workers.noise import poisson, sequences
from rarecast_workers.noise.nominal import NominalSource
from rarecast_workers.noise.pcn import PcnProposal
from rarecast_workers.noise.source import NO_TIMES, Arrivals, MarkovKernel, Points, Source
from rarecast_workers.noise.state import Noise, NoiseLayout
from rarecast_workers.numerics.compiled import Floats, Ints, Scratch, aligned, kernel
from rarecast_workers.streams import Stream


class GivenNormals(NominalSource):
    """The source whose `normals` a method fills before each block. Other noise is drawn afresh."""

    def __init__(self, stream: Stream, lanes: int, count: int) -> None:
        super().__init__(stream, lanes)
        self.normals = aligned((count, lanes))

    @property
    def latest_normals(self) -> Floats:
        return self.normals

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        z = self.normals[rows].reshape(-1)
        flat = out.reshape(-1)
        return lambda: law.from_normal(z, flat)

    def sequence(self, law: Law, rows: slice, slot: int) -> Callable[[Ints], Points]:
        return Source.sequence(self, law, rows, slot)


@dataclass
class ModelProposal:
    """A change of measure for a whole model. Whatever it does not list keeps its nominal law."""

    rows: dict[int, list[tuple[slice, ChangeOfMeasure]]] = field(default_factory=dict)
    """The changes of each i.i.d. input, by its first row in the layout.

    Each applies to a slice of the input's rows, counted from 0, and the slices cover the input.
    """
    rates: dict[int, float] = field(default_factory=dict)
    """The new rate of each Poisson process, by its slot."""
    sizes: dict[int, ChangeOfMeasure] = field(default_factory=dict)
    """The change of the law of each Poisson process's sizes or sequence's items, by its slot."""

    def add_log_ratios(
        self,
        arrivals: Arrivals,
        slot: int,
        points: Points,
        out: Floats,
        size_log_ratios: Floats | None = None,
    ) -> None:
        """Adds to `out` the log likelihood ratio of each lane's marked Poisson process.

        For N points that is (new rate - rate) span + N log(rate / new rate), plus the sum of the
        sizes' log ratios, which are computed unless given.
        """
        if size_log_ratios is None:
            change = self.sizes.get(slot, Unchanged(arrivals.sizes))
            size_log_ratios = change.log_ratio(points.sizes)
        new_rate = self.rates.get(slot, arrivals.rate)
        per_point = math.log(arrivals.rate / new_rate) if arrivals.rate else -math.inf
        per_lane = (new_rate - arrivals.rate) * arrivals.span
        _add_by_lane(points.offsets, size_log_ratios, per_point, per_lane, out)

    def add_log_ratios_of_items(self, slot: int, items: Points, out: Floats) -> None:
        """Adds to `out` the log likelihood ratio of each lane's part of a sequence."""
        if slot in self.sizes:
            _add_by_lane(items.offsets, self.sizes[slot].log_ratio(items.sizes), 0.0, 0.0, out)


class ProposalSource(NominalSource):
    """The source that draws under `changes`, and adds up each lane's log likelihood ratio.

    That goes to row 0 of `log_ratios`, which the caller zeroes before each block. The later rows
    get the ratios that the same draws would have under each of `others`, as a mixture of proposals
    needs. Each of `others` must change all the rows of an input alike.
    """

    def __init__(
        self,
        stream: Stream,
        lanes: int,
        changes: ModelProposal,
        others: Sequence[ModelProposal] = (),
    ) -> None:
        super().__init__(stream, lanes)
        self.log_ratios = np.zeros((1 + len(others), lanes))
        self._proposal = changes
        self._others = others

    def share_as_extreme(self, lane: int) -> float:
        """The model's draws with a likelihood ratio below w have a probability below w."""
        return math.exp(min(self.log_ratios[0, lane], 0.0))

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        draw_nominal = super().variates(law, rows, out)
        if not out.size:
            # An input with no rows shares its first row with the next, whose changes are not its.
            return draw_nominal
        changes = self._proposal.rows.get(rows.start)
        log_ratios = aligned(out.shape)
        flat = out.reshape(-1)
        other_changes = {}
        for row, other in enumerate(self._others, 1):
            if rows.start in other.rows:
                _, other_changes[row] = other.rows[rows.start][0]

        def draw() -> None:
            if changes:
                for part, change in changes:
                    change.draw(self.stream, out[part].reshape(-1), log_ratios[part].reshape(-1))
                self.log_ratios[0] += log_ratios.sum(axis=0)
            else:
                draw_nominal()
            for row, change in other_changes.items():
                self.log_ratios[row] += change.log_ratio(flat).reshape(out.shape).sum(axis=0)

        return draw

    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        new_rate = self._proposal.rates.get(slot, arrivals.rate)
        change = self._proposal.sizes.get(slot, Unchanged(arrivals.sizes))
        process = poisson.PoissonArrivals(self.lanes)
        size_buffer, ratio_buffer = Scratch(), Scratch()

        def draw() -> Points:
            arrival_times = process.draw(self.stream, new_rate, arrivals.span)
            sizes = size_buffer.take(arrival_times.size)
            size_log_ratios = ratio_buffer.take(arrival_times.size)
            change.draw(self.stream, sizes, size_log_ratios)
            points = Points(process.offsets, arrival_times, sizes)
            self._proposal.add_log_ratios(
                arrivals, slot, points, self.log_ratios[0], size_log_ratios
            )
            for row, other in zip(self.log_ratios[1:], self._others, strict=True):
                other.add_log_ratios(arrivals, slot, points, row)
            return points

        return draw

    def sequence(self, law: Law, rows: slice, slot: int) -> Callable[[Ints], Points]:
        change = self._proposal.sizes.get(slot, Unchanged(law))
        value_buffer, ratio_buffer = Scratch(), Scratch()

        def draw(counts: Ints) -> Points:
            offsets = sequences.offsets_of(counts)
            values, log_ratios = (b.take(int(offsets[-1])) for b in (value_buffer, ratio_buffer))
            change.draw(self.stream, values, log_ratios)
            _add_by_lane(offsets, log_ratios, 0.0, 0.0, self.log_ratios[0])
            items = Points(offsets, NO_TIMES, values)
            for row, other in zip(self.log_ratios[1:], self._others, strict=True):
                other.add_log_ratios_of_items(slot, items, row)
            return items

        return draw


class LikelihoodRatioReplay(PcnProposal):
    """The source that repeats `noise`, and adds up its log likelihood ratio under each proposal.

    `log_ratios` has a row for each of `changes`. Repeating is a pCN move with a correlation of 1.
    """

    def __init__(
        self, stream: Stream, layout: NoiseLayout, noise: Noise, changes: Sequence[ModelProposal]
    ) -> None:
        super().__init__(stream, noise.normals.shape[1], layout)
        self.log_ratios = np.zeros((len(changes), self.lanes))
        self.correlation = 1.0
        self._noise = noise
        self._proposals = changes
        self._restore()

    def _restore(self) -> None:
        every_lane = np.arange(self.lanes)
        self.current.copy_lanes(self._noise, every_lane, every_lane)

    def states(self, walker: MarkovKernel, rows: slice, out: Floats) -> Callable[[], None]:
        repeat = super().states(walker, rows, out)
        # Making that step burns in new states over the given ones.
        self._restore()
        return repeat

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        repeat = super().variates(law, rows, out)
        if not out.size:
            return repeat

        def weigh() -> None:
            repeat()
            for row, proposal in zip(self.log_ratios, self._proposals, strict=True):
                for part, change in proposal.rows.get(rows.start, ()):
                    row += change.log_ratio(out[part].ravel()).reshape(-1, self.lanes).sum(axis=0)

        return weigh

    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        repeat = super().points(arrivals, slot)

        def weigh() -> Points:
            points = repeat()
            for row, proposal in zip(self.log_ratios, self._proposals, strict=True):
                proposal.add_log_ratios(arrivals, slot, points, row)
            return points

        return weigh

    def sequence(self, law: Law, rows: slice, slot: int) -> Callable[[Ints], Points]:
        repeat = super().sequence(law, rows, slot)

        def weigh(counts: Ints) -> Points:
            items = repeat(counts)
            for row, proposal in zip(self.log_ratios, self._proposals, strict=True):
                proposal.add_log_ratios_of_items(slot, items, row)
            return items

        return weigh


@kernel
def _add_by_lane(
    offsets: Ints, terms: Floats, per_point: float, per_lane: float, out: Floats
) -> None:
    for lane in range(out.size):
        total = per_lane
        for i in range(offsets[lane], offsets[lane + 1]):
            total += terms[np.uint64(i)] + per_point
        out[lane] += total
