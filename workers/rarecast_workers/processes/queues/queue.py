"""A queue with no last customer: its long run, its busy periods and its time to overflow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.processes import walks
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_spec.parsing.varying import varying_in
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure, Unchanged
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, Ints, aligned
from rarecast_workers.processes.capabilities import (
    Course,
    CyclePeak,
    RandomWalkMaximum,
    Reading,
    TimeToLevel,
    WayUp,
)
from rarecast_workers.processes.durations import duration_law
from rarecast_workers.processes.entry import (
    MOST_CUSTOMERS,
    Binding,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
    functional_of,
)
from rarecast_workers.processes.queues import replay
from rarecast_workers.processes.queues.busy_periods import BusyPeriods
from rarecast_workers.processes.queues.split_paths import QueuePaths
from rarecast_workers.processes.queues.station import Station
from rarecast_workers.processes.queues.waits import Waits
from rarecast_workers.streams import Stream

# Starting a run and storing its result.
_NANOSECONDS_A_RUN = 10
# Trial runs measure the customers in one. Each may take up to the cap, so they are few.
_PROBE_RUNS = 16
# A run keeps no path, but may be long. A nominal size keeps blocks short, so they can be stopped.
_NOMINAL_NUMBERS_A_RUN = 64

_READINGS = {
    "steady_wait": Reading.WAIT,
    "steady_count": Reading.COUNT,
    "busy_peak": Reading.PEAK,
    "overflow_time": Reading.TIME,
}

PlainRuns = Callable[[Floats], tuple[float, int]]
"""Fills an array with peaks or overflow times. Gives the customers, and the runs cut short."""


@dataclass(frozen=True)
class Queue(RandomEntry):
    """Any queue, which `HasExcursions`.

    `busy_peak` and `overflow_time` can be drawn. The long run has no end, so only a method that
    asks for a capability can read it. All but `overflow_time` need stability.
    """

    station: Station

    # A customer is two draws and two events, whose order a processor cannot predict, and a heap.
    _nanoseconds_a_customer = 50

    @property
    def numbers_per_sample(self) -> int:
        return _NOMINAL_NUMBERS_A_RUN

    @property
    def mean_gap(self) -> float:
        return self.station.mean_gap

    @property
    def is_stable(self) -> bool:
        return self.station.is_stable

    @property
    def starts_steady(self) -> bool:
        return self.station.starts_steady

    def memory(self, share: float) -> float:
        return self.station.service_past(share) / self.mean_gap

    def has_finite_variance(self) -> bool:
        return self.station.tail_index > 2

    def has_steady_mean(self) -> bool:
        return self.station.has_steady_mean()

    def reading_of(self, reader: Node) -> tuple[Reading, float]:
        name, level = functional_of(reader)
        return _READINGS[name], level or self.station.capacity

    def split_paths(self, course: Course, depths: Ints | None, stream: Stream) -> QueuePaths:
        return QueuePaths(self.station, course, depths, stream)

    def randomness(self, readers: Readers) -> Randomness:
        is_steady = self.reading_of(readers[0])[0].is_steady
        return Randomness.INFINITE_HORIZON if is_steady else Randomness.STOPPING_TIME

    def check(self, readers: Readers) -> None:
        if len(readers) > 1:
            raise InvalidJob.at("", "is read in several ways, which are different runs; keep one")
        (reading, level), station = self.reading_of(readers[0]), self.station
        if level > station.capacity:
            raise InvalidJob.at(
                "capacity",
                f"is {station.capacity:,}, so the {level:,} of overflow_time are never present; "
                f"ask for {station.capacity:,} at most, which is when the queue is first full",
            )
        if reading is not Reading.TIME and not self.is_stable:
            servers = f"{station.servers:,} times " if station.servers > 1 else ""
            raise InvalidJob.at(
                "",
                f"is unstable: its mean service is not below {servers}its mean interarrival time, "
                "so it has no steady state; serve faster, add `servers`, or give it a `capacity` "
                "or `steps`",
            )

    def cost(self, readers: Readers) -> float:
        if self.randomness(readers) is Randomness.INFINITE_HORIZON:
            return self._nanoseconds_a_customer
        customers, _ = self._plain_runs(readers[0], Stream(0))(np.empty(_PROBE_RUNS))
        return self._nanoseconds_a_customer * customers / _PROBE_RUNS + _NANOSECONDS_A_RUN

    def claim(self, layout: NoiseLayout) -> None:
        """Claims nothing: its runs draw straight from the source's stream."""

    def bind(self, binding: Binding, place: None, readers: Readers) -> dict[object, Floats]:
        fill = self._plain_runs(readers[0], binding.source.stream)
        out = aligned((1, binding.source.lanes))

        def step() -> None:
            binding.cut_short += fill(out[0])[1]

        binding.steps.append(step)
        return {readers[0].functional: out}

    def _plain_runs(self, reader: Node, stream: Stream) -> PlainRuns:
        reading, top = self.reading_of(reader)
        is_peak = reading is Reading.PEAK

        def fill(out: Floats) -> tuple[float, int]:
            course = Course(reading, out.size, MOST_CUSTOMERS, top=top, ends_when_empty=is_peak)
            paths = self.split_paths(course, None, stream)
            for _ in paths.readings():
                pass
            out[:] = paths.runs.peaks if is_peak else paths.runs.times
            return paths.steps, int(paths.runs.is_cut_short.sum())

        return fill


class SingleServerQueue(Queue):
    """GI/GI/1 with no capacity. It alone is driven by a random walk, and so can be tilted."""

    _nanoseconds_a_customer = 20

    @property
    def is_stable(self) -> bool:
        return self.driving_walk().drifts_down()

    def driving_walk(self) -> RandomWalkMaximum:
        return self.station.driving_walk()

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

    def way_up(self, reader: Node, level: float, draws: Floats) -> WayUp | None:
        is_wait = self.reading_of(reader)[0] is Reading.WAIT
        return replay.way_up(self.station, draws, level, is_wait)

    def _plain_runs(self, reader: Node, stream: Stream) -> PlainRuns:
        periods = BusyPeriods(Unchanged(self.station.gaps), Unchanged(self.station.service), stream)
        return partial(_fill_from, periods, functional_of(reader).argument)


def _fill_from(periods: BusyPeriods, level: int | None, out: Floats) -> tuple[float, int]:
    before = periods.customers
    runs = periods.run(out.size, level or math.inf, until_overflow=bool(level))
    out[:] = runs.lengths if level else runs.peaks
    return periods.customers - before, runs.cut_short


@entry_for.register
def _queue(spec: walks.Queue, inputs: Sequence[Node]) -> Waits | Queue:
    gaps, service = (
        None if any(varying_in(feed)) else duration_law(feed, name, may_be_zero=name == "service")
        for name, feed in spec.feeds.items()
    )
    servers, capacity = spec.servers, spec.capacity or math.inf
    if gaps and service and not spec.steps:
        kind = SingleServerQueue if (servers, capacity) == (1, math.inf) else Queue
        return kind(Station(gaps, service, servers, capacity))
    laws = {name: feed for name, feed in spec.feeds.items() if isinstance(feed, Distribution)}
    drawn_laws = tuple(name for name in laws if laws[name].varying)
    return Waits(gaps, service, spec.steps or 0, servers, capacity, drawn_laws)
