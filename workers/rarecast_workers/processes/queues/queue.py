"""The GI/GI/1 queue: one server, first come first served. Both of its forms are exact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.processes import walks
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import SCALAR, Node
from rarecast_spec.parsing.varying import varying_in
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure, Unchanged
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned, kernel
from rarecast_workers.processes.capabilities import (
    CyclePeak,
    FixedDraws,
    IidInput,
    RandomWalkMaximum,
    StepTerm,
    TimeToLevel,
)
from rarecast_workers.processes.durations import checked_durations, duration_law
from rarecast_workers.processes.entry import (
    Binding,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
    functional_of,
)
from rarecast_workers.processes.queues.busy_periods import BusyPeriods
from rarecast_workers.streams import Stream

# A customer is two draws and two events, whose order a processor cannot predict.
_NANOSECONDS_A_CUSTOMER = 20
# Starting a run and storing its result.
_NANOSECONDS_A_RUN = 10
# Trial runs measure the customers in one. Each may take up to the cap, so they are few.
_PROBE_RUNS = 16
# A run keeps no path, but may be long. A nominal size keeps blocks short, so they can be stopped.
_NOMINAL_NUMBERS_A_RUN = 64


@dataclass(frozen=True)
class Waits(RandomEntry):
    """The waits of the first customers, by Lindley's W[n + 1] = max(W[n] + S[n] - A[n], 0).

    The first waits 0. The law of the gaps A or of the services S is None if a sequence gives them.
    """

    gaps: Law | None
    service: Law | None
    steps: int
    drawn_laws: tuple[str, ...] = ()
    """The fields whose sequences are draws of a law with drawn parameters."""

    @property
    def numbers_per_sample(self) -> int:
        return 3 * self.steps

    def claim(self, layout: NoiseLayout) -> list[slice]:
        return [
            layout.claim_normals(self.steps - 1 if law else 0) for law in (self.gaps, self.service)
        ]

    def bind(self, binding: Binding, place: list[slice], readers: Readers) -> Floats:
        sequences = iter(binding.inputs)
        waits = aligned((self.steps, binding.source.lanes))
        gaps, service = (
            binding.variates(law, rows) if law else next(sequences)
            for law, rows in zip((self.gaps, self.service), place, strict=True)
        )
        for name, draws in (("interarrival", gaps), ("service", service)):
            if name in self.drawn_laws:
                binding.steps.append(partial(checked_durations, draws, name))
        binding.steps.append(lambda: _lindley(gaps, service, waits))
        return waits

    def iid_inputs(self, place: list[slice]) -> dict[str, IidInput]:
        feeds = zip(("interarrival", "service"), (self.gaps, self.service), place, strict=True)
        return {name: FixedDraws(law, rows) for name, law, rows in feeds if law}

    def random_walk_maximum(self, reader: Node) -> RandomWalkMaximum | None:
        """The walk behind the last wait, which is the maximum of the steps taken in reverse."""
        is_last_wait = reader.shape == SCALAR and reader.first_row == self.steps - 1
        if not (is_last_wait and self.steps > 1 and self.gaps and self.service):
            return None
        walk = Queue(self.gaps, self.service).driving_walk()
        return replace(walk, horizon=self.steps - 1, timed=False)


@kernel
def _lindley(gaps: Floats, service: Floats, waits: Floats) -> None:
    waits[0] = 0
    for row in range(1, waits.shape[0]):
        for lane in range(waits.shape[1]):
            wait = waits[row - 1, lane] + service[row - 1, lane] - gaps[row - 1, lane]
            waits[row, lane] = 0.0 if wait < 0 else wait


@dataclass(frozen=True)
class Queue(RandomEntry):
    """The queue with no last customer, which is `Regenerative`.

    `busy_peak` and `overflow_time` are simulated. `steady_wait` is the maximum of an endless walk,
    so only a method that asks for that walk can give it. All but `overflow_time` need stability.
    """

    gaps: Law
    service: Law

    @property
    def numbers_per_sample(self) -> int:
        return _NOMINAL_NUMBERS_A_RUN

    def driving_walk(self) -> RandomWalkMaximum:
        """The walk of services less gaps, whose maximum has the law of the steady wait."""
        jump = StepTerm("service", self.service, 1.0)
        gap = StepTerm("interarrival", self.gaps, -1.0)
        return RandomWalkMaximum(jump, gap, start=0.0, sign=1.0)

    def random_walk_maximum(self, reader: Node) -> RandomWalkMaximum | None:
        return self.driving_walk() if functional_of(reader).name == "steady_wait" else None

    def cycle_functional(self, reader: Node) -> CyclePeak | TimeToLevel | None:
        name, level = functional_of(reader)
        if name == "overflow_time":
            return TimeToLevel(level)
        return CyclePeak() if name == "busy_peak" else None

    def cycles(self, changes: Sequence[ChangeOfMeasure], stream: Stream) -> BusyPeriods:
        service, gaps = changes
        return BusyPeriods(gaps, service, stream)

    def randomness(self, readers: Readers) -> Randomness:
        if self.random_walk_maximum(readers[0]):
            return Randomness.INFINITE_HORIZON
        return Randomness.STOPPING_TIME

    def check(self, readers: Readers) -> None:
        if len(readers) > 1:
            raise InvalidJob.at("", "is read in several ways, which are different runs; keep one")
        needs_stability = functional_of(readers[0]).name != "overflow_time"
        if needs_stability and not self.driving_walk().drifts_down():
            raise InvalidJob.at(
                "",
                "is unstable: its mean service is not below its mean interarrival time, so it has "
                "no steady state; serve faster, or give it `steps`",
            )

    def cost(self, readers: Readers) -> float:
        periods = self._periods(Stream(0))
        _simulate(periods, readers[0], np.empty(_PROBE_RUNS))
        return _NANOSECONDS_A_CUSTOMER * periods.customers / _PROBE_RUNS + _NANOSECONDS_A_RUN

    def claim(self, layout: NoiseLayout) -> None:
        """Claims nothing: its runs draw straight from the source's stream."""

    def bind(self, binding: Binding, place: None, readers: Readers) -> dict[object, Floats]:
        periods = self._periods(binding.source.stream)
        out = aligned((1, binding.source.lanes))

        def step() -> None:
            binding.cut_short += _simulate(periods, readers[0], out[0])

        binding.steps.append(step)
        return {readers[0].functional: out}

    def _periods(self, stream: Stream) -> BusyPeriods:
        return BusyPeriods(Unchanged(self.gaps), Unchanged(self.service), stream)


def _simulate(periods: BusyPeriods, reader: Node, out: Floats) -> int:
    """Fills `out` with overflow times or with peaks, and returns how many runs were cut short."""
    level = functional_of(reader).argument
    if level:
        runs = periods.run(out.size, level, until_overflow=True)
        out[:] = runs.lengths
    else:
        runs = periods.run(out.size, math.inf)
        out[:] = runs.peaks
    return runs.cut_short


@entry_for.register
def _queue(spec: walks.Queue, inputs: Sequence[Node]) -> Waits | Queue:
    gaps, service = (
        None if any(varying_in(feed)) else duration_law(feed, name, may_be_zero=name == "service")
        for name, feed in spec.feeds.items()
    )
    if gaps and service and not spec.steps:
        return Queue(gaps, service)
    laws = {name: feed for name, feed in spec.feeds.items() if isinstance(feed, Distribution)}
    return Waits(gaps, service, spec.steps or 0, tuple(name for name in laws if laws[name].varying))
